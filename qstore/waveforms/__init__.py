"""Traces to measurements."""
