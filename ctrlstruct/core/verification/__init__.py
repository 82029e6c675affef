"""The parts of `verify`: exact ranks, and margins in floating point."""
