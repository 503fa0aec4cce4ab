"""Intervals for the coefficients of the selected model, given that it was selected."""
