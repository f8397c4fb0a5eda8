"""A module per file format: files to and from tables and grids."""
