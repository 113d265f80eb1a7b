"""A formula and its table as the arguments of a fit."""

from collections.abc import Mapping
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from libpysal.weights import WSP
from scipy import sparse

from ..._model.families import FAMILIES
from ..._support.checks import check_choice
from ..._support.messages import Notes
from ..geography.coordinates import checked_shapes, points_from
from ..geography.geometry import absent, unit_shapes
from ..geography.layout import read_layout
from ..geography.neighbours import build_graph, is_recipe
from ..groups import Sloped
from ..read.codes import Codes
from ..read.columns import as_frame, lacking
from ..read.labels import as_ids, check_no_near_twins, merged
from ..source import Source, read_table
from . import review
from .outcome_scale import shift_of
from .parsing import SPECIAL, Terms, factors_of
from .reader import Reader
from .scope import copy_of, storable

_COLUMN_OPTIONS = (
    "sample_weight",
    "exposure",
    "offset",
    "outcome_se",
    "unit",
    "time",
    "regions",
    "regimes_of",
)


def read_source(
    formula: str,
    data: Any,
    w: Any,
    options: Mapping[str, Any],
    scope: Mapping[str, Any],
    notes: Notes,
) -> tuple[dict[str, Any], Source]:
    """The arguments of the fit that the formula describes, and what to keep of them."""
    table, shapes = read_table(data)
    formula, options = _with_groups(formula, table, options)
    shadowed = [name for name in SPECIAL if callable(scope.get(name))]
    terms, whole = Terms(formula, table.columns, shadowed), options.get("regimes_of")
    if isinstance(whole, str) and [whole] not in terms.groups:  # new places then have it
        _check_columns([whole], table, "regimes_of")
        terms = Terms(formula := f"{formula} + (1 | `{whole}`)", table.columns, shadowed)
    named = {k: v for k in _COLUMN_OPTIONS if isinstance(v := options.get(k), str)}
    for option, name in named.items():
        _check_columns([name], table, option)
    codes = Codes.of(options.get("missing_values"), options.get("real_values"))
    reader = Reader(terms, scope, table, named, codes, None, options.get("max_memory"))
    # Every name is checked first, so that a misspelling is the first thing reported.
    Reader(terms, scope, table, named, codes).reads([terms.outcome])
    reader.reads([*factors_of(terms.terms), *reader.predictors])
    needed = tuple(reader.variables)
    options |= {option: reader.option(option) for option in named}
    arguments = _model_arguments(reader, table, options, notes)

    coords = options.get("coords")
    pair = tuple(coords) if coords is not None and _names_columns(coords) else ()
    shapes = None if shapes is None else checked_shapes(shapes, codes)
    if pair:
        _check_columns(pair, table, "coords")
        coords = checked_shapes(points_from(table, pair, codes, notes), codes)
        shapes = coords if shapes is None else shapes
    elif coords is None and shapes is not None and not absent(shapes).all():
        coords = shapes
    arguments |= {"coords": coords} | _graph_arguments(shapes, w, arguments, notes)
    if shapes is not None:
        review.check_counted_once(reader, table, shapes, arguments)

    kept = reader.kept_variables(needed)
    source = Source(
        formula,
        terms.columns_named(),
        {text: storable(value) for text, value in kept.items()},
        reader.kept_table(),
        named,
        _weights(arguments, named, len(table)),
        None if shapes is None else shapely.to_wkb(shapes.to_numpy()),
        None if shapes is None or shapes.crs is None else shapes.crs.to_wkt(),
        needed,
        reader.computed(),
        coords is shapes,
        pair,
        codes,
        terms.absorbed,
        shift_of(terms, reader.constant),
        reader.timeline,
        knows_rows=True,
    )
    vars(source)["table"] = table.copy()
    # Until it is stored, the fit can call whatever the formula could.
    vars(source)["variables"] = {text: copy_of(value) for text, value in kept.items()}
    return arguments, source


def _names_columns(given: Any) -> bool:
    return isinstance(given, list | tuple) and all(isinstance(c, str) for c in given)


def _check_columns(names: Any, table: pd.DataFrame, option: str) -> None:
    for name in (name for name in names if name not in table):
        raise lacking(name, table.columns, f"{option} names")


def _with_groups(
    formula: str, table: pd.DataFrame, options: Mapping[str, Any]
) -> tuple[str, dict[str, Any]]:
    """Move the groups that are named as an option into the formula."""
    groups = options.get("groups")
    names: Any = [groups] if isinstance(groups, str) else groups
    if not _names_columns(names):
        return formula, dict(options)
    _check_columns(names, table, "groups")
    formula += "".join(f" + (1 | `{name}`)" for name in names)
    return formula, {**options, "groups": None}


def _model_arguments(
    reader: Reader, table: pd.DataFrame, options: dict[str, Any], notes: Notes
) -> dict[str, Any]:
    terms = reader.terms
    if taken := [n for n in ("composition", "cols2regi", "name_x") if n in options]:
        raise TypeError(
            f"With a formula, {taken[0]} is not used. Write shares(...) and vary(...) in "
            "the formula."
        )
    check_choice("family", family := options.get("family", "gaussian"), FAMILIES)
    if terms.trials and not FAMILIES[family].takes_trials:
        raise ValueError('cbind(successes, failures) needs family="binomial".')
    if options.get("outcome_se") is not None and not terms.column(terms.outcome):
        raise ValueError(
            "The formula transforms the outcome, so it is not clear on which scale "
            "outcome_se is. Make columns of the transformed outcome and of its error."
        )
    review.check_operators(reader)
    for name in {*reader.reads(factors_of(terms.terms), "factor"), *sum(terms.groups, [])}:
        check_no_near_twins(table.get(name, pd.Series(dtype=float)))
    outcome = [terms.outcome] * (not terms.column(terms.outcome))
    complete = options.get("missing") != "drop"
    reader.review([*outcome, *reader.predictors], table, complete=complete)
    review.absorb_main_effects(reader, options, notes)
    x, varying = reader.covariates()
    found = {
        "y": reader.values(terms.outcome),
        "x": x,
        "composition": reader.composition(),
        "cols2regi": varying,
        "curvature": reader.curvature(options.get("curvature", True)),
        "slx_lags": reader.spillovers(options.get("slx_lags", 0)),
    }
    written = {
        "groups": reader.groups(),
        "exposure": reader.trials(),
        "offset": reader.offset(),
    }
    for name, values in written.items():
        if values is not None and options.get(name) is not None:
            raise ValueError(f"The formula gives the {name} already. Leave {name}= out.")
        found[name] = options.get(name) if values is None else values
    if any(terms.random_slopes.values()):
        found["groups"] = Sloped(found["groups"], reader.random_slopes())
    review.check_expressions(reader, options, notes)
    # The codes are gone from the table, and a transform may give any number.
    return options | found | {"missing_values": None}


def _weights(arguments: dict[str, Any], named: dict[str, str], n: int) -> Any:
    if "sample_weight" not in named:
        return np.ones(n)
    return np.array(pd.to_numeric(arguments["sample_weight"], errors="coerce"), float)


def _graph_arguments(
    shapes: gpd.GeoSeries | None, w: Any, arguments: dict[str, Any], notes: Notes
) -> dict[str, Any]:
    """``w`` as given, or built from the shapes."""
    index, unit = arguments["y"].index, arguments.get("unit")
    if unit is not None:
        unit = merged(as_frame(unit, "unit", "unit").iloc[:, 0])
        if len(unit) != len(index):
            raise ValueError(
                f"unit has {len(unit):,} rows and data has {len(index):,}. Name a column."
            )
    if not is_recipe(w):
        if shapes is not None and arguments.get("coords") is False:
            # The fit will not see the shapes, so they are set against w here.
            limit, align = arguments.get("max_memory"), arguments.get("align")
            read_layout(w, index, unit, shapes, align, Codes(), Notes(), limit)
        return {"w": w}
    if shapes is None:
        raise TypeError(
            "data has no geometry to find neighbours from. Pass a GeoDataFrame (after a "
            "join, keep it on the left), the coordinates' columns as coords, or a libpysal "
            "graph as w."
        )
    if unit is None:
        review.check_not_a_panel(shapes)
        graph, name = build_graph(shapes, as_ids(index), w, notes)
    else:
        owner, labels = pd.factorize(unit, sort=True)
        ids = as_ids(labels)
        shapes = unit_shapes(shapes[owner >= 0], owner[owner >= 0], len(ids))
        graph, name = build_graph(shapes, ids, w, notes)
        graph = WSP(sparse.csr_matrix(graph), ids.tolist())
    return {"w": graph, "align": "position", "name_w": arguments.get("name_w") or name}
