"""Building the county COPD table from its publishers."""

import io
import json
import os
import tempfile
from collections.abc import Callable, Mapping
from http.client import HTTPException
from pathlib import Path
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import Request, urlopen

import pandas as pd

from ._bundled import load_boundaries

SOURCES = {
    "PLACES 2023": "https://data.cdc.gov/resource/h3ej-a9ec.csv",
    "PLACES 2024": "https://data.cdc.gov/resource/fu4u-a9bh.csv",
    "ACS": "https://api.census.gov/data/2021/acs/acs5/subject",
    "County Health Rankings": "https://www.countyhealthrankings.org/sites/default/files/"
    "media/document/analytic_data2022.csv",
}
INCOME_GROUPS = {
    "inc_low": ["hh_lt10k", "hh_10_15k", "hh_15_25k"],
    "inc_lowmid": ["hh_25_35k", "hh_35_50k"],
    "inc_mid": ["hh_50_75k", "hh_75_100k"],
    "inc_high": ["hh_100_150k", "hh_150_200k", "hh_ge200k"],
}
BRACKETS = [name for names in INCOME_GROUPS.values() for name in names]
# The Rankings' measure numbers. It gives proportions, where the table has percentages.
PROPORTIONS = {
    "asian": "v081",
    "rural": "v058",
    "under18": "v052",
    "free_lunch": "v065",
    "obesity": "v011",
    "smoking": "v009",
}
_AMOUNTS = {"premature_mortality": "v127", "population": "v051"}
_LEAST_COVERAGE = 0.9  # Florida and a few changed counties are absent from some sources
_TIMEOUT_SECONDS = 120


def download_counties(target: Path) -> None:
    """Write the table of all counties to ``target``, whole or not at all."""
    key = os.environ.get("CENSUS_API_KEY")
    if not key:
        raise OSError(
            "Building the county table needs a free Census API key, from "
            "https://api.census.gov/data/key_signup.html, in CENSUS_API_KEY. If you have "
            "the table already, pass its path or set SPATIAL_FUSION_DATA."
        )
    variables = [f"S1901_C01_{k:03d}E" for k in range(1, 12)]
    income_query = {"get": ",".join(variables), "for": "county:*", "key": key}
    counties = load_boundaries("us_counties").index

    def fetch(source: str, query: Mapping[str, str], parse: _Parser) -> pd.DataFrame:
        return _checked(source, _get(source, query), parse, counties)

    def prevalence(source: str, kind: str) -> pd.Series:
        query = {
            "measureid": "COPD",
            "datavaluetypeid": kind,
            "$select": "locationid,data_value",
            "$limit": "10000",  # the service gives 1,000 rows unless asked for more
        }
        return fetch(source, query, _places)["data_value"]

    income = fetch("ACS", income_query, lambda body: _income(body, variables))
    table = pd.concat(
        [
            prevalence("PLACES 2023", "AgeAdjPrv").rename("copd"),
            prevalence("PLACES 2024", "CrdPrv").rename("copd_crude_2022"),
            income,
            fetch("County Health Rankings", {}, _rankings),
        ],
        axis=1,
    )
    _write_whole(table.rename_axis("fips").to_csv(float_format="%.10g"), target)


_Parser = Callable[[bytes], pd.DataFrame]


def _get(source: str, query: Mapping[str, str]) -> bytes:
    url = SOURCES[source] + ("?" + urlencode(query, safe="$,:*") if query else "")
    try:
        request = Request(url, headers={"User-Agent": "spatial_fusion"})
        with urlopen(request, timeout=_TIMEOUT_SECONDS) as response:
            return response.read()
    except (OSError, HTTPException) as error:
        reason = f"{type(error).__name__}: {error}"
        if isinstance(error, HTTPError):
            error.close()
    # Raised outside the handler, since the original error holds the URL and so the key.
    raise OSError(_failure(source, reason))


def _failure(source: str, reason: str) -> str:
    return (
        f"Could not get the {source} table from {SOURCES[source]} ({reason}). Nothing was "
        "cached. Try again, or pass the path of a table that you have."
    )


def _checked(source: str, body: bytes, parse: _Parser, counties: pd.Index) -> pd.DataFrame:
    if body.lstrip().startswith(b"<"):
        hint = "; check CENSUS_API_KEY" if source == "ACS" else ""
        raise OSError(_failure(source, f"the answer was a web page{hint}"))
    try:
        table = parse(body).reindex(counties)
    except (ValueError, KeyError, TypeError) as error:
        raise OSError(_failure(source, f"its format has changed: {error!r}")) from error
    covered = table.notna().mean()
    if covered.min() < _LEAST_COVERAGE:
        reason = f"{covered.idxmin()} covers {covered.min():.0%} of the counties"
        raise OSError(_failure(source, reason))
    return table


def _places(body: bytes) -> pd.DataFrame:
    table = pd.read_csv(io.BytesIO(body), dtype={"locationid": str, "data_value": float})
    return table[["data_value"]].set_axis(table["locationid"].str.zfill(5))


def _income(body: bytes, variables: list[str]) -> pd.DataFrame:
    heading, *rows = json.loads(body)
    given = pd.DataFrame(rows, columns=heading)
    table = given[variables].astype(float).set_axis(given["state"] + given["county"])
    # The Census Bureau writes large negative numbers for estimates that it withholds.
    table = table.where(table >= 0).set_axis(["households", *BRACKETS], axis=1)
    groups = {k: table[v].sum(axis=1, skipna=False) for k, v in INCOME_GROUPS.items()}
    return pd.concat([pd.DataFrame(groups), table], axis=1)


def _rankings(body: bytes) -> pd.DataFrame:
    # A row of long descriptions stands above the row of names.
    given = pd.read_csv(io.BytesIO(body), skiprows=1, dtype=str, encoding_errors="replace")
    given.index = given["fipscode"].str.zfill(5)
    table = given[["state"]].copy()
    for name, measure in (PROPORTIONS | _AMOUNTS).items():
        table[name] = given[f"{measure}_rawvalue"].astype(float)
    if (table[list(PROPORTIONS)] > 1.005).any(axis=None):
        raise ValueError("a proportion exceeds 1")
    table[list(PROPORTIONS)] *= 100
    return table


def _write_whole(text: str, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=target.parent) as folder:
        draft = Path(folder) / target.name
        with draft.open("w", encoding="utf-8", newline="") as stream:
            stream.write(text)
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(target)
