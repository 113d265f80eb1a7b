"""The paper's data-generating process."""

from dataclasses import dataclass
from functools import cache

import geopandas as gpd
import numpy as np
import pandas as pd
from libpysal.weights import Queen, W
from scipy import sparse

from .._data.geography.graph import as_w, read_graph, with_links
from .._support.checks import check_count, check_positive
from ..composition import closure, part_coefficients, to_helmert
from ..datasets import load_design

MAPS = ("states", "texas", "lattice")
_STATE_LINKS = [("02", "53"), ("15", "06")]  # Alaska-Washington, Hawaii-California
_PARTS = ["part1", "part2", "part3"]


@dataclass(frozen=True, repr=False)
class Sample:
    """Simulated data and the truth behind them.

    Attributes
    ----------
    y : Series
        The outcome.
    x, composition : DataFrame
        Two global covariates, and three shares.
    w : W
        Queen contiguity, with Alaska and Hawaii linked to the mainland.
    geometry : GeoSeries
        The units' shapes.
    regimes : Series
        The true regimes.
    params : DataFrame
        The true coefficient of each part at each unit.
    global_params : Series
        The true coefficients of ``x``.
    """

    y: pd.Series
    x: pd.DataFrame
    composition: pd.DataFrame
    w: W
    geometry: gpd.GeoSeries
    regimes: pd.Series
    params: pd.DataFrame
    global_params: pd.Series


@cache
def _layout(name: str) -> tuple[gpd.GeoDataFrame, sparse.csr_array]:
    gdf = load_design(name)
    adjacency, ids = read_graph(
        Queen.from_dataframe(gdf, use_index=True, silence_warnings=True)
    )
    return gdf, with_links(adjacency, ids, _STATE_LINKS if "02" in ids else None)


def designs_of(name: str) -> list[int]:
    return [
        int(column.removeprefix("design"))
        for column in _layout(name)[0].filter(like="design")
    ]


def simulate(
    name: str, design: int = 1, *, seed: int = 0, noise_variance: float = 0.1
) -> Sample:
    """Draw one sample from the paper's data-generating process.

    Three uniform parts are closed, and two uniform covariates have coefficient 1. Regime k
    of K has both Helmert coefficients equal to 1 + 1.5 (k - (K - 1) / 2) / sqrt(2).

    Parameters
    ----------
    name : {"states", "texas", "lattice"}
        The map.
    design : int, default 1
        Which true partition: 1 to 4, or 1 on the lattice.
    seed : int, default 0
        The same seed gives the same sample.
    noise_variance : float, default 0.1
        The variance of the normal errors.

    Returns
    -------
    Sample
    """
    check_count("seed", seed, least=0)
    check_positive("noise_variance", noise_variance)
    if design not in designs_of(name):
        raise ValueError(
            f"design must be one of {designs_of(name)} for {name!r}; got {design!r}."
        )
    gdf, adjacency = _layout(name)
    regimes = gdf[f"design{design}"].rename("regime").copy()
    rng = np.random.default_rng([seed, int(design), len(gdf)])
    composition = closure(pd.DataFrame(rng.uniform(size=(len(gdf), 3)), gdf.index, _PARTS))
    x = pd.DataFrame(rng.uniform(size=(len(gdf), 2)), gdf.index, ["x1", "x2"])
    slope = 1 + 1.5 * (regimes - regimes.max() / 2) / np.sqrt(2)
    y = slope * to_helmert(composition, centre=True).sum(axis=1) + x.sum(axis=1)
    y += rng.normal(scale=np.sqrt(noise_variance), size=len(gdf))
    return Sample(
        y.rename("y"),
        x,
        composition,
        as_w(adjacency, gdf.index),
        gdf.geometry.copy(),
        regimes,
        part_coefficients(pd.DataFrame({1: slope, 2: slope}), _PARTS),
        pd.Series(1.0, x.columns),
    )
