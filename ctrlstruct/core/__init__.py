"""The fewest actuators or sensors: find them, add them to the model, and verify the design."""
