"""Intervals that repeat the search for regimes on resampled outcomes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .._inputs.design import Design
from .._inputs.options import Options
from .._regimes.records import Search
from .._regimes.search import find_regimes
from .._solver.ordering import canonical_order
from .._support.running import spread_with_bar
from .._support.storage import Stored, public
from .._support.typing import Array
from ..metrics import match_labels
from .coefficients import Coefficients
from .neighbours import error_autocorrelation, recolour, row_standardised
from .refit import Refit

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


class _World:
    """The fitted model as a source of new outcomes.

    Residuals are whitened, given random signs and recoloured, which keeps both their
    autocorrelation and each unit's own variance. Units near a border take their regime
    from ``membership``, so that the doubt about them reaches the intervals.
    """

    def __init__(self, design: Design, search: Search, fit: Refit) -> None:
        order = canonical_order(design.problem())
        self.design, self.fit = design, fit
        self.rows = order[design.used[order]]
        self.order, self.labels = order, search.chosen.labels
        self.membership = search.membership
        self.root = np.sqrt(design.weights[self.rows])
        residual = np.zeros(design.n)
        residual[design.used] = fit.u
        residual = residual[self.rows] * self.root
        self.lag = row_standardised(design.adjacency[self.rows][:, self.rows])
        self.rho = error_autocorrelation(residual, self.lag)
        inflation = np.sqrt(len(self.rows) / fit.dof)
        self.innovations = inflation * (residual - self.rho * (self.lag @ residual))

    def sample(self, rng: np.random.Generator) -> tuple[Design, Array]:
        """A new outcome, and the regimes that it was generated from."""
        design, labels = self.design, self.labels.copy()
        if self.membership is not None:
            cumulative = self.membership[self.order].cumsum(axis=1)[:, :-1]
            labels[self.order] = (rng.random((design.n, 1)) > cumulative).sum(axis=1)
        y = np.einsum("ij,ij->i", design.varying, self.fit.coefs[labels])
        y += design.fixed @ self.fit.global_coefs
        signs = rng.choice([-1.0, 1.0], len(self.rows))
        y[self.rows] += recolour(signs * self.innovations, self.rho, self.lag) / self.root
        return replace(design, y=y), labels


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


def _draw(world: _World, options: Options, seed: np.random.SeedSequence) -> Draw:
    design, generating = world.sample(np.random.default_rng(seed))
    point = find_regimes(design.problem(), options).chosen
    coefs, shared = design.complete(point.labels, point.coefs)
    truth, to_terms = world.fit, design.encoding.to_terms.T
    return Draw.of(
        Drawn(generating, truth.coefs @ to_terms, truth.global_coefs),
        Drawn(point.labels, coefs @ to_terms, shared),
    )


def _bounds(values: Array, level: float) -> Array:
    """The span of two percentile intervals, from an array of draws x 2 x anything."""
    # Weibull's positions cover at the stated rate even with few draws.
    lower, upper = np.quantile(
        values, [(1 - level) / 2, (1 + level) / 2], axis=0, method="weibull"
    )
    return np.array([lower.min(axis=0), upper.max(axis=0)])


def bootstrap(
    design: Design, search: Search, fit: Refit, options: Options, n_draws: int, level: float
) -> Bootstrap:
    if fit.dof <= 0:
        raise ValueError(
            "This fit has as many coefficients as rows, so there are no residuals to "
            "resample. Fit again with a larger lam."
        )
    chosen = search.chosen
    estimate = design.complete(chosen.labels, chosen.coefs)[1]
    task = partial(_draw, _World(design, search, fit))
    return collect(design, task, options, n_draws, level, chosen.labels, fit, estimate)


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
