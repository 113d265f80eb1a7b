"""Spillovers and the spatial lag, as columns of the design and of new rows."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._support.messages import Notes, counted, first_few
from ..._support.typing import Array
from ..design import Design
from ..encoding import Covariate, Encoding
from ..new_data import Rows, units_of
from ..read.labels import as_ids, find
from ..specification import Specification, Spilled
from .graph import row_standardised
from .lagged import Cells, Neighbours, means, toward


def cells_of(design: Design, rows: Any = slice(None)) -> Cells:
    period = np.zeros(design.n) if design.period is None else design.period
    return Cells(design.units[rows], period[rows])


def lag_weights(design: Design) -> sparse.csr_array:
    """The values that the user gave. A unit that ``links`` joined gets a usual link."""
    given = sparse.csr_array(
        design.adjacency if design.w_values is None else design.w_values
    )
    given = abs(given - sparse.diags_array(given.diagonal()))
    added = design.adjacency - design.adjacency.multiply((given + given.T) > 0)
    totals, counts = given.sum(axis=1), (given > 0).sum(axis=1)
    usual = np.where(counts, totals / counts.clip(1), 1)
    return row_standardised(sparse.csr_array(given + sparse.diags_array(usual) @ added))


def in_lag(design: Design) -> Array:
    """Return which rows' outcomes count in their neighbours' lag."""
    return np.isfinite(lagged_outcomes(design))


def lagged_outcomes(design: Design) -> Array:
    """Return the fitted rows' outcomes, any that stand in for others, and else NaN."""
    others = design.neighbours.outcomes if design.neighbours else None
    return np.where(design.used, design.y, np.nan if others is None else others)


def lag_matrix(design: Design) -> sparse.csr_array:
    """Return W among the rows that are ``in_lag``."""
    assert design.neighbours is not None
    members = cells_of(design, in_lag(design))
    return toward(design.neighbours.weights[members.unit], members.period, members)


def with_outcome(design: Design, y: Array) -> Design:
    """Replace the outcome, and the neighbours' outcomes to match."""
    if design.neighbours is None or design.lag_at is None:
        return replace(design, y=y)
    fixed, cells = design.fixed.copy(), cells_of(design)
    known = lagged_outcomes(replace(design, y=y))[:, None]
    links = design.neighbours.weights[cells.unit]
    fixed[:, [design.lag_at]] = means(links, cells.period, cells, known)
    return replace(design, y=y, fixed=fixed)


def with_neighbours(design: Design, spec: Specification, notes: Notes) -> Design:
    if not (spec.slx_lags or spec.spatial_lag):
        return design
    if design.w_values is not None and (design.w_values.data < 0).any():
        raise ValueError(
            "w has negative weights, so it gives no neighbours' mean. Make them positive."
        )
    old, first = design.encoding, design.dummies_at.start
    replaced = spec.slx_lags.columns if isinstance(spec.slx_lags, Spilled) else {}
    added, loadings = _added(old, spec.slx_lags)
    covariates = [replace(c, spills=replaced.get(c.name, "")) for c in old.covariates]
    new = [
        *added,
        *[Covariate(f"W_{design.name_y}", False, None, design.name_y)] * spec.spatial_lag,
    ]
    end = len(covariates) - bool(old.time)
    encoding = replace(old, covariates=(*covariates[:end], *new, *covariates[end:]))
    names, size = encoding.fixed_names, design.p + design.q
    at = np.array([names.index(n) for n in (*replaced, *(c.name for c in added))], int)
    sources = np.column_stack(
        [np.eye(size)[:, design.p + at[: len(replaced)]], *added.values()]
    )
    own = sources_of(design.varying, design.fixed, sources)
    _check_not_outcome(design, own, [*replaced, *(c.name for c in added)])
    loadings |= {term: {name: 1.0} for name, term in replaced.items()}
    record = Neighbours(
        lag_weights(design),
        at,
        np.insert(sources, [design.p + first] * len(new), 0, axis=0),
        own,
        {
            t: np.array([each.get(names[k], 0.0) for k in at])
            for t, each in loadings.items()
        },
        first + len(added) if spec.spatial_lag else None,
    )
    fixed, cells = np.insert(design.fixed, [first] * len(new), 0, axis=1), cells_of(design)
    fixed[:, at] = means(record.weights[cells.unit], cells.period, cells, own)
    design = replace(design, encoding=encoding, fixed=fixed, neighbours=record)
    _review(design, notes)
    return with_outcome(design, design.y)


def _added(
    encoding: Encoding, wanted: Any
) -> tuple[dict[Covariate, Array], dict[str, dict[str, float]]]:
    """Each new column with its source, and each term's or part's loadings on them.

    A part's source is its log ratio to the last part, so that its coefficient is its own.
    """
    chosen, names = (
        isinstance(wanted, Spilled),
        encoding.varying_names + encoding.fixed_names,
    )
    called = "spillover({})".format if chosen else "W_{}".format
    added, loadings, axes = {}, dict[str, dict[str, float]](), np.eye(len(names))
    for term, at in encoding.term_columns.items() if wanted else ():
        whole = encoding.term_compositions.get(term)
        if chosen and (whole is None or whole.key not in wanted.compositions):
            continue
        sources = {names[k]: axes[k] for k in at}
        if whole is not None:
            ratios = (whole.basis[:, :-1] - whole.basis[:, -1:]).T @ axes[at]
            sources = dict(zip(whole.terms, ratios, strict=False))
            loadings[whole.terms[-1]] = dict.fromkeys(map(called, sources), -1.0)
        for name, source in sources.items():
            added[Covariate(called(name), False, None, term)] = source
            loadings[name] = {called(name): 1.0}
    return added, loadings


def sources_of(varying: Array, fixed: Array, sources: Array) -> Array:
    """A missing value spoils only the sources that it is in."""
    columns = np.hstack([varying, fixed])
    spoilt = np.isnan(columns) @ (np.abs(sources) > 1e-12)
    return np.where(spoilt, np.nan, np.nan_to_num(columns) @ sources)


def _check_not_outcome(design: Design, own: Array, names: list[str]) -> None:
    """The neighbours' outcome is no covariate: it depends on the unit's own error."""
    y, sizes = design.y[design.used], design.sizes[design.used]
    for name, column in zip(names, own[design.used].T, strict=True):
        ranks = pd.DataFrame({"own": column, "y": y, "rate": y / sizes}).rank()
        if ranks.corr()["own"].iloc[1:].abs().max() > 1 - 1e-6:
            raise ValueError(
                f"{name} is the neighbours' mean of the outcome itself, whose slope as an "
                "ordinary term is biased. Leave it out, and for a continuous outcome pass "
                "spatial_lag=True. For counts, the spatial effect takes its place."
            )


def _review(design: Design, notes: Notes) -> None:
    alone = lag_matrix(design).sum(axis=1) == 0
    if alone.all():
        raise ValueError(
            "No fitted row has a fitted neighbour in its own period, so there is no "
            "neighbours' mean. Use a w with more links, or coarser periods."
        )
    if alone.any():
        notes.add(
            f"{counted(int(alone.sum()), 'row')} had no fitted neighbour "
            f"({first_few(design.row_ids[design.used][alone])}). Where no neighbour's "
            "value is known, the whole map's mean stands in; spreg would take zero."
        )


def own_rows(design: Design, rows: Rows) -> Array:
    """The design's row that each stands for, or -1. A unit's several rows have none."""
    if rows.own is not None:
        return rows.own
    cells = pd.MultiIndex.from_arrays(cells_of(design))
    single = np.flatnonzero(~cells.duplicated(keep=False))
    wanted = pd.MultiIndex.from_arrays([units_of(rows), periods_of(rows)])
    return np.append(single, -1)[cells[single].get_indexer(wanted)]


def matched_rows(design: Design, index: pd.Index, rows: Rows) -> Array:
    """Find the design's row that each new one stands for, or -1.

    It is in the same unit and period, and where those have several it has the same label.
    """
    cells = cells_of(design)
    if pd.MultiIndex.from_arrays(cells).is_unique:
        return own_rows(design, rows)
    found = np.full(len(index), -1)
    if index.equals(design.index):
        found = np.arange(len(index))
    elif design.index.is_unique:
        found = find(as_ids(design.index), as_ids(index))
    same = (cells.unit[found] == units_of(rows)) & (cells.period[found] == periods_of(rows))
    return np.where(same, found, -1)


def periods_of(rows: Rows) -> Array:
    return np.zeros(len(rows.apart)) if rows.period is None else rows.period


def links_to_neighbours(design: Design, rows: Rows) -> sparse.csr_array:
    """Return rows' weights on units. A new place's neighbours are its links."""
    assert design.neighbours is not None
    inside, apart = (sparse.diags_array(1.0 * each) for each in (~rows.apart, rows.apart))
    return sparse.csr_array(
        inside @ rows.links @ design.neighbours.weights + apart @ rows.links
    )


def means_at(design: Design, rows: Rows, pool: Cells, values: Array) -> Array:
    return means(links_to_neighbours(design, rows), periods_of(rows), pool, values)


def _check_given(design: Design, rows: Rows, pool: Cells) -> None:
    """In a period that was not fitted, nothing else says what the neighbours hold."""
    links, periods = links_to_neighbours(design, rows), periods_of(rows)
    for period in np.setdiff1d(periods[np.isfinite(periods)], cells_of(design).period):
        absent = design.observed & ~np.isin(
            np.arange(len(design.ids)), pool.unit[pool.period == period]
        )
        if (needed := absent & (links[periods == period].sum(axis=0) > 0)).any():
            raise ValueError(
                "A spillover needs the neighbours' values in the period that is forecast, "
                f"and there are none for {first_few(design.ids[needed])}. Give a row for "
                "every place in that period."
            )


def spilled(design: Design, rows: Rows) -> Rows:
    """From rows that hold their own values to rows that hold their neighbours' means.

    A row that stands for a unit changes what that unit's neighbours see.
    """
    record, fixed = design.neighbours, rows.fixed.copy()
    if record is None:
        return rows
    values, unit = sources_of(rows.varying, rows.fixed, record.sources), units_of(rows)
    kept = np.setdiff1d(np.arange(design.n), own_rows(design, rows))
    new = Cells(unit[unit >= 0], periods_of(rows)[unit >= 0])
    pool = Cells(*map(np.append, cells_of(design, kept), new))
    if design.encoding.time:
        _check_given(design, rows, pool)
    known = np.vstack([record.own[kept], values[unit >= 0]])
    fixed[:, record.at] = means_at(design, rows, pool, known)
    if record.lag_at is not None:
        y = lagged_outcomes(design)[:, None]
        fixed[:, [record.lag_at]] = means_at(design, rows, cells_of(design), y)
    return replace(rows, fixed=fixed)
