"""Further questions on the pattern."""
