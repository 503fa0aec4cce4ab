"""X, centred and scaled without a copy, and the working set of its columns."""
