"""The Popov-Belevitch-Hautus test in floating point."""
