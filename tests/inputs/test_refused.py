"""Input that is refused, by every entry that takes data, before any solving."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from support import arguments, with_value

import spatial_fusion as sf

ENTRIES = {
    "refined": sf.FusionRegimes,
    "paper": partial(sf.FusionRegimes, method="paper"),
    "spatial": sf.SpatialFusion,
    "compare": sf.compare,
    "reference": partial(sf.reference.solve_lasso, r=1, lam=1),
}


@pytest.fixture(autouse=True)
def no_solving(monkeypatch):
    monkeypatch.setattr(
        "spatial_fusion.spatial.Procedure", lambda *_: pytest.fail("solved")
    )
    monkeypatch.setattr(
        "spatial_fusion.model.find_regimes", lambda *_: pytest.fail("solved")
    )


def indexed(d, index):
    return {k: getattr(d, k).set_axis(index) for k in ("y", "x", "composition")}


def in_x(value):
    return lambda d: {"x": with_value(d.x, [1], value, "a")}


def column(values):
    return lambda d: {"x": d.x.assign(c=np.resize(values, 64))}


def part(**columns):
    return lambda d: {"composition": d.composition.assign(**columns)}


REFUSED = {
    "NaN y": (lambda d: {"y": with_value(d.y, [1], np.nan)}, "'copd'.*'01003'.*\"drop\""),
    "inf x": (in_x(np.inf), "x column 'a' at ids '01003'.*missing=\"drop\""),
    "masked y": (lambda d: {"y": np.ma.array(d.y, mask=d.y == d.y.iloc[1])}, "'01003'"),
    "NA part": (
        lambda d: {
            "composition": with_value(d.composition, [1], None, "low").astype("Float64")
        },
        "composition column 'low' at ids '01003'",
    ),
    "NaN weight": (lambda d: {"sample_weight": d.y * np.nan}, "sample_weight.*59 more"),
    "negative weight": (lambda d: {"sample_weight": -d.x["a"]}, "sample_weight.*negative"),
    "negative share": (
        lambda d: {
            "composition": with_value(d.composition, [1], -666666666, "mid"),
            "missing": "drop",
        },
        "'mid' holds -666666666 at ids '01003'",
    ),
    "census code in float32": (
        lambda d: {"x": with_value(d.x, [1], -999999999, "a").astype("float32")},
        "'a' holds -1000000000 at ids '01003'.*no data",
    ),
    "stacked years": (
        lambda d: {k: pd.concat([getattr(d, k)] * 3) for k in ("y", "x", "composition")},
        "look like a panel.*unit= and time=",
    ),
    "stacked years, numbered anew": (
        lambda d: {
            "y": np.tile(d.y, 3),
            "x": None,
            "composition": np.tile(d.composition, (3, 1)),
        },
        "192 rows and w has 64.*look like a panel",
    ),
    "census code": (in_x(-666666666), "'a' holds -666666666 at ids '01003'.*no data"),
    "row of zeros": (
        lambda d: {"composition": with_value(d.composition, [1], 0)},
        "zero in every column.*'01003'",
    ),
    "empty part": (part(none=0), "'none' is zero everywhere"),
    "one part": (lambda d: {"composition": d.composition["low"]}, "at least two parts"),
    **{
        f"replacement {value}": (
            lambda _, v=value: {"zero_replacement": v},
            f"zero_replacement.*{value}",
        )
        for value in (0, -0.01, 0.5, np.nan)
    },
    **{
        f"text {text}": (in_x(text), f"'a'.*{shown}.*'01003'")
        for text, shown in [
            ("12,5",) * 2,
            ("12%",) * 2,
            ("1,234",) * 2,
            ("(X)", r"\(X\)"),
            ("<5",) * 2,
        ]
    },
    "all decimal commas": (column(["12,5", "7,1"]), "'c'.*'12,5'.*decimal="),
    "all percentages": (column(["12%", "7%"]), "'c'.*'12%'"),
    "text y": (lambda d: {"y": with_value(d.y, [1], "N/A")}, "y column 'copd'.*'N/A'"),
    "mixed labels": (column(["1", "4/5N"]), r"'c'.*4/5N.*astype\(\"category\"\)"),
    "padded codes": (
        column(["01", "06", "48"]),
        r"'c'.*zero-padded.*astype\(\"category\"\)",
    ),
    "names": (lambda d: {"x": d.x.assign(c="county " + d.x.index)}, "'c' has 64 different"),
    "geometry": (lambda d: {"x": d.geometry.join(d.x)}, "'geometry' holds geometries"),
    "dates": (column(np.array(["2020", "2021"], "datetime64[s]")), "'c' has type datetime"),
    "all dummies": (
        lambda d: {"x": d.x.assign(east=d.regimes, west=1 - d.regimes)},
        "collinear.*'east', 'west'",
    ),
    "copied column": (
        lambda d: {"x": d.x.assign(c=3 * d.x["b"] + 1)},
        "collinear.*'b', 'c'",
    ),
    "constant column": (column([7]), "'c' is constant"),
    "fixed ratio": (part(twin=lambda c: 0.4 * c["mid"]), "'mid', 'twin'.*fixed ratio"),
    "shares in x": (
        lambda d: {"x": (100 * d.composition).round(1), "composition": None},
        "'low', 'mid', 'high'.*composition=",
    ),
    "total": (part(total=1.0), "'total' is the total of"),
    "rounded total": (
        lambda d: {"composition": (100 * d.composition).round(1).assign(total=100)},
        "'total' is the total of",
    ),
    "subtotal": (part(lower=lambda c: c["low"] + c["mid"]), "'lower'.*of 'low', 'mid'"),
    "repeated name": (lambda d: {"x": d.x[["a", "a"]]}, "more than one column called 'a'"),
    "y in x": (lambda d: {"x": d.x.assign(c=d.y)}, "exact linear function of 'c',"),
    "short x": (lambda d: {"x": d.x[1:]}, "y has 64, x has 63"),
    "short data": (
        lambda d: {"y": d.y[1:], "x": None, "composition": d.composition[1:]},
        "63 rows and w has 64. Only in w: '01001'",
    ),
    "duplicate ids": (
        lambda d: indexed(d, ["01001", *d.y.index[:-1]]),
        "duplicate ids: '01001'",
    ),
    "missing id": (lambda d: indexed(d, [None, *d.y.index[1:]]), "missing id"),
    "other ids": (
        lambda d: indexed(d, d.y.index.astype(int) + 1),
        "data: 1002.*w: '01001'",
    ),
    "sorted frame": (
        lambda d: {**indexed(d, np.arange(64)[::-1]), "w": d.w.sparse},
        "Positions and labels disagree.*sort_index.*reset_index",
    ),
    "x reordered": (lambda d: {"x": d.x[::-1]}, "y and x have different indexes"),
    "composition reset": (
        lambda d: {"composition": d.composition.reset_index(drop=True)},
        "y and composition have different indexes",
    ),
    "weights reordered": (
        lambda d: {"sample_weight": d.x["a"][::-1]},
        "y and sample_weight",
    ),
    "constant y": (lambda d: {"y": 0 * d.y + 0.1}, "is constant"),
    "few rows": (
        lambda d: {"y": with_value(d.y, slice(5, None), np.nan), "missing": "drop"},
        "Too few rows: 5",
    ),
    "two outcomes": (lambda d: {"y": d.x}, "y must be one column.*'a', 'b'"),
    "y by name": (lambda _: {"y": "copd"}, r"df\[\.\.\.\]"),
    "dense w": (lambda d: {"w": d.w.full()[0]}, "w must be a libpysal W or Graph"),
    "empty w": (lambda _: {"w": sparse.csr_array((64, 64))}, "links no two units"),
    "flat links": (lambda _: {"links": ("01001", "01003")}, "list of id pairs"),
    "unknown link": (lambda _: {"links": [("01001", "99")]}, "unknown ids: '99'"),
    "unknown column": (lambda _: {"cols2regi": ["z"]}, "'z'.*'a', 'b'"),
    "short booleans": (lambda _: {"cols2regi": [True]}, "1 boolean.*2 columns"),
    "missing option": (lambda _: {"missing": "dropna"}, "'raise', 'drop'"),
    "scheme option": (lambda _: {"scheme": "adjacent"}, "Did you mean 'adjacency'"),
    "constant option": (lambda _: {"constant_regi": "all"}, "'one', 'many'"),
    "nothing varies": (
        lambda _: {"composition": None, "cols2regi": [], "constant_regi": "one"},
        "Nothing varies",
    ),
}


def renamed(w):
    w.remap_ids([unit.lstrip("0") for unit in w.id_order])
    return w


@pytest.mark.parametrize("case", REFUSED)
def test_refused_by_every_entry(data, case):
    change, message = REFUSED[case]
    given = arguments(data, **change(data))
    for entry in ENTRIES.values():
        with pytest.raises((ValueError, TypeError), match=message):
            entry(**given)


@pytest.mark.parametrize(
    "option, value, message",
    [
        ("method", "Paper", "'refined', 'paper'"),
        ("penalty", "ridge", "'mcp', 'scad', 'lasso'"),
        ("omega_scales", "lam", "'lambda', 'penalty'"),
        ("gamma", 1, "exceed 1"),
        ("lam", [1, -1], "positive"),
        ("r", "auto", "positive"),
        ("r", [], "empty"),
        ("n_regimes", 2.5, "whole number"),
        ("min_size", 0, "at least 1"),
        ("tol", np.nan, "positive"),
        ("max_memory", "4GB", "positive"),
        ("n_jobs", 0, "-1 for all"),
        ("seed", None, "whole number"),
        ("spat_diag", "no", "True or False"),
        ("name_x", ["only"], "2 distinct names"),
    ],
)
def test_bad_options(data, option, value, message):
    for model in (sf.FusionRegimes, sf.SpatialFusion)[: 1 if option == "method" else 2]:
        with pytest.raises((ValueError, TypeError), match=f"{option}.*{message}"):
            model(**arguments(data), **{option: value})


@pytest.mark.parametrize("picture", ["plot", "plot_params", "plot_membership", "explore"])
def test_maps_refuse_shapes_that_do_not_line_up(model, data, picture):
    draw, gdf = getattr(model, picture), data.geometry
    with pytest.raises(ValueError, match="fit: '01001'.*gdf: 1002"):
        draw(gdf.set_axis(gdf.index.astype(int) + 1))
    with pytest.raises(TypeError, match="must be a GeoDataFrame"):
        draw(pd.DataFrame(gdf))
