"""Geometry, harmonics, meshes, 1-D models, normal modes and focusing."""
