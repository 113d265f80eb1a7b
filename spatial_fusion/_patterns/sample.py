"""The fitted rows in canonical order, on the scales that every pattern works in."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._inputs.design import Design
from .._inputs.extremes import pulled_in
from .._noise.factor import Factoriser
from .._noise.families import Counts, glm
from .._noise.posterior import Owners
from .._smooth.basis import Basis, smooth_basis
from .._smooth.curve import Curve
from .._solver.ordering import order_by, row_keys
from .._solver.problem import Problem, whitening
from .._support.storage import stored_as
from .._support.typing import Array

# The surfaces' columns cost their square for every row, so their number has a budget.
_MOST_PER_SURFACE, _LEAST_PER_SURFACE, _MOST_COLUMNS, _MOST_CELLS = 130, 8, 480, 1.2e7


@stored_as("drivers")
@dataclass(frozen=True)
class Drivers:
    """What the log of an error's variance may follow, for fitted rows and for new ones."""

    centre: Array
    to_white: Array  # of the slopes' columns
    means: dict[str, float]

    @classmethod
    def fit(cls, design: Design, varying: Array, weights: Array, spatial: bool) -> Drivers:
        slopes = np.arange(design.p) >= design.encoding.regime_constant
        centre, to_white = varying.mean(axis=0), np.zeros((design.p, slopes.sum()))
        means = {"weight": 0.0} if design.weighted else {}
        if spatial and slopes.any():
            to_white[slopes] = whitening((varying - centre)[:, slopes])
            means["extremeness"] = 0.0
        found = cls(centre, to_white, means)(varying, weights)
        return cls(
            centre,
            to_white,
            {k: float(v.mean()) for k, v in found.items() if np.ptp(v) > 1e-9},
        )

    def __call__(self, varying: Array, weights: Array) -> dict[str, Array]:
        white = (varying - self.centre) @ self.to_white
        values = {
            "weight": -np.log(weights),
            "extremeness": np.log1p(np.sum(white**2, axis=1) / max(white.shape[1], 1)),
        }
        return {name: values[name] - mean for name, mean in self.means.items()}


@stored_as("scales")
@dataclass(frozen=True)
class Scales:
    """From the design's scaled columns to the working ones, and back to the link's scale.

    The patterns explain the linear predictor less the one-regime fit, over ``scale``.
    """

    to_white: Array
    base: Array  # the one-regime coefficients of the scaled varying and global columns
    scale: float
    curve: Curve | None
    separated: bool
    drivers: Drivers


@dataclass(frozen=True)
class Sample:
    """Rows go by unit and period. ``order`` and ``rows`` lead back to the design."""

    order: Array
    rows: Array
    graph: sparse.csr_array
    factorise: Factoriser
    owners: Owners
    lags: (
        Array | None
    )  # steps since the unit's last row, where serial correlation is fitted
    y: Array  # the working outcome; for counts, see ``counts``
    counts: Counts | None
    offset: Array
    varying: Array  # whitened
    fixed: Array
    curve: Array
    terms: dict[str, tuple[Array, Array]]  # see ``_terms``
    drivers: dict[str, Array]  # of the log variance
    basis: Basis
    regions: Array | None
    scales: Scales
    spatial: bool

    @property
    def n(self) -> int:
        return self.owners.n

    @property
    def p(self) -> int:
        return self.varying.shape[1]

    @property
    def observed(self) -> Array:
        return self.owners.counts > 0

    @property
    def slopes(self) -> int:
        return sum(columns.shape[1] for columns, _ in self.terms.values())


def basis_size(n_units: int, n_rows: int, slopes: int) -> int:
    budget = min(_MOST_COLUMNS, _MOST_CELLS / n_rows) / (slopes + 1)
    wanted = min(4 * np.sqrt(n_units), _MOST_PER_SURFACE, max(budget, _LEAST_PER_SURFACE))
    return max(int(min(wanted, n_units / 3)), 1)


def prepare(design: Design, *, spatial: bool, curvature: bool) -> Sample:
    rows, counts = _rows(design)
    varying, fixed = (columns[rows] for columns in design.scaled())
    columns, separated = np.hstack([varying, fixed]), False
    if counts is None:
        outcome = (pulled_in(design)[0] if spatial else design.y)[rows]
        base = np.linalg.lstsq(columns, outcome)[0]
        scale = float(np.std(outcome - columns @ base))
    else:
        base, separated = glm(counts, columns, design.constant_at)
        outcome, scale = counts.rough(), 1.0
    offset = columns @ base
    y = (outcome - offset) / scale

    n, units = len(design.ids), design.units[rows]
    keys = row_keys(
        Problem(y, varying, fixed, np.ones(len(y), bool), design.adjacency, base, scale)
    )
    order = order_by(
        np.bincount(units, keys, n) / np.bincount(units, minlength=n).clip(1),
        design.adjacency,
    )
    units = np.argsort(order)[units]
    by_unit = np.lexsort((keys if design.period is None else design.period[rows], units))
    rows, varying, fixed = rows[by_unit], varying[by_unit], fixed[by_unit]
    owners = Owners(units[by_unit], n)
    graph = design.adjacency[order][:, order].sorted_indices()

    to_white = whitening(varying)
    terms = _terms(design, varying, to_white)
    curve = Curve.fit(varying, fixed, _bends(design, varying)) if curvature else None
    slopes = design.p - design.encoding.regime_constant
    drivers = Drivers.fit(design, varying, design.weights[rows], spatial)
    return Sample(
        order=order,
        rows=rows,
        graph=graph,
        factorise=Factoriser(graph),
        owners=owners,
        lags=_lags(design, rows, owners) if spatial and counts is None else None,
        y=y[by_unit],
        counts=counts
        and Counts(counts.y[by_unit], counts.exposure[by_unit], counts.binomial),
        offset=offset[by_unit],
        varying=varying @ to_white,
        fixed=fixed,
        curve=np.empty((len(rows), 0)) if curve is None else curve(varying, fixed),
        terms=terms,
        drivers=drivers(varying, design.weights[rows]),
        basis=smooth_basis(
            graph, basis_size(int(np.count_nonzero(owners.counts)), len(rows), slopes)
        ),
        regions=None if design.regions is None else design.regions[order],
        scales=Scales(to_white, base, scale, curve, separated, drivers),
        spatial=spatial,
    )


def _rows(design: Design) -> tuple[Array, Counts | None]:
    """The rows fitted. Trials of one unit that differ only in outcome become one count."""
    rows = np.flatnonzero(design.used)
    if design.exposure is None:
        return rows, None
    y, exposure, binomial = (
        design.y[rows],
        design.exposure[rows],
        design.family == "binomial",
    )
    if binomial and (exposure == 1).all():
        _, first, unit = np.unique(
            design.units[rows], return_index=True, return_inverse=True
        )
        columns = np.hstack([design.varying, design.fixed])[rows]
        if np.allclose(columns, columns[first][unit], rtol=1e-12, atol=1e-12):
            rows, y, exposure = (
                rows[first],
                np.bincount(unit, y),
                np.bincount(unit, exposure),
            )
    return rows, Counts(y, exposure, binomial)


def _terms(
    design: Design, varying: Array, to_white: Array
) -> dict[str, tuple[Array, Array]]:
    """Each term's columns, centred and whitened, and the coefficients that they move."""
    terms, from_white = {}, np.linalg.inv(to_white)
    for name, span in design.encoding.term_spans.items():
        centred = varying[:, span] - varying[:, span].mean(axis=0)
        turn = whitening(centred)
        terms[name] = (centred @ turn, from_white[:, span] @ turn)
    return terms


def _bends(design: Design, varying: Array) -> Array:
    """The columns that can curve: not the intercept, nor a dummy."""
    bends = np.array([len(np.unique(column)) > 2 for column in varying.T])
    for span in design.encoding.spans:
        bends[span] = True
    return bends


def _lags(design: Design, rows: Array, owners: Owners) -> Array | None:
    """With two rows a unit, serial correlation cannot be told from a lasting effect."""
    if design.period is None or owners.counts.max() < 3:
        return None
    follows = np.diff(owners.of_row, prepend=-1) == 0
    return np.where(follows, np.diff(design.period[rows], prepend=0), 0).astype(int)
