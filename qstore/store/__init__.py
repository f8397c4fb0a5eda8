"""Catalogue, Parquet tables, zarr models, the SQL session, locking and integrity."""
