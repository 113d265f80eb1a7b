"""A panel's units and periods."""
