"""Arrays in and out. Nothing here knows of models or names."""
