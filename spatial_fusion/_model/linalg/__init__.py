"""Sparse and dense linear algebra for the posterior."""
