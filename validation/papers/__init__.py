"""Published tables, beside what penci measures."""
