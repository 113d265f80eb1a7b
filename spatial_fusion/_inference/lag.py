"""What a spatial lag does to outcomes, and whether the data call for neighbours' values."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import stats

from .._data.design import Design
from .._data.geography.lagged import means
from .._data.geography.spillover import (
    cells_of,
    lag_matrix,
    lag_weights,
    means_at,
    own_rows,
    with_outcome,
)
from .._data.new_data import Rows
from .._model.estimate import Estimate
from .._model.fit import Fit
from .._model.lag import BOUNDS, Multiplier
from .._model.linalg.system import spans_of
from .._support.typing import Array

_LEFT = 1e-8  # of a column's information, below which the model holds it already


def rho_of(design: Design, estimate: Estimate) -> float | None:
    if (at := design.lag_at) is None:
        return None
    return float(np.clip(estimate.shared[at] / design.scaling[1][design.p + at], *BOUNDS))


def in_equilibrium(
    design: Design, rho: float, rows: Rows, change: Callable[[Rows, Array], Array]
) -> Rows:
    """With the neighbours' outcomes that other covariates would bring about.

    ``change`` is how much more some rows predict than the rows that they stand for.
    """
    own, fitted = own_rows(design, rows), np.flatnonzero(design.used)
    some = np.flatnonzero(np.isin(own, fitted))
    if not len(some):
        return rows
    places, changes = np.searchsorted(fitted, own[some]), change(rows.take(some), own[some])
    counts = np.bincount(places, minlength=len(fitted)).clip(1)
    moved = np.bincount(places, np.nan_to_num(changes), len(fitted)) / counts
    y, fixed = (
        design.y[fitted] + Multiplier(lag_matrix(design))(rho, moved),
        rows.fixed.copy(),
    )
    fixed[:, design.lag_at] = means_at(design, rows, cells_of(design, fitted), y[:, None])[
        :, 0
    ]
    return replace(rows, fixed=fixed)


def spread(design: Design, rho: float, y: Array) -> Design:
    """From outcomes that hold the design's own lag to outcomes that hold theirs."""
    used, y = design.used, y.copy()
    weights = lag_matrix(design)
    y[used] = Multiplier(weights)(rho, y[used] - rho * weights @ design.y[used])
    return with_outcome(design, y)


def spillover_tests(fit: Fit) -> dict[str, float]:
    """Test each term's neighbours' mean, and return p adjusted for their number."""
    design, cells = fit.sample.design, cells_of(fit.sample.design)
    links, terms = lag_weights(design)[cells.unit], design.slope_columns()
    own = np.hstack(design.scaled())[:, [k for at in terms.values() for k in at]]
    columns = fit.serial(means(links, cells.period, cells, own)[fit.sample.positions])
    posterior, found = fit.posterior, {}
    information = posterior.quadratic(columns)
    for term, span in zip(terms, spans_of([*map(len, terms.values())]), strict=True):
        extra = columns[:, span]
        values, vectors = np.linalg.eigh(information[span, span])
        kept = values > _LEFT * np.sum(extra.T**2 / posterior.variance)
        if kept.any():
            scores = (posterior.pull @ extra @ vectors)[kept]
            p = stats.chi2.sf(np.sum(scores**2 / values[kept]), kept.sum())
            found[term] = min(float(p) * len(terms), 1.0)
    return found
