from . import composition, datasets, metrics, reference, simulation, weights
from ._inference.bootstrap import Bootstrap
from ._inference.chow import Chow
from ._inference.sensitivity import Sensitivity
from ._inference.tests.records import RegimeTest
from ._search.path.tables import PathPoint
from .comparison import compare
from .exceptions import (
    AlignmentWarning,
    ConvergenceWarning,
    DenseWeightsWarning,
    ExtrapolationWarning,
    FormulaWarning,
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
from .formula import fit
from .model import FusionRegimes
from .regressor import SpatialFusionRegressor
from .spatial import SpatialFusion

__version__: str

__all__ = [
    "AlignmentWarning",
    "Bootstrap",
    "Chow",
    "ConvergenceWarning",
    "DenseWeightsWarning",
    "ExtrapolationWarning",
    "FormulaWarning",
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
    "SpatialFusionRegressor",
    "SpatialFusionWarning",
    "SuspectValueWarning",
    "UnsuitableDataWarning",
    "WeakRegimesWarning",
    "ZeroShareWarning",
    "compare",
    "composition",
    "datasets",
    "fit",
    "metrics",
    "reference",
    "simulation",
    "weights",
]
