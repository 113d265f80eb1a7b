"""Compositions: their coordinates, their zeros, and the noise of a sample."""
