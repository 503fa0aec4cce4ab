"""Predictions and effects: intervals for what the model says of the response."""
