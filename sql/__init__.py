"""The SQL of the store's views and named reports."""
