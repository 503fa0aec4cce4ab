"""Studies that measure penci: coverage, published tables, agreement with R, and speed."""
