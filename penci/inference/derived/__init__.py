"""Statements built from the methods: joint tests, regions, bands and split intervals."""
