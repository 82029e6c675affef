"""Models, their zero patterns and their states' names, from any source library."""
