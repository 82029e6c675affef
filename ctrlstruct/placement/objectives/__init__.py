"""What a set of devices is worth."""
