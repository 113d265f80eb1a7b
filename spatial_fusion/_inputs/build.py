"""The one way from a user's arguments to a ``Design``."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._families import FAMILIES
from .._families.base import Family
from .._support.messages import Notes, counted, first_few
from .._support.typing import Array
from .align import as_ids, check_unique, is_positional, match_graph, row_names
from .coordinates import read_coords
from .design import Design
from .encoding import (
    Column,
    Covariate,
    Encoding,
    levels_of,
)
from .graph import pattern_of, read_weights, review_graph, with_links
from .groups import read_groups
from .outcomes import read_outcome
from .panel import place_labels, read_owners, read_periods, read_regions
from .rank import check_estimable
from .repeated import with_found_groups
from .size import Afford, check_size
from .specification import Specification
from .spillover import with_neighbours
from .suitability import review_suitability
from .tables import Tables
from .terms import check_terms, choose_compositions, choose_covariates, varying_columns

_MOST_DUMMIES = 500  # for places, which are dense columns. More are absorbed


def build_design(
    y: Any,
    x: Any,
    w: Any,
    spec: Specification,
    notes: Notes,
    max_memory: float | None = None,
    afford: Afford | None = None,
) -> Design:
    """Check and align everything. The caller announces ``notes`` after its own checks.

    ``afford(adjacency, p, q, rows)`` refuses a fit that is too large, before any column is
    built.
    """
    if y is None:
        raise TypeError("y is None. Pass the outcome, with a value for each unit.")
    singles = {k: getattr(spec, k) for k in ("sample_weight", "exposure", "unit", "time")}
    tables = Tables.gather(
        x, spec.composition, unique=spec.unit is None, groups=spec.groups, y=y, **singles
    )
    index = pd.RangeIndex(len(tables)) if tables.index is None else tables.index
    values, ids, owner = _places(w, tables, index, spec, notes, max_memory)
    adjacency = with_links(pattern_of(values), ids, spec.links)
    keys = (tables.frames[k].iloc[:, 0] for k in ("unit", "time") if k in tables.frames)
    rows = ids if owner is None else row_names(index, *keys)

    outcome, exposure = _outcome(tables, family := FAMILIES[spec.family], rows, notes)
    names = _covariate_names(tables.names("x"), spec.name_x)
    columns = dict(zip(names, tables.covariates(rows, notes).values(), strict=True))
    shares, share_gaps = tables.shares(rows, notes, empty_is_missing=spec.missing == "drop")
    gaps = {f"y column {tables.names('y')[0]!r}": np.isnan(outcome), **share_gaps}
    gaps.update({f"x column {name!r}": pd.isna(column) for name, column in columns.items()})
    for name in tables.names("groups"):
        gaps[f"groups column {name!r}"] = tables.frames["groups"][name].isna().to_numpy()
    weights = _row_weights(tables, gaps, exposure, rows, spec.missing, notes)
    used = weights > 0

    effects, dummies = _unit_effects(spec, columns, owner, notes)
    _check_rows(
        int(used.sum()), 1 + len(columns) + sum(s.shape[1] - 1 for s in shares.values())
    )
    varies = varying_columns(spec.cols2regi, names, tables.names("x"), bool(shares))
    covariates = choose_covariates(columns, varies, used, notes)
    # Each place has one say in the centre, however many rows it has.
    say = 1.0 * used if owner is None else used / np.bincount(owner, used).clip(1)[owner]
    compositions = choose_compositions(tables, shares, covariates, say, rows, spec, notes)
    any_varies = any(covariate.varies for covariate in covariates)
    many = spec.constant_regi == "many" or (
        spec.constant_regi is None and (any_varies or not compositions)
    )
    many &= effects != "fixed" or dummies is not None
    encoding = Encoding(compositions, covariates, many, tables.names("x"), names)
    period = timeline = None
    if owner is not None and spec.time is not None:
        serial = family.error_is_noise and spec.errors == "spatial" and spec.serial
        time, strata = tables.frames["time"].iloc[:, 0], list[Array]()
        if family.ratio:
            codes = (pd.factorize(column)[0] for column in columns.values())
            strata = [each for each in codes if each.max() < np.bincount(owner).max()]
        periods, timeline = read_periods(time, owner, ids, strata, serial=serial)
        period = timeline.steps[periods.codes]
        if len(levels := levels_of(periods[used])) > 1:
            name = tables.names("time")[0]
            if name in columns:
                raise ValueError(
                    f"Leave {name!r} out of x: each period of time has its own intercept."
                )
            columns[name] = periods
            encoding = replace(
                encoding,
                covariates=(*covariates, Covariate(name, False, levels)),
                time=name,
            )
    check_terms(encoding)
    _check_rows(int(used.sum()), len(encoding.varying_names + encoding.fixed_names))
    check_size(encoding, len(rows), adjacency, max_memory, afford)
    review_graph(adjacency, ids, notes)
    design = Design(
        index,
        ids,
        outcome,
        *encoding.encode(len(rows), columns, shares),
        weights,
        adjacency,
        encoding,
        tables.names("y")[0] if spec.name_y is None else str(spec.name_y),
        spec.sample_weight is not None,
        family=spec.family,
        exposure=exposure,
        owner=owner,
        period=period,
        points=read_coords(spec.coords, index, ids, owner, notes),
        w_values=values,
        timeline=timeline,
        unit_effects=effects,
        place_dummies=dummies,
        serial=bool(spec.serial),
    )
    design = with_neighbours(design, spec, notes)
    check_terms(design.encoding)
    if spec.regions is not None:
        regions, labels = read_regions(spec.regions, index, ids, owner, notes)
        design = replace(design, regions=regions, region_names=labels)
    if tables.names("groups"):
        groupings, groups = read_groups(
            tables.frames["groups"], used, error_is_noise=family.error_is_noise
        )
        design = replace(design, groupings=groupings, groups=groups)
    check_estimable(design)
    if spec.strict and spec.errors == "spatial":
        design = with_found_groups(design, notes)
    flaws = review_suitability(design, tables, shares, notes)
    return replace(design, flaws=flaws) if flaws else design


def _places(
    w: Any,
    tables: Tables,
    index: pd.Index,
    spec: Specification,
    notes: Notes,
    max_memory: float | None,
) -> tuple[sparse.csr_array, pd.Index, Array | None]:
    """W's values and its ids, in the rows' order unless ``unit`` names their owners."""
    values, w_ids = read_weights(w, max_memory)
    ids, owner = as_ids(index), None
    if spec.unit is None:
        rows = match_graph(ids, w_ids, spec.align, notes, strict=spec.strict)
        values = values[rows][:, rows].sorted_indices()
        ids = w_ids[rows] if is_positional(ids) else ids
    else:
        check_unique(w_ids, "w")
        ids, owner = w_ids, read_owners(tables.frames["unit"].iloc[:, 0], w_ids, ids)
    return values, ids, owner


def _unit_effects(
    spec: Specification, columns: dict[str, Column], owner: Array | None, notes: Notes
) -> tuple[str, str | None]:
    """With the category that stands for fixed effects, if it stays among ``columns``."""
    if (name := place_labels(columns, owner)) is None:
        return spec.unit_effects, None
    if spec.unit_effects == "random":
        raise ValueError(
            f"{name!r} gives each place its own level, which means fixed effects. Leave "
            'it out, or leave out unit_effects="random".'
        )
    notes.add(f"{name!r} gives each place its own level, so the unit effects are fixed.")
    free = FAMILIES[spec.family].frees_levels(spatial=spec.errors == "spatial")
    if free and spec.unit_effects == "auto" and len(set(columns[name])) <= _MOST_DUMMIES:
        return "fixed", name
    del columns[name]
    return "fixed", None


def _outcome(
    tables: Tables, family: type[Family], ids: pd.Index, notes: Notes
) -> tuple[Array, Array | None]:
    y = read_outcome(tables, family, ids, notes)
    given = "exposure" in tables.frames
    exposure = tables.single("exposure", ids, notes) if given else np.ones(len(y))
    y, exposure = family.checked(y, exposure, ids, notes)
    return y, exposure if family.has_exposure else None


def _covariate_names(given: tuple[str, ...], name_x: Any) -> tuple[str, ...]:
    if name_x is None:
        return given
    names = (name_x,) if isinstance(name_x, str) else tuple(map(str, name_x))
    if len(names) != len(given) or len(set(names)) < len(names):
        raise ValueError(
            f"name_x must give {counted(len(given), 'distinct name')}, one for each column "
            f"of x and none for the intercept or the composition; got {list(names)}."
        )
    return names


def _row_weights(
    tables: Tables,
    gaps: dict[str, Array],
    exposure: Array | None,
    ids: pd.Index,
    missing: str,
    notes: Notes,
) -> Array:
    """Sample weights with mean 1 over the rows fitted, and 0 for the others."""
    weights, source = np.ones(len(ids)), "a sample_weight"
    if exposure is not None:
        weights, source = 1.0 * (exposure != 0), "an exposure"
        gaps = {**gaps, "exposure": np.isnan(exposure)}
        # Where nobody lives, a rate and the shares are seldom given.
        gaps = {where: gap & (exposure != 0) for where, gap in gaps.items()}
    if "sample_weight" in tables.frames:
        weights = tables.single("sample_weight", ids, notes)
        where = f"sample_weight column {tables.names('sample_weight')[0]!r}"
        gaps = {**gaps, where: np.isnan(weights)}
        if (weights < 0).any():
            raise ValueError(
                f"{where} is negative at ids {first_few(ids[weights < 0])}. Use 0 to leave "
                "a row out of the fit."
            )
    incomplete = np.any(list(gaps.values()), axis=0)
    if incomplete.any():
        if missing == "raise":
            found = "; ".join(
                f"{where} at ids {first_few(ids[gap])}"
                for where, gap in gaps.items()
                if gap.any()
            )
            raise ValueError(
                f'Missing or infinite values (NaN, inf) in {found}. Pass missing="drop" to '
                "leave these rows out of the fit and keep them on the map."
            )
        notes.add(
            f"{counted(int(incomplete.sum()), 'incomplete row')} left the fit and took its "
            f"coefficients from the surrounding units: {first_few(ids[incomplete])}."
        )
    weightless = ~incomplete & (weights == 0)
    if weightless.any():
        notes.add(
            f"{counted(int(weightless.sum()), 'row')} with {source} of zero left "
            "the fit and took its coefficients from the surrounding units: "
            f"{first_few(ids[weightless])}."
        )
    weights = np.where(incomplete, 0, weights)
    return weights / weights[weights > 0].mean() if weights.any() else weights


def _check_rows(n_used: int, n_columns: int) -> None:
    if n_used < n_columns + 2:
        raise ValueError(
            f"Too few rows: {n_used} can be fitted, and a model with "
            f"{counted(n_columns, 'coefficient')} needs at least {n_columns + 2}. Use more "
            "units, or fewer columns and parts, and look for a column that is all missing "
            "or for weights of zero."
        )
