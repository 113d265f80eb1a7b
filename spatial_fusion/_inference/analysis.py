"""Every pattern's fit, and the tests, for one design."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from .._families.base import Moments
from .._inputs.design import Design
from .._inputs.new_data import Rows
from .._inputs.options import Options
from .._inputs.patterns import PATTERNS, read_pattern
from .._inputs.terms import bending_terms, read_curvature
from .._model import assembly
from .._model.components.curves import most_columns
from .._model.estimate import Estimate
from .._model.fit import Fit
from .._model.predictor import Predictor
from .._model.sample import Sample, basis_size, prepare
from .._regimes.cost import require_search_memory
from .._regimes.records import Search
from .._support.checks import check_choice
from .._support.memory import memory_limit, require_memory
from .._support.threads import thread_count
from .._support.typing import Array
from .jumps import Jumps
from .prediction import Forecast, mixture
from .variation import LEVEL
from .within import Comparison

# The fits in which each term has its own pattern: as chosen, and as the user insisted.
MIXED, GIVEN = "mixed", "given"
_STEERING = 40  # columns that a round of the optimiser adds, one for each parameter
_MOST_SPARE = 250e6  # bytes: a few posteriors of a few thousand rows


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

    @property
    def by_term(self) -> bool:
        """Without spatial errors and curves, a fit is to be least squares or a GLM."""
        return self.errors == "spatial" or bool(self.curvature)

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
        # The straight fit shares with its even version as the others do with theirs.
        both_ways = self.straight_share * self.even_share * (self.straight_even is not None)
        for other, share in [
            (self.even, self.even_share),
            (self.straight, (self.straight_share - both_ways) / max(1 - both_ways, 1e-300)),
            (self.straight_even, both_ways),
        ]:
            if pattern is None and other is not None:
                # It shares in the mean, but the errors keep their full model.
                own = other(design, rows, with_variance=with_variance)
                both = [found, own._replace(error=found.error)]
                found = mixture(both, np.array([[1 - share], [share]]))
        return Forecast(
            *found,
            np.sum([share * each.noise.widths for each, share in fits], axis=0),
            design.family_record,
            rows.exposure,
            averaged=any(part.role == "level" for part in fits[0][0].parts),
        )


def _moments(pattern: Estimate, design: Design, rows: Rows, with_variance: bool) -> Moments:
    assert pattern.predictor is not None
    return pattern.predictor(design, rows, with_variance=with_variance)


def _fit_memory(
    adjacency: sparse.csr_array, p: int, q: int, rows: int, options: Options
) -> float:
    n, links = adjacency.shape[0], adjacency.nnz
    size, regimes = basis_size(n, p - 1, rows), max(options.n_regimes or 0, 10)
    columns = q + most_columns(p + q, rows) + max(p * size, p * regimes)
    # The factor of a map's graph; several are alive at once, and one's inverse.
    fill = min(0.4 * links * np.log2(n) * max(links / n / 8, 1) ** 0.5, n * n / 2)
    return 8 * (5 * rows * (columns + _STEERING) + 30 * columns**2) + 110 * fill


def require_fit_memory(
    adjacency: sparse.csr_array, p: int, q: int, rows: int, options: Options
) -> None:
    require_search_memory(adjacency, p, q, rows, options)
    require_memory(
        _fit_memory(adjacency, p, q, rows, options),
        options.max_memory,
        f"SpatialFusion on {rows:,} rows, {p + q:,} columns and {adjacency.nnz:,} links",
        "Let fewer columns vary, use a sparser W, or fit parts of the map apart.",
    )


def _need(sample: Sample, options: Options) -> float:
    design = sample.design
    return _fit_memory(design.adjacency, design.p, design.q, design.n, options)


def steps_at_once(sample: Sample, options: Options) -> int:
    """Each may need a whole fit's memory. On a small map they would wait for Python."""
    count = thread_count(options.n_jobs)
    if count == 1 or not sample.is_large:
        return 1
    room = memory_limit(options.max_memory) // _need(sample, options)
    return int(np.clip(room, 1, count))


def spare_memory(sample: Sample, options: Options) -> float:
    """For posteriors that later steps may want again."""
    taken = steps_at_once(sample, options) * _need(sample, options)
    return min(memory_limit(options.max_memory) - taken, _MOST_SPARE)
