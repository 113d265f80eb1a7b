"""Checks that the data can support the model."""
