"""Convex penalties under linear constraints."""
