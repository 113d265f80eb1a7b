"""The one way from a user's arguments to a ``Design``."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._support.checks import check_choice
from .._support.messages import Notes, counted, first_few
from .._support.typing import Array
from ..exceptions import ZeroShareWarning
from .align import as_ids, is_positional, match_graph
from .design import Design
from .encoding import (
    CONSTANT,
    Column,
    Composition,
    Covariate,
    Encoding,
    composition_argument,
    levels_of,
)
from .graph import read_graph, review_graph, with_links
from .rank import check_estimable
from .shares import (
    ZERO_FRACTION,
    check_no_total,
    check_replacement,
    fill_zeros,
    zero_values,
)
from .size import Afford, check_size
from .suitability import review_suitability
from .tables import Tables


@dataclass(frozen=True)
class Specification:
    """The arguments that say what the data mean. See ``FusionRegimes``."""

    composition: Any = None
    cols2regi: Any = None
    constant_regi: str | None = None
    sample_weight: Any = None
    links: Any = None
    missing: str = "raise"
    zero_replacement: float | None = None
    name_y: str | None = None
    name_x: Any = None
    align: str | None = None
    strict: bool = False  # refuse what the first release accepted with a warning

    def __post_init__(self) -> None:
        check_choice("missing", self.missing, ("raise", "drop"))
        if self.align is not None:
            check_choice("align", self.align, ("id", "position"))
        if self.constant_regi is not None:
            check_choice("constant_regi", self.constant_regi, ("one", "many"))
        if self.zero_replacement is not None:
            check_replacement(self.zero_replacement)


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

    ``afford(adjacency, p, q)`` refuses a fit that is too large, before any column is built.
    """
    if y is None:
        raise TypeError("y is None. Pass the outcome, with a value for each unit.")
    tables = Tables.gather(x, spec.composition, y=y, sample_weight=spec.sample_weight)
    index = pd.RangeIndex(len(tables)) if tables.index is None else tables.index
    adjacency, w_ids = read_graph(w, max_memory)
    ids = as_ids(index)
    rows = match_graph(ids, w_ids, spec.align, notes, strict=spec.strict)
    if is_positional(ids):
        ids = w_ids[rows]
    adjacency = with_links(adjacency[rows][:, rows].sorted_indices(), ids, spec.links)

    outcome = tables.single("y", ids, notes)
    given_columns = tables.covariates(ids, notes)
    names = _covariate_names(tables.names("x"), spec.name_x)
    columns = dict(zip(names, given_columns.values(), strict=True))
    shares, share_gaps = tables.shares(ids, notes, empty_is_missing=spec.missing == "drop")
    gaps = {f"y column {tables.names('y')[0]!r}": np.isnan(outcome), **share_gaps}
    gaps.update({f"x column {name!r}": pd.isna(column) for name, column in columns.items()})
    weights = _row_weights(tables, gaps, ids, spec.missing, notes)
    used = weights > 0

    _check_rows(
        int(used.sum()), 1 + len(columns) + sum(s.shape[1] - 1 for s in shares.values())
    )
    varies = _varying_columns(spec.cols2regi, names, tables.names("x"), bool(shares))
    covariates = _covariates(columns, varies, used, notes)
    compositions = _compositions(tables, shares, covariates, used, ids, spec, notes)
    any_varies = any(covariate.varies for covariate in covariates)
    many = spec.constant_regi == "many" or (
        spec.constant_regi is None and (any_varies or not compositions)
    )
    encoding = Encoding(compositions, covariates, many, tables.names("x"), names)
    _check_terms(encoding)
    _check_rows(int(used.sum()), len(encoding.varying_names + encoding.fixed_names))
    check_size(encoding, adjacency, max_memory, afford)
    varying, fixed = encoding.encode(len(ids), columns, shares)
    review_graph(adjacency, ids, notes)
    design = Design(
        index,
        ids,
        outcome,
        varying,
        fixed,
        weights,
        adjacency,
        encoding,
        tables.names("y")[0] if spec.name_y is None else str(spec.name_y),
        spec.sample_weight is not None,
    )
    check_estimable(design)
    return replace(design, flaws=review_suitability(design, tables, shares, notes))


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
    tables: Tables, gaps: dict[str, Array], ids: pd.Index, missing: str, notes: Notes
) -> Array:
    """Sample weights with mean 1 over the rows fitted, and 0 for the others."""
    weights = np.ones(len(ids))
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
            f"{counted(int(incomplete.sum()), 'incomplete row')} left the fit and took a "
            f"regime from the surrounding units: {first_few(ids[incomplete])}."
        )
    weightless = ~incomplete & (weights == 0)
    if weightless.any():
        notes.add(
            f"{counted(int(weightless.sum()), 'row')} with a sample_weight of zero left "
            "the fit and took a regime from the surrounding units: "
            f"{first_few(ids[weightless])}."
        )
    weights = np.where(incomplete, 0, weights)
    return weights / weights[weights > 0].mean() if weights.any() else weights


def _check_rows(n_used: int, n_columns: int) -> None:
    if n_used < n_columns + 2:
        raise ValueError(
            f"Too few rows: {n_used} are complete with a positive sample_weight, and a "
            f"model with {counted(n_columns, 'coefficient')} needs at least "
            f"{n_columns + 2}. Use more units, or fewer columns and parts, and look for a "
            "column that is all missing."
        )


def _varying_columns(
    cols2regi: Any, names: tuple[str, ...], given: tuple[str, ...], has_composition: bool
) -> dict[str, bool]:
    if cols2regi is None:
        return dict.fromkeys(names, not has_composition)
    if isinstance(cols2regi, str) and cols2regi == "all":
        return dict.fromkeys(names, True)
    single = isinstance(cols2regi, str) or not np.iterable(cols2regi)
    items = [cols2regi] if single else list(cols2regi)
    if items and all(isinstance(item, bool | np.bool_) for item in items):
        if len(items) != len(names):
            raise ValueError(
                f"cols2regi has {counted(len(items), 'boolean')}, but x has "
                f"{counted(len(names), 'column')} ({first_few(names)}). Give one for each."
            )
        return dict(zip(names, map(bool, items), strict=True))
    known = {**dict(zip(given, names, strict=True)), **{name: name for name in names}}
    unknown = [item for item in items if str(item) not in known]
    if unknown:
        raise ValueError(
            f'cols2regi names {first_few(unknown)}, which x lacks. Use "all", a boolean '
            f"for each column, or some of: {first_few(names, 20) or '(x has no columns)'}."
        )
    chosen = {known[str(item)] for item in items}
    return {name: name in chosen for name in names}


def _covariates(
    columns: Mapping[str, Column], varies: Mapping[str, bool], used: Array, notes: Notes
) -> tuple[Covariate, ...]:
    covariates = []
    for name, column in columns.items():
        fitted = column[used]
        levels = levels_of(fitted) if isinstance(fitted, pd.Categorical) else None
        if levels is None and (fitted == 1).all():
            notes.add(
                f"x column {name!r} is all ones and was dropped: the model has an "
                "intercept."
            )
            continue
        if levels is None:
            constant = np.ptp(fitted) <= 1e-14 * np.abs(fitted).max()
        else:
            constant = len(levels) == 1
        if constant:
            raise ValueError(
                f"x column {name!r} is constant ({first_few(fitted[:1])}) in the rows "
                "fitted, so it is collinear with the intercept. Leave it out."
            )
        if levels is not None:
            if len(levels) > max(len(fitted) / 2, 3):
                raise ValueError(
                    f"x column {name!r} has {len(levels):,} different labels in "
                    f"{len(fitted):,} rows ({first_few(levels, 3)}), like a name or an id. "
                    "Leave it out, or convert it to numbers."
                )
            notes.add(
                f"x column {name!r} was dummy coded against its first level, {levels[0]!r}."
            )
            unseen = set(levels_of(pd.Categorical(column))) - set(levels)
            if unseen:
                notes.add(
                    f"No fitted row has {first_few(sorted(unseen, key=str))} in x column "
                    f"{name!r}, so those rows have no prediction."
                )
        covariates.append(Covariate(name, varies[name], levels))
    return tuple(covariates)


def _compositions(
    tables: Tables,
    shares: Mapping[str | None, Array],
    covariates: tuple[Covariate, ...],
    used: Array,
    ids: pd.Index,
    spec: Specification,
    notes: Notes,
) -> tuple[Composition, ...]:
    taken = Counter(
        part for key in shares for part in tables.names(composition_argument(key))
    )
    taken.update(name for covariate in covariates for name in covariate.names)
    compositions = []
    for key, closed in shares.items():
        argument = composition_argument(key)
        parts = tables.names(argument)
        stand_ins = zero_values(closed[used], parts, spec.zero_replacement, argument)
        check_no_total(closed[used], parts, argument)
        zeros = closed == 0
        if zeros.any():
            default = spec.zero_replacement is None
            value = (
                f"{ZERO_FRACTION} of the part's smallest positive share"
                if default
                else f"{spec.zero_replacement:g}"
            )
            advice = " Results can depend on it: try other values of zero_replacement."
            notes.add(
                f"Replaced {counted(int(zeros.sum()), 'zero share')} in {argument} "
                f"({first_few(np.array(parts)[zeros.any(axis=0)])}; ids "
                f"{first_few(ids[zeros.any(axis=1)])}) by {value}.{advice * default}",
                ZeroShareWarning if default else None,
            )
        clash = any(taken[part] > 1 for part in parts)
        terms = (
            tuple(f"{key or 'composition'}_{part}" for part in parts) if clash else parts
        )
        centre = np.log(fill_zeros(closed[used], stand_ins)).mean(axis=0)
        compositions.append(Composition(key, parts, terms, stand_ins, centre))
    return tuple(compositions)


def _check_terms(encoding: Encoding) -> None:
    if not encoding.terms:
        raise ValueError(
            "Nothing varies by regime. Pass a composition, name columns of x in cols2regi, "
            'or set constant_regi="many".'
        )
    repeated = [
        n
        for n, count in Counter(encoding.terms + encoding.fixed_names).items()
        if count > 1
    ]
    if repeated:
        raise ValueError(
            f"More than one term would be called {first_few(repeated)}. Rename the column; "
            f"{CONSTANT!r} is the intercept's name, and dummies are called column_level."
        )
