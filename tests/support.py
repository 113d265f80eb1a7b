"""A small problem with known regimes, and the steps that many tests repeat."""

import io
import os
import pickle
import subprocess
import sys
import warnings
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from libpysal.weights import Queen, W
from scipy.linalg import helmert

import spatial_fusion as sf
from spatial_fusion._data.build import build_design
from spatial_fusion._data.specification import Specification
from spatial_fusion._inference.analysis import Model
from spatial_fusion._support.messages import Notes

DATA = Path(__file__).parent / "data"
ROOT = Path(__file__).parent.parent
PARTS = ["low", "mid", "high"]
NAMES = ["<b>", "a_b%", "$x$", "収入 доход"]
METHODS = {
    "refined": {},
    "paper": {"method": "paper", "r": 2, "tol": 0.05},
    "spatial": {"model": sf.SpatialFusion, "r": 2},
}
STATE_LINKS = [("02", "53"), ("15", "06")]


def toy(side=8, seed=0, noise=0.1, bands=(0, 1)):
    """Vertical bands of a square grid, keyed by zero-padded codes."""
    rng = np.random.default_rng(seed)
    row, column = np.divmod(np.arange(side * side), side)
    index = pd.Index([f"{1001 + 2 * k:05d}" for k in range(side * side)], name="fips")
    cells = shapely.box(column - 100, row + 30, column - 99, row + 31)
    gdf = gpd.GeoDataFrame(index=index, geometry=cells, crs=4326)
    regimes = np.array(bands)[column * len(bands) // side]
    counts = rng.integers(20, 1000, (len(gdf), 3))
    composition = pd.DataFrame(counts / counts.sum(axis=1, keepdims=True), index, PARTS)
    x = pd.DataFrame(rng.uniform(size=(len(gdf), 2)), index, ["a", "b"])
    slopes = np.array([[1.0, 1.0], [-1.0, -0.5], [2.5, -2.0]])[regimes]
    y = (slopes * coordinates(composition)).sum(axis=1) + x.sum(axis=1) + 3
    return SimpleNamespace(
        y=(y + noise * rng.normal(size=len(gdf))).rename("copd"),
        x=x,
        w=Queen.from_dataframe(gdf, use_index=True),
        composition=composition,
        geometry=gdf,
        regimes=regimes,
    )


def coordinates(composition):
    """Centred Helmert coordinates, computed without the package."""
    logs = np.log(np.asarray(composition) / np.sum(np.asarray(composition), 1)[:, None])
    return (logs - logs.mean(axis=0)) @ helmert(logs.shape[1]).T


def arguments(data, **changes):
    return {
        "y": data.y,
        "x": data.x,
        "w": data.w,
        "composition": data.composition,
        **changes,
    }


@contextmanager
def allowing(*categories):
    with warnings.catch_warnings():
        for category in categories:
            warnings.simplefilter("ignore", category)
        yield


def fit(data, model=sf.FusionRegimes, **changes):
    """Fit, passing over the two warnings that depend on the luck of a sample."""
    with allowing(sf.WeakRegimesWarning, sf.ConvergenceWarning):
        return model(**arguments(data, **changes))


def with_value(table, rows, value, column=None):
    """A copy of a Series or frame with ``value`` at these positions."""
    changed = table.astype(object if isinstance(value, str) else float)
    if column is None:
        changed.iloc[rows] = value
    else:
        changed.iloc[rows, changed.columns.get_loc(column)] = value
    return changed


def words(text):
    return " ".join(text.split())


def python(*arguments, env=(), **options):
    return subprocess.run(
        [sys.executable, *arguments],
        capture_output=True,
        env={**os.environ, **dict(env)},
        timeout=280,
        **options,
    )


def cut_off(w, *pieces):
    piece = {unit: k for k, units in enumerate(pieces) for unit in units}
    neighbours = {
        i: [j for j in js if piece.get(i) == piece.get(j)] for i, js in w.neighbors.items()
    }
    return W(neighbours, id_order=w.id_order, silence_warnings=True)


def oddly_named(data, **options):
    return fit(
        data,
        y=data.y.rename("<i>$y$"),
        x=data.x.set_axis([NAMES[3], "`${z}`\\"], axis=1),
        composition=data.composition.set_axis(NAMES[:3], axis=1),
        **options,
    )


class PlainUnpickler(pickle.Unpickler):
    """Opens only what names NumPy, the standard library and our public classes."""

    def find_class(self, module, name):
        assert module.split(".")[0] in ("numpy", "builtins", "datetime") or (
            module.startswith("spatial_fusion") and "._" not in module
        ), f"{module}.{name}"
        return super().find_class(module, name)


def through_plain_pickle(value):
    return PlainUnpickler(io.BytesIO(pickle.dumps(value))).load()


def spatial(data, **changes):
    with allowing(sf.WeakRegimesWarning):
        return sf.SpatialFusion(**arguments(data, **changes))


def internals(data, *, curvature=True, errors="spatial", **changes):
    """The fit with constant slopes that a spatial fit of these data starts from."""
    given = arguments(data, **changes)
    tables = [given.pop(name) for name in ("y", "x", "w")]
    design = build_design(*tables, Specification(**given), Notes())
    return Model(errors=errors, curvature=curvature).start(design)


def stacked(data, years=4, seed=0, phi=0.0):
    """A long table of the toy problem, with a lasting effect and serial errors."""
    rng, n = np.random.default_rng(seed), len(data.y)
    shocks = [rng.normal(size=n)]
    for _ in range(years - 1):
        shocks.append(phi * shocks[-1] + np.sqrt(1 - phi**2) * rng.normal(size=n))
    lasting, one = 0.3 * rng.normal(size=n), data.geometry.join([data.x, data.composition])
    tables = [
        one.assign(year=2000 + k, copd=data.y + lasting + k + 0.3 * shocks[k])
        for k in range(years)
    ]
    return pd.concat(tables).reset_index()


def in_long(table, data):
    return {
        "y": table["copd"],
        "x": table[["a", "b"]],
        "composition": table[PARTS],
        "unit": table["fips"],
        "time": table["year"],
        "w": data.w,
    }
