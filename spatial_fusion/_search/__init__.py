"""Searching for regimes, and choosing each term's pattern."""
