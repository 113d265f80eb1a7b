"""What the second release gives through ``fit``, ``SpatialFusion`` and the command.

``python tests/released_2.py FOLDER`` stores it, with pickles. Do that once for a release,
and never over an earlier release's folder.

Least squares, GLMs and stored fits are held to their numbers. A better model may change a
default fit's, so that is held to its names and types.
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
from released import plain
from support import allowing, arguments, stacked, toy

import spatial_fusion as sf
from spatial_fusion._cli.main import MODEL_FLAGS, main

ATTRIBUTES = """pattern family clusters nr params params_se regime_params global_params
    coef_table output ratios rates membership regimes regimes_set spatial_effect
    spatial_effect_se used y predy u betas std_err z_stat vm n k kr kf mean_y std_y pr2
    logll aic schwarz name_x name_y title"""
SEARCH = "regime_test regions_test evidence varies path r lam"
PLAIN = {"errors": "independent", "curvature": False}
SHARES = "shares(low, mid, high)"
FORMULAS = {
    "gaussian": (f"copd ~ a + b + {SHARES}", {"sample_weight": "people"}),
    "poisson": ("deaths ~ a + b", {"family": "poisson", "exposure": "people"}),
    "binomial": ("deaths ~ vary(a) + kind", {"family": "binomial", "exposure": "people"}),
    "labels": ("ill ~ a", {"family": "binomial"}),
    "panel": (f"copd ~ a + {SHARES}", {"unit": "fips", "time": "year"}),
    "transforms": (
        "np.log(copd + 9) ~ vary(scale(a)) + poly(b, 2) + low:kind + mid:C(rooms // 2)"
        " + np.log(people) + I(kind.map(worth) * b**3) + C(state.str[:1])"
        " + shares(low, I(mid + high))",
        {"missing": "drop"},
    ),
}


def table(name=""):
    data, rng = toy(side=7, noise=0.3), np.random.default_rng(2)
    if name == "panel":
        gdf = stacked(data, years=3, phi=0.5)
        return gdf.assign(half=gdf.bounds["minx"] > -97)
    gdf = data.geometry.join([data.y, data.x, data.composition])
    people = rng.integers(500, 5000, 49)
    return gdf.assign(
        people=people,
        deaths=rng.binomial(people, 0.01 * np.exp(gdf["a"] * data.regimes)),
        ill=np.where(rng.uniform(size=49) < gdf["a"], "yes", "no"),
        kind=rng.choice(["farm", "town"], 49),
        state=rng.choice(["01", "12", "13"], 49),
        rooms=rng.integers(2, 8, 49),
        half=data.regimes,
        b=gdf["b"].mask((np.arange(49) == 3) & (name == "transforms")),
    )


def fitted(name, **more):
    formula, options = FORMULAS[name]
    worth = {"farm": 1.0, "town": 2.5}  # noqa: F841
    with allowing(sf.SpatialFusionWarning):
        return sf.fit(formula, table(name), regions="half", **options, **more)


def new_places(name):
    """Polygons across borders, and points within and beside the map."""
    some = table(name).iloc[[5, 20, 30, 48]].reset_index(drop=True)
    shapes = [
        *some.translate(0.3, 0.4)[:2],
        *gpd.points_from_xy([-96.5, -92.7], [33.3] * 2),
    ]
    return some.assign(a=some["a"] / 2).set_geometry(shapes, crs=4326)


def of_fit(m, name, attributes=ATTRIBUTES):
    with allowing(sf.SpatialFusionWarning):
        found = {
            **{each: getattr(m, each) for each in attributes.split()},
            "rows": m.to_frame(),
            "units": m.to_frame("unit"),
            "interval": m.predict_interval(level=0.9),
        }
        if name is not None:
            found["new"] = m.predict_interval(new_places(name))
    return plain(found)


def of_stored(m, name):
    others = {each: of_fit(m.as_pattern(each), name) for each in m.evidence.index}
    return {"auto": of_fit(m, name, f"{ATTRIBUTES} {SEARCH}"), **others}


def kind_of(value):
    if isinstance(value, pd.DataFrame):
        return {str(name): value[name].dtype.kind in "iuf" for name in value}
    kinds = (pd.Series, np.ndarray, sf.RegimeTest, str, list, int, float, type(None))
    return next(kind.__name__ for kind in kinds if isinstance(value, kind))


def names():
    """Of a default fit with constant slopes, so that no search decides the columns."""
    m = fitted("poisson", pattern="constant")
    methods = [n for n, _ in inspect.getmembers(type(m), inspect.isfunction) if n[0] != "_"]
    calls = {"fit": sf.fit, "SpatialFusion": type(m), **{n: getattr(m, n) for n in methods}}
    return {
        "attributes": {n: kind_of(getattr(m, n)) for n in f"{ATTRIBUTES} {SEARCH}".split()},
        "frame": kind_of(m.to_frame()),
        "arguments": {
            name: {k: repr(v.default) for k, v in inspect.signature(f).parameters.items()}
            for name, f in calls.items()
        },
        "flags": dict.fromkeys(MODEL_FLAGS, True),
        "package": dict.fromkeys(sf.__all__, True),
    }


def arrays():
    data = toy(side=7, noise=0.3)
    m = sf.SpatialFusion(**arguments(data), pattern="constant", **PLAIN)
    return {
        **of_fit(m, None),
        "what if": m.predict(data.x + 1),
        "substitution": m.substitution_effect("low", "high"),
    }


def command():
    flags = "--join t.csv --on fips --family poisson --exposure people --pattern constant"
    flags += " --errors independent --no-curvature --out out"
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        table()[["geometry"]].to_file("map.gpkg")
        table().drop(columns="geometry")[::-1].to_csv("t.csv", sep=";", decimal=",")
        status = main(["fit", "map.gpkg", "deaths ~ a + kind", *flags.split()])
        return {
            "status": status,
            "files": {file.name: True for file in Path("out").iterdir()},
            "layer": gpd.read_file("out/results.gpkg").drop(columns="geometry"),
        }


def exact(name):
    m = fitted(name, pattern="constant", **PLAIN)
    return {"constant": of_fit(m, name), "regions": of_fit(m.as_pattern("regions"), name)}


CASES = {"names": names, "arrays": arrays, "command": command}


def result(name):
    with allowing(sf.SpatialFusionWarning):
        return plain(CASES[name]() if name in CASES else exact(name))


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    found = {name: result(name) for name in (*CASES, *FORMULAS)}
    for name in FORMULAS:
        m = fitted(name)
        found[f"stored {name}"] = of_stored(m, name)
        (folder / f"{name}.pickle.gz").write_bytes(gzip.compress(pickle.dumps(m), mtime=0))
    text = json.dumps(found)
    (folder / "results.json.gz").write_bytes(gzip.compress(text.encode(), mtime=0))
