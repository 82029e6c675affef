"""Small models of large sparse ones."""
