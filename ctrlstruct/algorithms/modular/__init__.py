"""Exact linear algebra modulo a prime."""
