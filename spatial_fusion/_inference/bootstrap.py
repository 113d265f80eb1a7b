"""Intervals that repeat the search for regimes on resampled outcomes."""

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
    """

    lower: pd.DataFrame
    upper: pd.DataFrame
    global_intervals: pd.DataFrame
    stability: pd.Series
    n_regimes: pd.Series
    level: float

    def __repr__(self) -> str:
        return (
            f"<Bootstrap: {len(self.n_regimes)} draws, {self.level:.0%} intervals, "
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


class _Coefficients(NamedTuple):
    labels: Array
    by_regime: Array
    shared: Array


def _draw(
    world: _World, options: Options, seed: np.random.SeedSequence
) -> tuple[_Coefficients, _Coefficients]:
    """One draw's estimates, and its truth moved by the opposite of their errors.

    The estimates alone cover too seldom: a search pulls a doubtful unit toward its
    neighbours, and has done so once already in the fit that the draws come from.
    """
    design, generating = world.sample(np.random.default_rng(seed))
    point = find_regimes(design.problem(), options).chosen
    coefs, shared = design.complete(point.labels, point.coefs)
    truth, to_terms = world.fit, design.encoding.to_terms.T
    # Not contingency_matrix: a regime that drew no unit must keep its row.
    overlap = sparse.csr_array(
        (np.ones(design.n), (generating, point.labels)), (len(truth.coefs), len(coefs))
    )
    mirrored = 2 * truth.coefs - coefs[overlap.argmax(axis=1)]
    return (
        _Coefficients(point.labels, coefs @ to_terms, shared),
        _Coefficients(generating, mirrored @ to_terms, 2 * truth.global_coefs - shared),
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
    seeds = np.random.SeedSequence(options.seed).spawn(n_draws)
    task = partial(
        _draw, _World(design, search, fit), replace(options, n_jobs=1, progress=False)
    )
    draws = spread_with_bar(task, seeds, options.n_jobs, "Bootstrap", options.progress)
    chunks = []
    for start in range(0, design.n, _CHUNK):
        rows = slice(start, start + _CHUNK)
        values = [[each.by_regime[each.labels[rows]] for each in draw] for draw in draws]
        chunks.append(_bounds(np.array(values), level))
    unknown, unknown_globals = fit.unknown_terms(design.encoding.to_terms)
    lower, upper = (
        pd.DataFrame(side, design.index, design.encoding.terms).mask(
            unknown[search.chosen.labels]
        )
        for side in np.concatenate(chunks, axis=1)
    )
    chosen = search.chosen
    estimate = design.complete(chosen.labels, chosen.coefs)[1]
    shared = np.array([[each.shared for each in draw] for draw in draws])
    global_intervals = pd.DataFrame(
        np.where(unknown_globals, np.nan, [estimate, *_bounds(shared, level)]).T,
        design.encoding.fixed_names,
        ["estimate", "lower", "upper"],
    )
    found = [draw[0] for draw in draws]
    kept = sum(match_labels(chosen.labels, each.labels) == chosen.labels for each in found)
    return Bootstrap(
        lower,
        upper,
        global_intervals,
        pd.Series(kept / n_draws, design.index, name="stability"),
        pd.Series([len(each.by_regime) for each in found], name="n_regimes"),
        level,
    )
