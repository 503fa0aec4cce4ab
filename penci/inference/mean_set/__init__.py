"""Honest confidence sets for the mean response."""
