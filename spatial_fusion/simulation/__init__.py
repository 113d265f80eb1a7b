"""The paper's simulation study. Run ``python -m spatial_fusion.simulation --help``."""

from ._samples import Sample, simulate
from ._study import run_study

__all__ = ["Sample", "run_study", "simulate"]
