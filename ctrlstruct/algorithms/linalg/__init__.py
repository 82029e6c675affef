"""Linear algebra in floating point."""
