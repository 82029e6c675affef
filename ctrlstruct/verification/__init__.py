"""Checks of a design by exact rank and by margins, independent of the graph tests."""
