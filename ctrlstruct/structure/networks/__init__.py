"""What each node and each edge means for control."""
