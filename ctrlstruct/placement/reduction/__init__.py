"""Placement on large sparse plants, through small ones."""
