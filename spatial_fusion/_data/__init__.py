"""Checking and aligning the user's tables and graph, ending in one ``Design``."""
