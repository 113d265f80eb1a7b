"""The data that ship inside the package."""

import gzip
import json
from importlib.resources import files

import geopandas as gpd
import pandas as pd
import shapely

from .._support.checks import check_choice

_DATA = files(__package__) / "data"
ALBERS_USA = 5070
REGIONS = {"states": "us_states", "texas": "texas_counties", "us_counties": "us_counties"}
_ALIASES = {stem: name for name, stem in REGIONS.items()}


def region_name(name: str, choices: tuple[str, ...] = tuple(REGIONS)) -> str:
    """The short name of a map, which may also be given by its file's stem."""
    name = _ALIASES.get(name, name) if isinstance(name, str) else name
    check_choice("name", name, choices)
    return name


def _table(stem: str) -> pd.DataFrame:
    with (_DATA / f"{stem}.csv").open(encoding="utf-8") as stream:
        return pd.read_csv(stream, dtype={"fips": str})


def load_boundaries(name: str) -> gpd.GeoDataFrame:
    """Load simplified 2016 US Census boundaries, for neighbours and maps.

    Parameters
    ----------
    name : {"states", "texas", "us_counties"}
        The 50 states and DC, the 254 Texas counties, or all 3,142 counties.

    Returns
    -------
    GeoDataFrame
        ``name`` and ``geometry`` in longitude and latitude, indexed by FIPS code as text.
    """
    packed = (_DATA / f"{REGIONS[region_name(name)]}.geojson.gz").read_bytes()
    features = json.loads(gzip.decompress(packed))
    frame = gpd.GeoDataFrame.from_features(features, crs=4326).set_index("fips")
    return frame[["name", "geometry"]]


def load_midwest() -> gpd.GeoDataFrame:
    """Load poverty and education for the 437 counties of IL, IN, MI, OH and WI.

    The figures are the US Census Bureau's (1990), by way of plotnine's ``midwest`` table.

    Returns
    -------
    GeoDataFrame
        Indexed by FIPS code. ``poverty`` is the percentage of people below the poverty
        line, the four ``edu_`` columns are percentages of adults by highest education, and
        ``metro`` is 1 in a metropolitan area. Also ``name``, ``state``, ``population`` and
        ``adults``.

    Examples
    --------
    >>> load_midwest().filter(like="edu_").shape
    (437, 4)
    """
    table = _table("midwest_counties").set_index("fips")
    return gpd.GeoDataFrame(
        table, geometry=load_boundaries("us_counties").geometry.loc[table.index]
    )


def load_vote() -> gpd.GeoDataFrame:
    """Load the 2024 presidential vote, and race and ethnicity, in 3,099 US counties.

    The vote is from the MIT Election Data and Science Lab and the people from the US
    Census Bureau, by way of the ``socviz_py`` package. See :doc:`/datasets` for what was
    changed and left out. A relationship among counties is not one among voters.

    Returns
    -------
    GeoDataFrame
        Indexed by FIPS code. ``harris`` is the Democratic percentage of the two-party vote,
        the four ``race_`` columns are numbers of residents, and ``density`` is residents
        per square mile. Also ``name``, ``state`` and ``population``.

    Examples
    --------
    >>> load_vote().filter(like="race_").shape
    (3099, 4)
    """
    table = _table("vote_counties").set_index("fips")
    shapes = load_boundaries("us_counties").loc[table.index]
    return shapes.join(table)[["name", *table.columns, "geometry"]].to_crs(ALBERS_USA)


def load_design(name: str) -> gpd.GeoDataFrame:
    """Load the true regimes of the simulation study.

    The paper does not give its partitions, so these follow its descriptions.

    Parameters
    ----------
    name : {"states", "texas", "lattice"}
        The map. The lattice is 16 x 16.

    Returns
    -------
    GeoDataFrame
        The regimes in ``design1`` to ``design4`` (the lattice has ``design1`` alone).
    """
    name = region_name(name, ("states", "texas", "lattice"))
    table = _table(name)
    if name == "lattice":
        cells = shapely.box(
            table["column"], -table["row"] - 1, table["column"] + 1, -table["row"]
        )
        return gpd.GeoDataFrame(table, geometry=cells)
    return load_boundaries(name).join(table.set_index("fips"))
