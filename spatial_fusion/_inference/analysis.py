"""Every pattern's fit, and the tests, for one design."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from .._families.base import Moments
from .._inputs.design import Design
from .._inputs.new_data import Rows
from .._inputs.patterns import PATTERNS, read_pattern
from .._inputs.terms import bending_terms, read_curvature
from .._model import assembly
from .._model.estimate import Estimate
from .._model.fit import Fit
from .._model.predictor import Predictor
from .._model.sample import prepare
from .._regimes.records import Search
from .._support.checks import check_choice
from .._support.typing import Array
from .jumps import Jumps
from .prediction import Forecast, mixture
from .variation import LEVEL
from .within import Comparison

# The fits in which each term has its own pattern: as chosen, and as the user insisted.
MIXED, GIVEN = "mixed", "given"


@dataclass(frozen=True)
class Model:
    """See ``SpatialFusion`` for the meaning of each field."""

    pattern: str | dict[str, str] = "auto"
    errors: str = "spatial"
    curvature: bool | tuple[str, ...] = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "pattern", read_pattern(self.pattern))
        check_choice("errors", self.errors, ("spatial", "independent"))
        object.__setattr__(self, "curvature", read_curvature(self.curvature))

    def shown(self, analysis: Analysis) -> str:
        """A key of the estimates."""
        if isinstance(self.pattern, dict):
            return GIVEN
        return analysis.chosen if self.pattern == "auto" else self.pattern

    def start(self, design: Design) -> Fit:
        """The fit with constant slopes, before any parameter is estimated."""
        bending = bending_terms(design.encoding, self.curvature)
        sample = prepare(design, spatial=self.errors == "spatial")
        return Fit.start(sample, assembly.constant(sample, bending))


@dataclass(frozen=True)
class Rival:
    """A term's next best pattern."""

    pattern: str
    lead: float  # over it, in standard errors of the score
    gaps: Array  # to its slopes, for each unit and each of the term's scaled columns


@dataclass(frozen=True)
class Analysis:
    """Tests are a statistic and a p-value. ``path`` is the one behind the regimes.

    ``estimates`` has each pattern for all terms at once, and any ``MIXED`` and ``GIVEN``.
    """

    estimates: dict[str, Estimate]
    weights: dict[str, float]  # of the patterns, in predictions
    baseline: Array  # the coefficients of the scaled columns by OLS or the GLM
    separated: bool
    test: tuple[float, float]
    term_tests: dict[str, tuple[float, float]]
    regions_test: tuple[float, float]
    path: Search
    from_path: bool  # False if no partition of the path survived, and surfaces were cut
    agreement: float  # the mean adjusted Rand index of the regimes with their close rivals
    unsettled: tuple[str, ...]  # patterns whose variances were still moving
    even: Predictor | None  # see ``even.evened``
    even_share: float
    detectable: dict[str, float] = field(default_factory=dict)  # see ``questions.Reach``
    distinct: dict[str, float] = field(default_factory=dict)
    shared_by: tuple[str, ...] = ()  # terms that vary together, though no one must
    straight_p: float = np.nan  # with no curves, where they could be why p is large
    straight: Predictor | None = None  # the constant fit with no curves
    straight_share: float = 0.0
    straight_even: Predictor | None = None  # and with errors of one size too
    level_test: tuple[float, float] = (np.nan, np.nan)
    jumps: Jumps | None = None
    term_regions_tests: dict[str, tuple[float, float]] = field(default_factory=dict)
    picked: str | None = None  # the estimate that choosing term by term came to
    rivals: dict[str, Rival] = field(default_factory=dict)  # in ``MIXED``
    agreements: dict[str, float] = field(default_factory=dict)  # the least, in each mix
    comparison: Comparison | None = None  # of a panel
    time_tests: dict[str, tuple[float, float]] = field(default_factory=dict)
    spillover_tests: dict[str, float] = field(default_factory=dict)
    too_fine: tuple[str, ...] = ()  # see ``resolution.too_fine``

    @property
    def chosen(self) -> str:
        """The test says whether the slopes vary, and then the score says how."""
        varying = [n for n in PATTERNS[1:] if n in self.estimates and self.test[1] <= LEVEL]
        best = max(varying, key=lambda name: self.estimates[name].score, default="constant")
        return self.picked or best

    def pattern(self, key: str) -> str:
        """The one word for an estimate's slopes."""
        if key in PATTERNS:
            return key
        found = self.estimates[key].slope_patterns.values()
        return next((n for n in ("regimes", "regions", "smooth") if n in found), "constant")

    @property
    def candidates(self) -> dict[str, str]:
        """Each pattern's key. The chosen estimate stands for its own."""
        found = {name: name for name in PATTERNS if name in self.estimates}
        found[self.pattern(self.chosen)] = self.chosen
        return {name: found[name] for name in PATTERNS if name in found}

    def forecast(
        self, design: Design, rows: Rows, pattern: str | None, *, with_variance: bool = True
    ) -> Forecast:
        """By one pattern, or by all under their weights."""
        shares = self.weights if pattern is None else {pattern: 1.0}
        fits = [(self.estimates[name], share) for name, share in shares.items() if share]
        parts = [_moments(each, design, rows, with_variance) for each, _ in fits]
        weights = np.array([share for _, share in fits])[:, None]
        if not design.family_record.is_linear:
            # The link magnifies an overshoot, so a pattern counts less where it is unsure.
            weights = (
                weights / np.maximum([p.variance + p.error for p in parts], 1e-100) ** 2
            )
        found = mixture(parts, weights / weights.sum(axis=0))
        if pattern is None and (others := self._plainer_fits()):
            # They share in the mean, but the errors keep their full model.
            parts = [
                other(design, rows, with_variance=with_variance)._replace(error=found.error)
                for other, _ in others
            ]
            taken = [share for _, share in others]
            found = mixture([found, *parts], np.array([1 - sum(taken), *taken])[:, None])
        return Forecast(
            *found,
            np.sum([share * each.noise.widths for each, share in fits], axis=0),
            replace(design.outcomes, parameters=fits[0][0].noise.parameters),
            rows.exposure,
            averaged=any(part.role == "level" for part in fits[0][0].parts),
        )

    def _plainer_fits(self) -> list[tuple[Predictor, float]]:
        """With their shares. The straight fit splits with its even version as others do."""
        even, straight = self.even_share, self.straight_share
        both = even * straight * (self.straight_even is not None)
        found = [
            (self.even, even * (1 - straight)),
            (self.straight, straight - both),
            (self.straight_even, both),
        ]
        return [(fit, share) for fit, share in found if fit is not None]


def _moments(pattern: Estimate, design: Design, rows: Rows, with_variance: bool) -> Moments:
    assert pattern.predictor is not None
    return pattern.predictor(design, rows, with_variance=with_variance)
