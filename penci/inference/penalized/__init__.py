"""Intervals for the coefficients that the penalty would give with unlimited data."""
