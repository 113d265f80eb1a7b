"""Warnings and errors, each with its own class so that it can be filtered or caught."""


class SpatialFusionWarning(UserWarning):
    """Base class of every warning that this package gives."""


class WeakRegimesWarning(SpatialFusionWarning):
    """Several regimes were found, but the test for varying slopes does not back them."""


class IslandsWarning(SpatialFusionWarning):
    """The graph is in several pieces."""


class DenseWeightsWarning(SpatialFusionWarning):
    """So many units are neighbours that the graph says little about the map."""


class AlignmentWarning(SpatialFusionWarning):
    """Rows were matched to ``w`` as asked, although its links contradict the geometry."""


class ZeroShareWarning(SpatialFusionWarning):
    """Under ``method="paper"``, zero shares were replaced by the default value."""


class SuspectValueWarning(SpatialFusionWarning):
    """A value is unusual: a wild outcome that was pulled in, or a fractional count."""


class FormulaWarning(SpatialFusionWarning):
    """Something that the formula calls cannot be stored with the fit."""


class UnsuitableDataWarning(SpatialFusionWarning):
    """The data are not of the kind that the model assumes, so its test does not hold."""


class InestimableWarning(SpatialFusionWarning):
    """The data do not determine a coefficient."""


class SeparationWarning(SpatialFusionWarning):
    """A coefficient for counts has no finite estimate, so a prior holds it in check."""


class ExtrapolationWarning(SpatialFusionWarning):
    """A new place lies far outside the data, or has no geometry."""


class ConvergenceWarning(SpatialFusionWarning):
    """ADMM reached ``max_iter`` at the chosen fit, or the variances did not settle."""


class RegimeCountWarning(SpatialFusionWarning):
    """The number or size of regimes that was asked for could not be reached."""


class ProblemTooLargeError(ValueError):
    """The estimated memory exceeds the limit. Raised before any solving."""

    _shortfall = ""  # the estimate and the limit, in words
