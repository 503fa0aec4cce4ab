"""Survival curves, and the check of proportional hazards."""
