"""Estimates, tests and intervals that follow the choice of regimes."""
