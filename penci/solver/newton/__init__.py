"""Solve at one lam, on a working set of columns."""
