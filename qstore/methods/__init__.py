"""A module per published method: arrays in, arrays out."""
