"""The components that a panel adds."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._data.checks.rank import within_units
from .._data.new_data import Rows
from .._search.admm.problem import group_sums
from .._support.typing import Array
from .components.base import Component
from .components.drift import Drift, path_size
from .components.graph_field import UnitLevels
from .components.shocks import GroupShocks, Shocks
from .components.surfaces import Term
from .components.unit_effects import Between, FixedLevels
from .sample import Sample, in_model

# The variance of a fixed effect. On a link's scale it must keep a place with no events
# finite, and a deviation of 10 is flat for all others, unless the fit is to be a GLM's.
_FREE, _FREE_ON_A_LINK = 1e8, 100.0
_UNCHANGING = 1e-10  # of a direction's variance


def fixed_levels(sample: Sample) -> list[Component]:
    if sample.design.absorbed and not sample.has_free_levels:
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
    terms = _terms(sample, design.slope_columns())
    width = sum(term.to_white.shape[1] for term in terms)
    shocks = Shocks.build(sample.graph, period, persists=persists)
    lasting = between(sample) if not design.absorbed else []
    return [
        *filter(None, (_drift(sample, term, period, width) for term in terms)),
        *(each for each in lasting if design.unit_effects == "auto" or each.given),
        shocks,
        *(
            GroupShocks.of(shocks, each.name, k, len(each.levels))
            for k, each in enumerate(design.groupings)
            if each.at is None and _has_several_units(sample, k)
        ),
    ]


def _drift(sample: Sample, term: Term, period: Array, width: int) -> Drift | None:
    """A period in which the term has one value says nothing of its slope."""
    white = pd.DataFrame(term(np.hstack([sample.rows.varying, sample.rows.fixed])))
    spread = white.groupby(period).var(ddof=0).sum(axis=1)
    periods, idle = (spread.index[(spread > _UNCHANGING) == k].to_numpy() for k in (1, 0))
    if len(periods) < 2:
        return None
    return Drift(term, periods, path_size(len(periods), width), tuple(idle.tolist()))


def _has_several_units(sample: Sample, which: int) -> bool:
    """The shocks of a group that is one unit are that unit's errors."""
    assert sample.rows.groups is not None
    units = pd.Series(sample.owners.of_row).groupby(sample.rows.groups[:, which]).nunique()
    return bool(units.max() > 1)


def _terms(sample: Sample, spans: dict[str, Array]) -> list[Term]:
    columns = np.hstack([sample.rows.varying, sample.rows.fixed])
    return [Term.of(name, columns, at) for name, at in spans.items()]


def between(sample: Sample) -> list[Between]:
    """For the directions of each term that change within places and differ between them.

    A place's mean of its earlier outcomes holds its errors, which would bias their slope
    (Nickell). So the level goes with the first of them instead, as Wooldridge proposed.
    """
    design, units, found = sample.design, sample.owners.of_row, []
    columns = np.hstack([sample.rows.varying, sample.rows.fixed])
    periods = within_units(sample.rows.fixed[:, design.dummies_at], units)
    for term in _terms(sample, design.slope_columns(with_spillovers=True)):
        white = term(columns)
        if term.name in sample.dynamic:
            firsts = np.zeros((sample.n, 1))
            firsts[sample.observed] = white[np.unique(units, return_index=True)[1]]
            found.append(Between(term, firsts, _FREE_ON_A_LINK))
            continue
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
