"""Smooth functions of the graph and of the coordinates."""
