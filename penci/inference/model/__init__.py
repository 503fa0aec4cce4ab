"""Intervals for the coefficients of the full regression model."""
