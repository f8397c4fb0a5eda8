"""One module per store format, oldest first."""
