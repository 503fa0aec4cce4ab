"""Paths, fits, tuning and kept columns."""
