"""Intervals, bands, regions, tests and confidence sets: one module per method."""
