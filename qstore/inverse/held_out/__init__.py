"""Judging a model by data that it was not given, and choosing its damping so. Every method uses this one scheme."""
