"""Filling in missing values, and pooling the results."""
