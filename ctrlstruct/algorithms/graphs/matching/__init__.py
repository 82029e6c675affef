"""Matchings in bipartite graphs."""
