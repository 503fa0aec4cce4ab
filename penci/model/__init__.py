"""Families and penalties: the mathematics, with no loops over data."""
