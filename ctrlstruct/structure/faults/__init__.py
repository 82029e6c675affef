"""Sensors that detect faults, and tell them apart."""
