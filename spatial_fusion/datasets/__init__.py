"""Example data, boundaries, simulation designs and the paper's COPD tables."""

from ._bundled import load_boundaries, load_design, load_midwest

__all__ = ["load_boundaries", "load_design", "load_midwest"]
