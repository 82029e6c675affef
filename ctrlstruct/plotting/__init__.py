"""Pictures of patterns and index arrays. A result's ``plot`` method imports what it needs."""
