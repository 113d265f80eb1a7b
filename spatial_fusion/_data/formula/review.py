"""Formulas and tables that would be fitted, but not as their author means them."""

from collections.abc import Mapping
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from ..._support.messages import Notes, first_few
from ..geography.geometry import absent, are_polygons
from ..read.align import PANEL
from ..read.codes import NOT_MISSING
from ..read.labels import merged
from ..time.periods import Timeline, periods_of
from .parsing import factors_of
from .reader import Reader

_FEWEST_IDS = 10  # fewer labels are kinds of place, and not places


def check_operators(reader: Reader) -> None:
    """Refuse arithmetic that a formula would take for an operation on terms."""
    terms = reader.terms
    for symbol, left, right in terms.operations:
        a, b = terms.readable(left or ""), terms.readable(right)
        if left and (symbol == "**" or (symbol in ("*", ":") and left == right)):
            raise ValueError(
                f"In a formula, {a} to a power or times itself is just {a}, as in R. For "
                f"its square, write I({a}**2)."
            )
        if left and symbol == "/" and reader.is_number(left):
            raise ValueError(
                f"In a formula, / nests and does not divide. For the ratio, write "
                f"I({a} / {b}); for the nesting, {a} + {a}:{b}."
            )
        if symbol == "-" and not right.isdecimal() and terms.written[right] == 1:
            raise ValueError(
                f"In a formula, - removes a term, and {b} is not one. For a difference, "
                f"write I(a - {b})."
            )


def absorb_main_effects(reader: Reader, options: Mapping[str, Any], notes: Notes) -> None:
    """Leave out the parts of a product that the periods' or places' own levels stand for.

    A term that is written for its own sake stays, and is refused later with the reason.
    """
    terms, unit = reader.terms, options.get("unit")
    products = [set(term.factors) for term in terms.terms if len(term.factors) > 1]
    if not products or unit is None:
        return
    own_level = [t for t in terms.terms if terms.plain(t) == getattr(unit, "name", "")]
    fixed = options.get("unit_effects") == "fixed" or own_level
    keys = {"periods": options.get("time"), "places": unit if fixed else None}
    for term in terms.terms:
        if term in own_level or not any(set(term.factors) < each for each in products):
            continue
        for what, key in keys.items():
            if key is None or len(key) != len(columns := reader.term_columns(term)):
                continue
            labels = pd.factorize(merged(pd.Series(np.ravel(key))))[0]
            if labels.any() and (columns.groupby(labels).nunique() <= 1).all(axis=None):
                terms.absorbed += (str(term),)
                notes.add(
                    f"{terms.readable(str(term))} has no coefficient, since the {what}' "
                    "own levels absorb it. Its products are fitted."
                )
                break


def check_expressions(reader: Reader, options: Mapping[str, Any], notes: Notes) -> None:
    """Refuse a transform that has no value in a complete row, or that crosses places."""
    for name, ids in reader.undefined():
        raise ValueError(
            f"{name} has no value at ids {first_few(ids)}, as the log or root of a "
            f"negative number has none. {NOT_MISSING}"
        )
    for name in reader.dependent():
        notes.add(
            f"{name} gives a row a value that depends on the other rows, so it cannot be "
            "predicted at new values."
        )
    if options.get("unit") is not None and reader.dependent():
        units = pd.factorize(np.ravel(options["unit"]))[0]
        steps = np.arange(len(units))
        if options.get("time") is not None:
            periods = periods_of(pd.Series(np.ravel(options["time"])))
            steps = Timeline.of(periods, "time", need_order=False).steps_of(periods)
        places = np.random.default_rng(0).permutation(len(units))[units]
        if names := reader.changed_by(np.lexsort((steps, places))):
            raise ValueError(
                f"{names[0]} depends on the order of the rows, and so takes values from "
                "other places or the wrong periods. For a place's own earlier value write "
                "lag(x), and for its change I(x - lag(x))."
            )
    if reader.lags_outcome and options.get("errors") == "independent":
        notes.add(
            "The outcome's own earlier value is a term, whose least-squares slope is "
            'biased in a short panel (Nickell\'s bias). errors="spatial" corrects that.'
        )


def check_not_a_panel(shapes: gpd.GeoSeries) -> None:
    repeats = pd.Series(shapely.to_wkb(shapes.to_numpy()[~absent(shapes)])).value_counts()
    if len(repeats) > 1 and (repeats > 1).mean() > 0.9:
        raise ValueError(f"Nearly every shape is on several rows. {PANEL}")


def check_counted_once(
    reader: Reader, table: pd.DataFrame, shapes: gpd.GeoSeries, arguments: Mapping[str, Any]
) -> None:
    """Refuse an area whose values are repeated on each of its polygons, as after a join."""
    if not are_polygons(shapes.array):
        return
    terms = reader.terms
    parts = [part for each in terms.compositions.values() for part in each]
    read = reader.reads([terms.outcome, *factors_of(terms.terms), *parts])
    values = table[[name for name in read if name in table]].reset_index(drop=True)
    values[0] = 0 if arguments.get("time") is None else np.ravel(arguments["time"])
    values = values[arguments["y"].notna().to_numpy()]
    if not values.duplicated().any():
        return
    labels = table.select_dtypes(["object", "string", "category"])
    for name in (*labels, *table.select_dtypes("integer")):
        rows = values.assign(**{"": table[name].astype(str).to_numpy()[values.index]})
        again = rows.duplicated(["", 0])
        if name in read or rows[""].nunique() < _FEWEST_IDS:
            continue
        if again.any() and again.equals(rows.duplicated()):
            rows[1] = shapely.to_wkb(shapes.to_numpy()[rows.index])
            if len(ids := rows[""][again & ~rows.duplicated()].unique()):
                raise ValueError(
                    f"{name} {first_few(ids)} stands on several shapes with the same "
                    "values, which would each be counted. Make them one row first, as with "
                    f"gdf.dissolve({name!r})."
                )
