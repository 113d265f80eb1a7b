"""Example data, boundaries, simulation designs and the paper's COPD tables."""

from ._bundled import load_boundaries, load_design, load_midwest, load_vote
from ._copd import load_copd
from ._insurance import load_insurance

__all__ = [
    "load_boundaries",
    "load_copd",
    "load_design",
    "load_insurance",
    "load_midwest",
    "load_vote",
]
