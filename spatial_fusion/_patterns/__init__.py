"""Constant, smooth and regime slopes, each fitted under the same model of the noise."""
