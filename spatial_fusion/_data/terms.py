"""Choosing the model's terms from the columns given."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._support.messages import Notes, counted, first_few
from .._support.typing import Array
from .encoding import CONSTANT, Column, Covariate, Encoding, levels_of


def varying_columns(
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


def choose_covariates(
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


def check_terms(encoding: Encoding) -> None:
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


def read_curvature(given: Any) -> bool | tuple[str, ...]:
    if isinstance(given, bool | np.bool_):
        return bool(given)
    if isinstance(given, str) or not np.iterable(given):
        raise TypeError(
            "curvature must be True or False, or a list of the columns that may bend; got "
            f"{given!r}."
        )
    return tuple(map(str, given))


def term_names(encoding: Encoding) -> dict[str, str]:
    """What users may call each term. A composition also goes by any of its parts."""
    known = {
        alias: name
        for name, each in encoding.term_compositions.items()
        for alias in (each.key or "composition", *each.parts, *each.terms)
    }
    known |= dict(zip(encoding.x_columns, encoding.x_names, strict=True))
    return known | {name: name for name in (*encoding.x_names, *encoding.term_columns)}


def bending_terms(encoding: Encoding, curvature: bool | tuple[str, ...]) -> set[str]:
    if isinstance(curvature, bool):
        return set(encoding.term_columns) if curvature else set()
    known = term_names(encoding)
    if unknown := [name for name in curvature if name not in known]:
        raise ValueError(
            f"curvature names {first_few(unknown)}, which the model lacks. Use True, "
            f"False, or some of: {first_few(encoding.term_columns, 20)}."
        )
    return {known[name] for name in curvature}
