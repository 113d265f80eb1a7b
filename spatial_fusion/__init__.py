"""Spatial regimes in regressions on shares, found by geographically weighted fusion."""

from . import composition, datasets, metrics, reference, simulation, weights
from ._inference.bootstrap import Bootstrap
from ._inference.chow import Chow
from ._inference.records import RegimeTest
from ._inference.sensitivity import Sensitivity
from ._regimes.tables import PathPoint
from .comparison import compare
from .exceptions import (
    AlignmentWarning,
    ConvergenceWarning,
    DenseWeightsWarning,
    InestimableWarning,
    IslandsWarning,
    ProblemTooLargeError,
    RegimeCountWarning,
    SeparationWarning,
    SpatialFusionWarning,
    SuspectValueWarning,
    UnsuitableDataWarning,
    WeakRegimesWarning,
    ZeroShareWarning,
)
from .model import FusionRegimes
from .spatial import SpatialFusion

__version__ = "0.1.0"

__all__ = [
    "AlignmentWarning",
    "Bootstrap",
    "Chow",
    "ConvergenceWarning",
    "DenseWeightsWarning",
    "FusionRegimes",
    "InestimableWarning",
    "IslandsWarning",
    "PathPoint",
    "ProblemTooLargeError",
    "RegimeCountWarning",
    "RegimeTest",
    "Sensitivity",
    "SeparationWarning",
    "SpatialFusion",
    "SpatialFusionWarning",
    "SuspectValueWarning",
    "UnsuitableDataWarning",
    "WeakRegimesWarning",
    "ZeroShareWarning",
    "compare",
    "composition",
    "datasets",
    "metrics",
    "reference",
    "simulation",
    "weights",
]
