"""The command, and reading tables from disk."""
