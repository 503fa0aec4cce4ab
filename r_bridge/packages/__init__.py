"""One file for each R package: what it lacks, how it is called, and how its objects are read."""
