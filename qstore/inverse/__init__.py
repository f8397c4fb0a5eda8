"""Bases, priors, normal equations and solvers."""
