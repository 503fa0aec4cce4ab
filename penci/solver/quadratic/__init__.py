"""Minimize a penalized quadratic."""
