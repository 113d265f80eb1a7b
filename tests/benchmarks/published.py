"""Published data sets that come with R's sp and spData, and how each is usually fitted."""

import io
import os
import subprocess
from functools import cache
from pathlib import Path

import formulaic
import geopandas as gpd
import numpy as np
import pandas as pd
import spreg
from libpysal.weights import KNN

TABLE = """suppressMessages(library(sp))
data({name}, package = "{package}")
write.csv(as.data.frame({name}), row.names = FALSE)"""
TRACTS = 'cat(system.file("shapes/NY8_utm18.shp", package = "spData"))'
FORMULAS = {
    "lucas": "np.log(price) ~ age + np.log(TLA) + np.log(lotsize) + rooms",
    "elect80": "np.log(pc_turnout) ~ np.log(pc_college) + np.log(pc_homeownership)"
    " + np.log(pc_income)",
    "leukaemia": "Cases ~ PEXPOSURE + PCTAGE65P + PCTOWNHOME",
    "meuse": "np.log(zinc) ~ dist",
}


# Files in the folder "analyses" of SPATIAL_FUSION_DATA, each with its formula and options.
FILES = {
    "las_rosas": ("corn ~ nitro + I(nitro**2) + topo", {}),
    "pennsylvania": (
        "cases ~ C(age) + race + gender + smoking",
        {"family": "poisson", "exposure": "population", "unit": "county"},
    ),
    "glasgow": (
        "observed ~ offset(np.log(expected)) + jsa + price + pm10",
        {"family": "poisson", "unit": "IZ", "time": "year"},
    ),
    "cigarettes": (
        "np.log(sales) ~ np.log(price / cpi) + np.log(ndi / cpi)",
        {"unit": "state", "time": "year"},
    ),
    "poland": ("duda ~ types + turnout", {}),
    "phoenix": ("inc ~ white_rt + renter_rt", {"outcome_se": "inc_se"}),
    "lakes": ('np.log(nitrogen) ~ np.log(depth) + shares("lc_*")', {}),
}


def from_file(name):
    folder = Path(os.environ["SPATIAL_FUSION_DATA"]) / "analyses"
    gdf = gpd.read_parquet(folder / f"{name}.parquet")
    return gdf.eval("inc_se = inc_error / 1.645") if name == "phoenix" else gdf


def from_r(script, table=None):
    given = None if table is None else table.to_csv()
    text = subprocess.check_output(["Rscript", "-e", script], input=given, text=True)
    return pd.read_csv(io.StringIO(text))


def _points(name, package, x, y, crs):
    table = from_r(TABLE.format(name=name, package=package))
    return gpd.GeoDataFrame(table, geometry=gpd.points_from_xy(table[x], table[y]), crs=crs)


@cache
def lucas():
    return _points("house", "spData", "long", "lat", 2834)


@cache
def elect80():
    return _points("elect80", "spData", "long", "lat", 4326)


@cache
def meuse():
    return _points("meuse", "sp", "x", "y", 28992)


@cache
def leukaemia():
    return gpd.read_file(subprocess.check_output(["Rscript", "-e", TRACTS], text=True))


@cache
def usual_lag():
    """The election, its four nearest neighbours, and spreg's fit."""
    gdf = elect80()
    w = KNN.from_dataframe(gdf.to_crs(5070), k=4, silence_warnings=True)
    w.transform = "r"
    y, x = (np.asarray(each) for each in formulaic.model_matrix(FORMULAS["elect80"], gdf))
    return gdf, w, spreg.ML_Lag(y, x[:, 1:], w, method="LU")
