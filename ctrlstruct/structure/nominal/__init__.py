"""Sets that work at the model's own values."""
