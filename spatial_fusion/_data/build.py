"""The one way from a user's arguments to a ``Design``."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._model.families import FAMILIES
from .._model.families.base import Family
from .._support.messages import Notes, counted, first_few
from .._support.typing import Array
from .checks.rank import check_estimable
from .checks.repeated import with_found_groups
from .checks.size import Afford, check_size
from .checks.suitability import review_suitability
from .design import Design
from .encoding import Column, Covariate, Encoding, levels_of
from .geography.graph import pattern_of, review_graph, strongest, with_links
from .geography.layout import read_layout
from .geography.spillover import with_neighbours
from .groups import Grouping, Sloped, read_groups
from .parts.choose import choose_compositions, with_true_shares
from .read.align import row_names
from .read.codes import NOT_MISSING, Codes
from .read.exposure import review_exposure, with_offset
from .read.labels import check_no_near_twins, merged
from .read.outcomes import read_outcome
from .read.tables import Tables
from .specification import Specification
from .terms import check_terms, choose_covariates, varying_columns
from .time.panel import place_labels, read_periods, read_regions

_SINGLE_COLUMNS = ("sample_weight", "exposure", "offset", "outcome_se", "unit", "time")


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
    singles = {name: getattr(spec, name) for name in _SINGLE_COLUMNS}
    codes = Codes.of(spec.missing_values, spec.real_values)
    members, slopes = spec.groups if isinstance(spec.groups, Sloped) else (spec.groups, {})
    tables = Tables.gather(
        x,
        spec.composition,
        codes,
        unique=spec.unit is None,
        groups=members,
        y=y,
        **singles,
    )
    index = pd.RangeIndex(len(tables)) if tables.index is None else tables.index
    for argument in ("x", "unit", "groups"):
        for name in tables.names(argument):
            check_no_near_twins(tables.frames[argument][name])
    unit = None if spec.unit is None else tables.frames["unit"].iloc[:, 0]
    values, ids, owner, points = read_layout(
        w, index, unit, spec.coords, spec.align, codes, notes, max_memory
    )
    links = values if spec.method == "paper" else strongest(values)
    if links.nnz < values.nnz - len(ids):
        notes.add(
            "Where w gives a unit many links, only its strongest count as neighbours."
        )
    adjacency = with_links(pattern_of(links), ids, spec.links)
    keys = (tables.frames[k].iloc[:, 0] for k in ("unit", "time") if k in tables.frames)
    rows = ids if owner is None else row_names(index, *keys)

    outcome, exposure, offset = _outcome(
        tables, family := FAMILIES[spec.family], rows, notes
    )
    names = _covariate_names(tables.names("x"), spec.name_x)
    columns = dict(zip(names, tables.covariates(rows).values(), strict=True))
    shares, share_gaps = tables.shares(rows, empty_is_missing=spec.missing == "drop")
    given = {f"y column {tables.names('y')[0]!r}": outcome}
    given |= {f"x column {name!r}": column for name, column in columns.items()}
    given |= {} if offset is None else {"the offset": offset}
    outcome_se = _outcome_se(tables, rows)
    given |= {} if outcome_se is None else {"outcome_se": outcome_se}
    gaps = {where: pd.isna(column) for where, column in given.items()} | share_gaps
    for name in tables.names("groups"):
        gaps[f"groups column {name!r}"] = merged(tables.frames["groups"][name]).isna()
    weights = _row_weights(tables, gaps, exposure, rows, spec.missing, notes)
    used = weights > 0
    for where, column in given.items():
        _check_no_log_of_zero(column, where, used, rows)

    effects = _unit_effects(spec, columns, owner, notes)
    _check_rows(
        int(used.sum()), 1 + len(columns) + sum(len(s.names) - 1 for s in shares.values())
    )
    varies = varying_columns(spec.cols2regi, names, tables.names("x"), bool(shares))
    covariates = choose_covariates(columns, varies, used, notes)
    # Each place has one say in the centre, however many rows it has.
    say = 1.0 * used if owner is None else used / np.bincount(owner, used).clip(1)[owner]
    compositions = choose_compositions(shares, covariates, say, spec)
    any_varies = any(covariate.varies for covariate in covariates)
    many = spec.constant_regi == "many" or (
        spec.constant_regi is None and (any_varies or not compositions)
    )
    many &= effects != "fixed"
    encoding = Encoding(compositions, covariates, many, tables.names("x"), names)
    period = timeline = None
    if owner is not None and spec.time is not None:
        serial = family.error_is_noise and spec.errors == "spatial" and spec.serial
        time, strata = tables.frames["time"].iloc[:, 0], list[Array]()
        if family.ratio:
            kinds = (pd.factorize(column)[0] for column in columns.values())
            strata = [each for each in kinds if each.max() < np.bincount(owner).max()]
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
    review_graph(
        adjacency, ids, notes, is_the_map=spec.errors == "spatial" and points is None
    )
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
        points=points,
        w_values=values,
        timeline=timeline,
        unit_effects=effects,
        serial=bool(spec.serial),
        offset=offset,
        codes=codes,
        outcome_se=outcome_se,
    )
    design = with_true_shares(design, shares, say, spec, notes)
    design = with_neighbours(design, spec, notes)
    check_terms(design.encoding)
    if spec.regions is not None:
        regions, labels = read_regions(spec.regions, "regions", index, ids, owner)
        design = replace(design, regions=regions, region_names=labels)
    if tables.names("groups"):
        groupings, groups = read_groups(
            tables.frames["groups"], used, error_is_noise=family.error_is_noise
        )
        groupings = tuple(replace(g, slopes=slopes.get(g.name, ())) for g in groupings)
        design = replace(design, groupings=groupings, groups=groups)
    if spec.regimes_of is not None:
        design = _with_members(design, spec.regimes_of)
    check_estimable(design)
    review_exposure(design, notes)
    if spec.errors == "spatial":
        design = with_found_groups(design, notes)
    flaws = review_suitability(
        design, tables, {k: v.shares for k, v in shares.items()}, notes
    )
    return replace(design, flaws=flaws) if flaws else design


def _with_members(design: Design, given: Any) -> Design:
    """Each member gets a random level, unless it has one among the groups."""
    members, names = read_regions(
        given, "regimes_of", design.index, design.ids, design.owner
    )
    name = str(getattr(given, "name", None) or "region")
    design = replace(design, regimes_of=name, members=members, member_names=names)
    codes = members[design.units]
    groups = np.empty((design.n, 0), int) if design.groups is None else design.groups
    own = pd.factorize(codes[design.used])[0]
    if any((pd.factorize(each)[0] == own).all() for each in groups[design.used].T):
        return design
    return replace(
        design,
        groupings=(*design.groupings, Grouping(name, names)),
        groups=np.column_stack([groups, codes]),
    )


def _unit_effects(
    spec: Specification, columns: dict[str, Column], owner: Array | None, notes: Notes
) -> str:
    """A category with a level for each unit means fixed effects, and leaves ``columns``."""
    if (name := place_labels(columns, owner)) is None:
        return spec.unit_effects
    if spec.unit_effects == "random":
        raise ValueError(
            f"{name!r} gives each place its own level, which means fixed effects. Leave "
            'it out, or leave out unit_effects="random".'
        )
    notes.add(f"{name!r} gives each place its own level, so the unit effects are fixed.")
    del columns[name]
    return "fixed"


def _outcome(
    tables: Tables, family: type[Family], ids: pd.Index, notes: Notes
) -> tuple[Array, Array | None, Array | None]:
    """With the exposure and the offset, where there are any."""
    y = read_outcome(tables, family, ids, notes)
    exposure, offset = with_offset(
        family,
        tables.single("exposure", ids) if "exposure" in tables.frames else np.ones(len(y)),
        tables.single("offset", ids) if "offset" in tables.frames else None,
    )
    y, exposure = family.checked(y, exposure, ids)
    return y, exposure if family.has_exposure else None, offset


def _outcome_se(tables: Tables, ids: pd.Index) -> Array | None:
    if "outcome_se" not in tables.frames:
        return None
    errors = tables.single("outcome_se", ids)
    if (errors < 0).any():
        raise ValueError(
            f"outcome_se is negative at ids {first_few(ids[errors < 0])}. Pass standard "
            "errors: an ACS margin of error over 1.645. A code for a figure that has no "
            "sampling error should be 0, and one for an unknown error NaN."
        )
    return errors


def _check_no_log_of_zero(column: Column, where: str, used: Array, ids: pd.Index) -> None:
    """Dropping a real zero would bias the fit. In a row left out, it becomes NaN."""
    if not isinstance(column, np.ndarray):
        return
    if (zeros := used & (column == -np.inf)).any():
        raise ValueError(
            f"{where} is minus infinity at ids {first_few(ids[zeros])}, as the log of zero "
            f"is. {NOT_MISSING}"
        )
    column[column == -np.inf] = np.nan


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
        weights = tables.single("sample_weight", ids)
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
