"""What a spatial lag does to outcomes, and whether the data call for neighbours' values."""

from dataclasses import replace

import numpy as np
from scipy import sparse, stats

from .._data.design import Design
from .._data.geography.graph import row_standardised
from .._data.geography.lagged import means, toward
from .._data.geography.spillover import (
    cells_of,
    in_lag,
    lag_matrix,
    lag_weights,
    lagged_outcomes,
    links_to_neighbours,
    own_rows,
    periods_of,
    with_outcome,
)
from .._data.new_data import Rows
from .._model.estimate import Estimate
from .._model.fit import Fit
from .._model.lag import LARGEST, Multiplier
from .._model.linalg.system import spans_of
from .._support.typing import Array

_LEFT = 1e-8  # of a column's information, below which the model holds it already


def rho_of(design: Design, estimate: Estimate) -> float | None:
    if (at := design.lag_at) is None:
        return None
    return float(min(estimate.shared[at] / design.scaling[1][design.p + at], LARGEST))


class Feedback:
    """How changes in some rows' signals come back to them through their neighbours."""

    def __init__(self, design: Design, rho: float) -> None:
        self.design, self.rho, self.members = design, rho, np.flatnonzero(in_lag(design))
        self.multiplier = Multiplier(lag_matrix(design))

    def __call__(self, rows: Rows, changes: Array) -> Array:
        """Return the changes in their neighbours' mean outcome, for columns of changes."""
        design, own, size = self.design, own_rows(self.design, rows), len(self.members)
        some = np.flatnonzero(np.isin(own, self.members))
        at = np.searchsorted(self.members, own[some]), some
        means = row_standardised(
            sparse.csr_array((np.ones(len(some)), at), (size, len(own)))
        )
        moved = self.multiplier(self.rho, means @ np.nan_to_num(changes))
        links, cells = links_to_neighbours(design, rows), cells_of(design, self.members)
        return toward(links, periods_of(rows), cells) @ moved

    def echoes(self, rho: float) -> Array:
        """Return what comes back to each of the design's rows of a change in its own."""
        found = np.zeros(self.design.n)
        found[self.members] = self.multiplier.echoes(rho)
        return found


def spread(design: Design, rho: float, y: Array) -> Design:
    """Turn outcomes that hold the design's own lag into outcomes that hold theirs."""
    assert design.neighbours is not None
    members, weights, old = in_lag(design), lag_matrix(design), lagged_outcomes(design)
    own = np.where(design.used, y, old)[members] - rho * weights @ old[members]
    new = old.copy()
    new[members] = Multiplier(weights)(rho, own)
    design = replace(design, neighbours=replace(design.neighbours, outcomes=new))
    return with_outcome(design, np.where(design.used, new, y))


def spillover_tests(fit: Fit) -> dict[str, tuple[float, float]]:
    """Test each term's neighbours' mean, and return p adjusted for their number.

    With it comes what one standard deviation of the term, in the neighbours, would add.
    """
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
            added = (
                own[fit.sample.positions, span] @ vectors[:, kept] @ (scores / values[kept])
            )
            size = float(fit.sample.baseline.scale * added.std())
            found[term] = min(float(p) * len(terms), 1.0), size
    return found
