"""Azimuthal anisotropy as unknowns of a map: 2ψ terms in cells, and a basis that joins them to an isotropic one."""
