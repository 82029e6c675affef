"""Graphs as integer arrays."""
