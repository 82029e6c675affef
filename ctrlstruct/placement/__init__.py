"""The best places for actuators and sensors."""
