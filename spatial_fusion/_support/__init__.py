"""Memory, workers, compilation, optional imports, storage and types."""
