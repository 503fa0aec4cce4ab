"""Arrays, frames, formulas and sparse matrices, turned into one validated Design."""
