"""County health insurance before and after the widening of Medicaid."""

import os
from pathlib import Path

import geopandas as gpd
import pandas as pd
from platformdirs import user_cache_path

from ._bundled import ALBERS_USA, load_boundaries

URL = (
    "https://raw.githubusercontent.com/jjchern/sahie/"
    "7c431f323d2811ba5019c67be4721491785373cc/data/county_yr0816_ag1864_pv000200.rda"
)
SHA256 = "a0634cbe1f9551e913991e9a609dfb1bc017693168656cd81139b075be50878f"
_FILE = "insurance.rda"
_COLUMNS = {"pctui": "uninsured", "pctui_moe": "moe", "nipr": "adults"}
_RENAMED = {"46113": "46102"}  # Oglala Lakota County
# By the end of 2016.
_NOT_EXPANDED = (
    *("Alabama", "Florida", "Georgia", "Idaho", "Kansas", "Maine", "Mississippi"),
    *("Missouri", "Nebraska", "North Carolina", "Oklahoma", "South Carolina"),
    *("South Dakota", "Tennessee", "Texas", "Utah", "Virginia", "Wisconsin", "Wyoming"),
)


def load_insurance(*, cache: str | os.PathLike[str] | None = None) -> gpd.GeoDataFrame:
    """Load the uninsured share of poorer adults in 3,108 US counties, 2008 to 2016.

    These are the US Census Bureau's Small Area Health Insurance Estimates for ages 18 to
    64, at up to twice the poverty line. The file ``insurance.rda`` is read from the folder
    that ``SPATIAL_FUSION_DATA`` names, or from its ``analyses`` folder. If it is in
    neither, it is downloaded once (0.4 MB). See :doc:`/datasets` for the source.

    Parameters
    ----------
    cache : str or path, optional
        The folder for the download; by default, the user's cache folder.

    Returns
    -------
    GeoDataFrame
        Indexed by FIPS code, without Alaska and Hawaii. For each year, ``uninsured_2016``
        and so on is a percentage, ``moe_2016`` its 90% margin of error, and ``adults_2016``
        the number of such adults. ``expanded`` says whether the ``state`` had widened
        Medicaid by the end of 2016.
    """
    import rdata  # it loads xarray, which nothing else needs

    frame = rdata.conversion.dataframe_constructor
    known = {**rdata.conversion.DEFAULT_CLASS_MAP, "tbl_df": frame}
    (table,) = rdata.read_rda(_file(cache), constructor_dict=known).values()
    table = table.rename(columns=str).astype({"fips": str, "state": str, "year": int})
    table["fips"] = table["fips"].replace(_RENAMED)
    wide = table.pivot(index="fips", columns="year", values=[*_COLUMNS]).astype(float)
    wide.columns = [f"{_COLUMNS[name]}_{year}" for name, year in wide.columns]
    states = table.groupby("fips")["state"].last()
    known_of = pd.DataFrame({"state": states, "expanded": ~states.isin(_NOT_EXPANDED)})
    found = load_boundaries("us_counties").join(known_of.join(wide), how="inner")
    found = found[~found["state"].isin(["Alaska", "Hawaii"])]
    return found[[*found.columns.drop("geometry"), "geometry"]].to_crs(ALBERS_USA)


def _file(cache: str | os.PathLike[str] | None) -> Path:
    import pooch

    given = os.environ.get("SPATIAL_FUSION_DATA")
    for folder in ("", "analyses") if given else ():
        if (file := Path(str(given), folder, _FILE).expanduser()).is_file():
            if pooch.file_hash(file) != SHA256:
                raise ValueError(
                    f"{file} is not the published file, since its checksum differs. Delete "
                    f"it, or replace it with {URL}."
                )
            return file
    into = user_cache_path("spatial_fusion") if cache is None else Path(cache).expanduser()
    try:
        return Path(pooch.retrieve(URL, SHA256, _FILE, into))
    except (OSError, ValueError) as error:
        raise OSError(
            f"Could not get {URL} ({error}). Try again, or save it as {_FILE} in a folder, "
            "and name that folder in SPATIAL_FUSION_DATA."
        ) from error
