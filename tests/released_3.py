"""What the third release gives: curves, groups, mixed patterns, counts, panels and lags.

``python tests/released_3.py FOLDER`` stores it, with pickles. Do that once for a release,
and never over an earlier release's folder.

Least squares, GLMs, spreg's models and stored fits are held to their numbers. A better
model may change a default fit's, so that is held to its names and types.
"""

import contextlib
import gzip
import inspect
import io
import json
import pickle
import sys
import tempfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import released_2
from libpysal.weights import Queen
from released import of_model, plain
from released_2 import ATTRIBUTES, PLAIN, SEARCH, kind_of
from support import allowing, arguments, toy
from town import town

import spatial_fusion as sf
from spatial_fusion._cli.main import MODEL_FLAGS, main

TABLES = """patterns term_clusters level_test jumps components within_between time_test
    time_paths rho impacts marginal_effects marginal_effects_se"""
PANEL = {"unit": "ward", "time": "quarter"}
COUNTS = {"family": "poisson"}
FORMULAS = {
    "curves": ("np.log(bent) ~ age + s(dust) + linear(rooms) + shares('use_*')", {}),
    "groups": ("grouped ~ age + I(dust * rates.high) + (1 | district)", {}),
    "mixed": ("mixed ~ age + dust", {"regions": "half"}),
    "counts": ("ill ~ dust + spillover(dust) + offset(np.log(people))", COUNTS),
    "trials": ("cbind(ill, people - ill) ~ dust + use", {"family": "binomial"}),
    "panel": ("rent ~ age + dust + lag(dust)", {**PANEL, "missing": "drop"}),
    "dummies": ("rent ~ dust + C(ward)", PANEL),
    "fixed": ("rent ~ dust", {**PANEL, "unit_effects": "fixed"}),
    "lag": ("spread ~ age + dust", {"spatial_lag": True, "slx_lags": 1}),
}
# Those that are least squares, a GLM or one of spreg's models when the rest is off.
EXACT = ("curves", "counts", "trials", "panel", "fixed", "lag")
QUARTERS = ["2019Q3", "2019Q4", "2020Q1", "2020Q2", "2020Q3"]


def cross_section():
    gdf, rng = town(10, size=1000.0), np.random.default_rng(3)
    age, dust, error = (gdf[name] for name in ("age", "dust", "error"))
    parts = pd.DataFrame(rng.dirichlet([4, 3, 2], 100)).add_prefix("use_")
    district = gdf["east"] // 3 * 4 + gdf["north"] // 3
    links = Queen.from_dataframe(gdf, use_index=False).full()[0]
    multiplier = np.linalg.inv(np.eye(100) - 0.5 * links / links.sum(axis=1)[:, None])
    return gdf.join(parts).assign(
        bent=np.exp(np.sin(age / 2) + dust**2 / 3 + parts["use_0"] + error / 3),
        district=district,
        grouped=age + dust + rng.normal(size=16)[district] + error,
        half=np.where(gdf["east"] < 5, "west", "east"),
        mixed=age / 2 + np.where(gdf["east"] < 5, 2, -2) * dust + error,
        spread=multiplier @ (age - dust + error),
    )


def panel():
    """The last quarter is left out of the fit, to be forecast."""
    wards, rng = town(6, size=1000.0), np.random.default_rng(4)
    data = wards.loc[wards.index.repeat(5)].reset_index(drop=True)
    dust, step = rng.normal(size=180), data.index % 5
    rent = data["hilly"] + (2 + step / 4) * dust + step + rng.normal(0, 0.5, 180)
    return data.assign(dust=dust, rent=rent, quarter=np.array(QUARTERS)[step])


def is_panel(name):
    return "unit" in FORMULAS[name][1]


def fitted(name, **more):
    formula, options = FORMULAS[name]
    rates = pd.Series({"low": 1.0, "high": 2.0})  # noqa: F841
    data = panel().query("quarter != '2020Q3'") if is_panel(name) else cross_section()
    with allowing(sf.SpatialFusionWarning):
        return sf.fit(formula, data, **options, **more)


def new_rows(name):
    """A later period; or polygons across borders, and points within and beside the map."""
    if is_panel(name):
        return panel().query("quarter == '2020Q3'")[::5]
    some = cross_section().iloc[[5, 20, 30, 48]].reset_index(drop=True)
    points = gpd.points_from_xy([4200, 10_400], [3300] * 2)
    shapes = [*some.translate(300, 400)[:2], *points]
    return some.assign(dust=some["dust"] / 2).set_geometry(shapes, crs=some.crs)


def of_fit(m, name, attributes=ATTRIBUTES):
    found = released_2.of_fit(m, None, attributes)
    with allowing(sf.SpatialFusionWarning):
        found["new"] = m.predict_interval(new_rows(name))
    if is_panel(name):
        found["periods"] = m.to_frame("period")
    return plain(found)


def of_stored(m, name):
    found = of_fit(m, name, f"{ATTRIBUTES} {SEARCH} {TABLES}")
    found["effect"] = plain(m.effect("dust", [-1, 0, 1]) if name == "curves" else None)
    others = {each: of_fit(m.as_pattern(each), name) for each in m.evidence.index}
    return {"auto": found, **others}


def names():
    """Of a default fit with constant slopes, so that no search decides the columns."""
    m = fitted("panel", pattern="constant")
    calls = {"fit": sf.fit, "compare": sf.compare}
    for model in (sf.SpatialFusion, sf.FusionRegimes):
        methods = inspect.getmembers(model, inspect.isfunction)
        calls[model.__name__] = model
        calls |= {f"{model.__name__}.{n}": f for n, f in methods if n[0] != "_"}
    attributes = f"{ATTRIBUTES} {SEARCH} {TABLES}".split()
    return {
        "attributes": {n: kind_of(getattr(m, n)) for n in attributes},
        "frame": kind_of(m.to_frame("period")),
        "arguments": {
            name: {k: repr(v.default) for k, v in inspect.signature(f).parameters.items()}
            for name, f in calls.items()
        },
        "flags": dict.fromkeys(MODEL_FLAGS, True),
        "package": dict.fromkeys(sf.__all__, True),
    }


def command():
    """A panel from a workbook, twice into one folder."""
    flags = "--join t.xlsx --on ward --unit ward --time quarter --unit-effects fixed"
    flags += " --pattern constant --errors independent --no-curvature --out out"
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        town(6)[["ward", "geometry"]].to_file("map.gpkg")
        panel()[["ward", "quarter", "rent", "dust"]].to_excel("t.xlsx", index=False)
        words = ["fit", "map.gpkg", "rent ~ dust", *flags.split()]
        return {
            "status": [main(words), main(words)],
            "files": {file.name: True for file in Path("out").iterdir()},
            "layer": gpd.read_file("out/results.gpkg").drop(
                columns=["geometry", "id"], errors="ignore"
            ),
        }


def regimes():
    with allowing(sf.SpatialFusionWarning):
        return sf.FusionRegimes(**arguments(toy(noise=0.3)), cols2regi=["a"])


CASES = {"names": names, "command": command}


def result(name):
    with allowing(sf.SpatialFusionWarning):
        if name in CASES:
            return plain(CASES[name]())
        return of_fit(fitted(name, pattern="constant", **PLAIN), name)


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    found = {name: result(name) for name in (*CASES, *EXACT)}
    for name in (*FORMULAS, "regimes"):
        m = fitted(name) if name in FORMULAS else regimes()
        found[f"stored {name}"] = of_stored(m, name) if name in FORMULAS else of_model(m)
        (folder / f"{name}.pickle.gz").write_bytes(gzip.compress(pickle.dumps(m), mtime=0))
    text = json.dumps(found)
    (folder / "results.json.gz").write_bytes(gzip.compress(text.encode(), mtime=0))
