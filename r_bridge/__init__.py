"""R from penci."""
