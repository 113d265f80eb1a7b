"""The stored forms of results."""
