"""Intervals that repeat the search for regimes on resampled outcomes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .._data.design import Design
from .._data.options import Options
from .._support.running import spread_with_bar
from .._support.storage import Stored, public
from .._support.typing import Array
from ..metrics import match_labels
from .quantities.coefficients import Coefficients

_CHUNK = 5000


@public
@dataclass(frozen=True, repr=False)
class Bootstrap(Stored):
    """Intervals that include the search for regimes.

    Attributes
    ----------
    lower, upper : DataFrame
        Bounds for each unit's coefficients, shaped like ``params``.
    global_intervals : DataFrame
        ``estimate``, ``lower`` and ``upper`` for each global coefficient.
    stability : Series
        For each unit, the share of draws that put it in its own regime.
    n_regimes : Series
        The number of regimes in each draw.
    level : float
        The intervals' nominal coverage.
    regime_lower, regime_upper : DataFrame or None
        Bounds for each regime's coefficients, shaped like ``regime_params``. They are None
        in a result that the first release stored.
    """

    lower: pd.DataFrame
    upper: pd.DataFrame
    global_intervals: pd.DataFrame
    stability: pd.Series
    n_regimes: pd.Series
    level: float
    regime_lower: pd.DataFrame | None = None
    regime_upper: pd.DataFrame | None = None

    def __repr__(self) -> str:
        return (
            f"<Bootstrap: {len(self.n_regimes)} draws, {100 * self.level:.10g}% intervals, "
            f"mean stability {self.stability.mean():.2f}>"
        )


class Drawn(NamedTuple):
    """Coefficients by term. ``by_unit`` is given where a regime's units differ."""

    labels: Array
    by_regime: Array
    shared: Array
    by_unit: Array | None = None

    def at(self, rows: slice) -> Array:
        return (
            self.by_regime[self.labels[rows]]
            if self.by_unit is None
            else self.by_unit[rows]
        )


class Draw(NamedTuple):
    """One draw's estimates, and its truth moved by the opposite of their errors.

    The estimates alone cover too seldom: a search pulls a doubtful unit toward its
    neighbours, and has done so once already in the fit that the draws come from.
    """

    found: Drawn
    mirrored: Drawn
    matched: Array  # for each true regime, the estimates of the one that took its place

    @classmethod
    def of(cls, truth: Drawn, found: Drawn) -> "Draw":
        # Not contingency_matrix: a regime that drew no unit must keep its row.
        shape = (len(truth.by_regime), len(found.by_regime))
        overlap = sparse.csr_array(
            (np.ones(len(truth.labels)), (truth.labels, found.labels)), shape
        )
        matched = found.by_regime[overlap.argmax(axis=1)]
        mirrored = Drawn(
            truth.labels, 2 * truth.by_regime - matched, 2 * truth.shared - found.shared
        )
        return cls(found, mirrored, matched)


def _bounds(values: Array, level: float) -> Array:
    """The span of two percentile intervals, from an array of draws x 2 x anything."""
    # Weibull's positions cover at the stated rate even with few draws.
    lower, upper = np.quantile(
        values, [(1 - level) / 2, (1 + level) / 2], axis=0, method="weibull"
    )
    return np.array([lower.min(axis=0), upper.max(axis=0)])


def collect(
    design: Design,
    task: Callable[[Options, np.random.SeedSequence], Draw],
    options: Options,
    n_draws: int,
    level: float,
    labels: Array,
    fit: Coefficients,
    estimate: Array,
) -> Bootstrap:
    """Run the draws of either model. ``estimate`` holds its global coefficients."""
    seeds = np.random.SeedSequence(options.seed).spawn(n_draws)
    quiet = partial(task, replace(options, n_jobs=1, progress=False))
    draws = spread_with_bar(quiet, seeds, options.n_jobs, "Bootstrap", options.progress)
    encoding, chunks = design.encoding, []
    for rows in (slice(start, start + _CHUNK) for start in range(0, len(labels), _CHUNK)):
        chunks.append(
            _bounds(
                np.array([[d.found.at(rows), d.mirrored.at(rows)] for d in draws]), level
            )
        )
    unknown, unknown_globals = fit.unknown_terms(encoding.to_terms)
    lower, upper = (
        pd.DataFrame(side, design.places, encoding.terms).mask(unknown[labels])
        for side in np.concatenate(chunks, axis=1)
    )
    regime_lower, regime_upper = (
        pd.DataFrame(side, columns=encoding.terms).mask(unknown).rename_axis("regime")
        for side in _bounds(
            np.array([[d.matched, d.mirrored.by_regime] for d in draws]), level
        )
    )
    shared = _bounds(np.array([[d.found.shared, d.mirrored.shared] for d in draws]), level)
    kept = sum(match_labels(labels, d.found.labels) == labels for d in draws)
    return Bootstrap(
        lower,
        upper,
        pd.DataFrame(
            np.where(unknown_globals, np.nan, [estimate, *shared]).T,
            encoding.fixed_names,
            ["estimate", "lower", "upper"],
        ),
        pd.Series(kept / n_draws, design.places, name="stability"),
        pd.Series([len(d.found.by_regime) for d in draws], name="n_regimes"),
        level,
        regime_lower,
        regime_upper,
    )
