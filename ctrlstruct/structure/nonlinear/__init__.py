"""Observability of nonlinear equations."""
