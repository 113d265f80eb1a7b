"""Shapes, coordinates and graphs, and the rows' places among them."""
