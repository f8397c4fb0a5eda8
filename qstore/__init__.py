"""A data and model manager for seismic attenuation tomography."""
