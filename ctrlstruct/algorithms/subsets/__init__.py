"""The set with the best value."""
