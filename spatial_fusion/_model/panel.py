"""The components that a panel adds."""

from dataclasses import replace

import numpy as np

from .._data.checks.rank import within_units
from .._data.new_data import Rows
from .._search.admm.problem import group_sums
from .._support.typing import Array
from .components.base import Component
from .components.drift import Drift, path_size
from .components.graph_field import UnitLevels
from .components.shocks import Shocks
from .components.surfaces import Term
from .components.unit_effects import Between, FixedLevels
from .sample import Sample, in_model

# The variance of a fixed effect. On a link's scale it must keep a place with no events
# finite, and a deviation of 10 is flat for all others, unless the fit is to be a GLM's.
_FREE, _FREE_ON_A_LINK = 1e8, 100.0
_UNCHANGING = 1e-10  # of a direction's variance


def fixed_levels(sample: Sample) -> list[Component]:
    if sample.design.absorbed and not sample.family.frees_levels(spatial=sample.spatial):
        free = (replace(each, given=_FREE_ON_A_LINK) for each in between(sample))
        return [*free, UnitLevels(sample.n)]
    if not sample.design.absorbed:
        return []
    held = sample.family.one_sided(sample.owners.of_row, sample.n)[sample.observed]
    held |= sample.spatial and not sample.family.is_linear
    return [FixedLevels(sample.observed, np.where(held, _FREE_ON_A_LINK, _FREE))]


def over_time(sample: Sample) -> list[Component]:
    design, period = sample.design, sample.rows.period
    if period is None or not design.encoding.time:
        return []
    persists = design.serial and (design.timeline is None or design.timeline.in_order)
    periods, terms = np.unique(period), _terms(sample, design.slope_columns())
    size = path_size(len(periods), sum(term.to_white.shape[1] for term in terms))
    return [
        *(Drift(term, periods, size) for term in terms),
        *(between(sample) if design.unit_effects == "auto" else ()),
        Shocks.build(sample.graph, period, persists=persists),
    ]


def _terms(sample: Sample, spans: dict[str, Array]) -> list[Term]:
    columns = np.hstack([sample.rows.varying, sample.rows.fixed])
    return [Term.of(name, columns, at) for name, at in spans.items()]


def between(sample: Sample) -> list[Between]:
    """For the directions of each term that change within places and differ between them."""
    design, units, found = sample.design, sample.owners.of_row, []
    columns = np.hstack([sample.rows.varying, sample.rows.fixed])
    periods = within_units(sample.rows.fixed[:, design.dummies_at], units)
    for term in _terms(sample, design.slope_columns(with_spillovers=True)):
        white = term(columns)
        changes = within_units(white, units)
        lasting = white - changes
        changes -= periods @ np.linalg.lstsq(periods, changes)[0]
        turn = _directions(changes)
        if (turn := turn @ _directions(lasting @ turn)).size:
            own = Term(term.name, term.centre, term.to_white @ turn)
            found.append(Between(own, _unit_means(sample, own)))
    return found


def _directions(columns: Array) -> Array:
    values, vectors = np.linalg.eigh(columns.T @ columns / len(columns))
    return vectors[:, values > _UNCHANGING]


def _unit_means(sample: Sample, term: Term) -> Array:
    """Over a unit's fitted rows or, if it has none, over its others."""
    design = sample.design
    rows = in_model(design, sample.order, Rows.of(design, np.arange(design.n)))
    columns, own = np.hstack([rows.varying, rows.fixed]), term.to_white.any(axis=1)
    counted = (design.used | ~design.observed[design.units]) & np.isfinite(
        columns[:, own]
    ).all(axis=1)
    units = rows.links.indices[counted]
    sums = group_sums(term(np.nan_to_num(columns[counted])), units, sample.n)
    return sums / np.bincount(units, minlength=sample.n).clip(1)[:, None]
