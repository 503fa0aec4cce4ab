"""Follow a sequence of lams, growing the working set and checking every column."""
