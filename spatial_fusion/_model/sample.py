"""The fitted rows in canonical order, on the scales that every pattern works in."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from .._data.checks.extremes import pulled_in
from .._data.design import Design
from .._data.new_data import Rows
from .._data.parts.record import Composition
from .._data.related import dynamic_terms
from .._search.admm.ordering import order_by
from .._search.admm.problem import whitening
from .._support.typing import Array
from .cache import Cache
from .components.surfaces import Term
from .effort import Effort, effort_for, holds_shapes
from .errors import Errors
from .families.base import Baseline, Family
from .lag import Lag
from .linalg.dense import budget
from .linalg.system import Owners
from .space.graph_basis import GraphBasis, graph_basis
from .space.knots import Knots

# Surfaces' columns cost their square for every row, so their number has a budget.
_MOST_COLUMNS, _LEAST_PER_SURFACE = 480, 8
_BROAD_FUNCTIONS = 50  # the graph's field takes what is finer
_ROOT_LAW = 1000  # units, up to which functions grow as their root, and then as their log


@dataclass(frozen=True, eq=False)
class Sample:
    """Rows go by unit and period. ``order`` and ``positions`` lead back to the design.

    The components explain the linear predictor less the baseline's, over its scale.
    """

    design: Design
    spatial: bool
    order: Array
    positions: Array
    rows: Rows
    units: Rows  # a row for each unit, at the columns' means
    owners: Owners
    lags: Array  # steps since the unit's last row, where serial correlation is fitted
    family: Family
    baseline: Baseline  # with zeros for the slopes that are shrunk
    plain: Array  # its coefficients without that
    offset: Array
    to_white: Array
    terms: tuple[Term, ...]
    graph: sparse.csr_array
    basis: GraphBasis  # for each term's surface
    broad: GraphBasis | None  # for the level, where there are no coordinates
    knots: Knots | None
    errors: Errors | None
    lag: Lag | None = None
    dynamic: tuple[str, ...] = ()  # the terms that are a unit's earlier outcome
    members: Array | None = None  # each unit's, as in ``Design``
    cache: Cache = field(default_factory=Cache)

    @property
    def n(self) -> int:
        return self.owners.n

    @property
    def p(self) -> int:
        return len(self.to_white)

    @property
    def has_fields(self) -> bool:
        """Fixed effects leave nothing of a place's level to explain."""
        return self.spatial and self.design.unit_effects != "fixed"

    @property
    def has_free_levels(self) -> bool:
        """Whether fixed effects are free levels, or places' means stand in for them."""
        frees = self.family.frees_levels(spatial=self.spatial) and not self.dynamic
        return self.design.absorbed and frees

    @property
    def shrunk(self) -> dict[str, Composition]:
        """The compositions whose parts' slopes share a prior, by their terms' names."""
        wholes = self.design.encoding.term_compositions.items()
        return {
            name: whole for name, whole in wholes if whole.borrows(spatial=self.spatial)
        }

    @property
    def observed(self) -> Array:
        return self.owners.counts > 0

    @property
    def effort(self) -> Effort:
        return effort_for(self.observed.sum())

    @property
    def holds_shapes(self) -> bool:
        return holds_shapes(self.observed.sum(), len(self.design.encoding.term_columns))

    @property
    def varying(self) -> Array:
        """Whitened."""
        return self.rows.varying @ self.to_white

    def basis_for(self, terms: Iterable[Term]) -> int:
        """Return how many functions each of these terms' columns can afford."""
        slopes = sum(term.to_white.shape[1] for term in terms)
        return basis_size(int(self.observed.sum()), slopes, len(self.positions))

    def focused(self, terms: Iterable[Term]) -> Sample:
        """Let these stand for the terms of their names, with finer surfaces to match."""
        if not (own := {term.name: term for term in terms}):
            return self
        terms = tuple(own.get(term.name, term) for term in self.terms)
        size = self.basis_for(terms)
        return replace(
            self, terms=terms, basis=graph_basis(self.graph, size).smoothest(size)
        )

    def working(self, sites: tuple[Array, Array]) -> tuple[Array, Array]:
        """Put sites' means and variances on the scale that the components work in."""
        scale = self.baseline.scale
        return (sites[0] - self.offset) / scale, sites[1] / scale**2


def in_model(design: Design, order: Array, rows: Rows) -> Rows:
    """From the user's units and order to the model's."""
    varying, fixed = design.scaled(rows.varying, rows.fixed)
    return replace(rows, varying=varying, fixed=fixed, links=rows.links[:, order])


def basis_size(n_units: int, slopes: int, rows: int) -> int:
    growth = max(np.log(n_units) / np.log(_ROOT_LAW), 1)
    wanted = 4 * np.sqrt(min(n_units, _ROOT_LAW)) * growth
    most = max(budget(_MOST_COLUMNS, rows) / (slopes + 1), _LEAST_PER_SURFACE)
    return max(int(min(wanted, most, n_units / 3)), 1)


def prepare(design: Design, *, spatial: bool) -> Sample:
    positions, family = _outcomes(design, spatial)
    varying, fixed = (columns[positions] for columns in design.scaled())
    columns = np.hstack([varying, fixed])
    family, baseline = family.with_baseline(
        columns, design.constant_at, design.offsets[positions]
    )
    plain, shrunk = baseline.coefs, baseline.coefs.copy()
    y = (family.rough() - design.offsets[positions] - columns @ plain) / baseline.scale
    for whole in (c for c in design.encoding.compositions if c.borrows(spatial=spatial)):
        shrunk[design.encoding.span_of(whole)] = 0
    baseline = baseline._replace(coefs=shrunk)
    offset = design.offsets[positions] + columns @ shrunk

    n, units = len(design.ids), design.units[positions]
    keys = np.abs(y) + 0.1 * np.linalg.norm(columns @ whitening(columns), axis=1)
    means = np.bincount(units, keys, n) / np.bincount(units, minlength=n).clip(1)
    order = order_by(means, design.adjacency)
    units = np.argsort(order)[units]
    by_unit = np.lexsort(
        (keys if design.period is None else design.period[positions], units)
    )
    positions, owners = positions[by_unit], Owners(units[by_unit], n)
    family = family.take(by_unit)
    rows = in_model(design, order, Rows.of(design, positions))
    graph = design.adjacency[order][:, order].sorted_indices()
    slopes = design.p - design.encoding.regime_constant
    fitted = int(np.count_nonzero(owners.counts))
    for_terms, for_level = (basis_size(fitted, k, len(positions)) for k in (slopes, 0))
    sizes = for_terms, min(for_level, _BROAD_FUNCTIONS)
    basis, broad = map(graph_basis(graph, max(sizes)).smoothest, sizes)
    knots = None if design.points is None else Knots.choose(design.points[order])
    has_error = family.has_error and (spatial or family.is_linear)
    dynamic = tuple(dynamic_terms(design)) * spatial
    is_serial = spatial and family.error_is_noise and not dynamic
    return Sample(
        design=design,
        spatial=spatial,
        order=order,
        positions=positions,
        rows=rows,
        units=Rows.at_units(n, rows.varying.mean(axis=0), rows.fixed.mean(axis=0)),
        owners=owners,
        lags=_lags(design, positions, owners) * is_serial,
        family=family,
        baseline=baseline,
        plain=plain,
        offset=offset[by_unit],
        to_white=whitening(rows.varying),
        terms=tuple(
            Term.of(n, rows.varying, at) for n, at in design.encoding.term_spans.items()
        ),
        graph=graph,
        basis=basis,
        broad=None if knots else broad,
        knots=knots,
        errors=Errors.build(design, rows, order, broad, spatial) if has_error else None,
        lag=Lag.of(design, positions, baseline),
        dynamic=dynamic,
        members=None if design.members is None else design.members[order],
    )


def with_outcomes(sample: Sample, design: Design) -> Sample:
    """Return the sample of a design that differs from its own only in the outcomes."""
    positions, family = _outcomes(design, sample.spatial)
    by_row = np.argsort(positions)
    at = by_row[np.searchsorted(positions, sample.positions, sorter=by_row)]
    family = replace(family.take(at), parameters=sample.family.parameters)
    return replace(sample, design=design, family=family)


def _outcomes(design: Design, spatial: bool) -> tuple[Array, Family]:
    """The rows fitted. Trials of one unit that differ only in outcome become one count."""
    rows, family = np.flatnonzero(design.used), design.outcomes
    if spatial:
        family = replace(family, y=pulled_in(design)[0][rows])
    if family.adds_up:
        _, first, unit = np.unique(
            design.units[rows], return_index=True, return_inverse=True
        )
        groups = [] if design.groups is None else [design.groups]
        columns = np.column_stack([design.varying, design.fixed, design.offsets, *groups])[
            rows
        ]
        if np.allclose(columns, columns[first][unit], rtol=1e-12, atol=1e-12):
            y, trials = (np.bincount(unit, each) for each in (family.y, family.exposure))
            return rows[first], type(family)(y, trials)
    return rows, family


def _lags(design: Design, rows: Array, owners: Owners) -> Array:
    """With two rows a unit, serial correlation cannot be told from a unit's own level."""
    if design.period is None or not design.serial or owners.counts.max() < 3:
        return np.zeros(len(rows))
    follows = np.diff(owners.of_row, prepend=-1) == 0
    return np.where(follows, np.diff(design.period[rows], prepend=0), 0)
