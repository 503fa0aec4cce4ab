"""Models for a response, one file each. A family binds to its response and gives a `Loss`."""
