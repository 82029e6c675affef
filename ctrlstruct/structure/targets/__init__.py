"""Steer or estimate only some of the states."""
