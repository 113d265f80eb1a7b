"""The numbers that a fit reports."""
