"""Models from and to files: one reader or writer to a format."""
