"""Graph algorithms: integer arrays in, integer arrays out."""
