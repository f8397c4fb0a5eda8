"""Recipes: what to select and how to invert it, as checked TOML."""
