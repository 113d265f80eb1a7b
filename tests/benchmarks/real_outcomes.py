"""The larger real outcomes in ``SPATIAL_FUSION_DATA``, beside a made-up covariate."""

import os
from functools import cache
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from rival_scenarios import PLACEBOS
from scipy.spatial.distance import cdist
from spatial_scenarios import Problem, autoregressive, cells, unit

from spatial_fusion._data.geography.neighbours import build_graph
from spatial_fusion._support.messages import Notes

ANALYSES = Path(os.environ.get("SPATIAL_FUSION_DATA", ".")) / "analyses"
# Each one's outcome, and then its covariates.
COLUMNS = {
    "phoenix": ["log(inc)", "renter_rt", "hisp_rt", "log(pop_dens)"],
    "lakes": ["log(nitrogen)", "log(depth)", "lc_crops", "elevation"],
    "poland": ["duda", "turnout", "log(votes)"],
    "las_rosas": ["corn", "nitro"],
    "glasgow": ["log(observed / expected)", "jsa", "price", "pm10"],
}


def read(name):
    return gpd.read_parquet(ANALYSES / f"{name}.parquet")


@cache
def _outcome(name):
    gdf = read(name)
    gdf = (gdf[gdf["year"] == 2009] if name == "glasgow" else gdf).reset_index(drop=True)
    table = pd.DataFrame({each: gdf.eval(each) for each in COLUMNS[name]}, dtype=float)
    points = shapely.get_coordinates(shapely.centroid(gdf.geometry.array))
    points = (points - points.min(axis=0)) / np.ptp(points, axis=0).max()
    graph = build_graph(gdf.geometry, gdf.index, None, Notes())[0]
    return table.iloc[:, 0], table.iloc[:, 1:], graph, gdf.geometry, points


def made_up(kind, seed):
    """The column z has no effect."""
    rng = np.random.default_rng([seed, PLACEBOS.index(kind), 109])
    y, x, graph, shapes, points = _outcome([*COLUMNS][seed % len(COLUMNS)])
    z = {
        "independent": lambda: rng.normal(size=len(y)),
        "clustered": lambda: autoregressive(graph, 0.9, rng),
        "skewed": lambda: np.exp(autoregressive(graph, 0.9, rng)),
        "process": lambda: (
            np.linalg.cholesky(np.exp(-cdist(points, points) / 0.3) + 1e-6 * np.eye(len(y)))
            @ rng.normal(size=len(y))
        ),
        "distance": lambda: np.hypot(*(points - rng.choice(points)).T),
    }[kind]()
    options = {"cols2regi": ["z"], "align": "position"}
    return Problem(y, x.assign(z=unit(z)), graph, options, shapes, extra={"points": points})


def planted(seed):
    """The slope of z steps by 1.5 times the deviation that least squares leaves."""
    case = made_up(PLACEBOS[seed // len(COLUMNS) % 2], seed)
    columns = case.x.assign(one=1.0).to_numpy()
    left = case.y - columns @ np.linalg.lstsq(columns, case.y)[0]
    case.regimes = cells(case.extra["points"], 2, np.random.default_rng([seed, 113]))
    case.y = case.y + 1.5 * left.std() * case.regimes * case.x["z"]
    return case
