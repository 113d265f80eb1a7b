"""The bundled data, and COPD tables of made-up rows as spreadsheets save them."""

import numpy as np
import pandas as pd
import pytest
from libpysal.weights import Queen
from numpy.testing import assert_allclose

import spatial_fusion as sf
from spatial_fusion.datasets import load_boundaries, load_copd, load_design, load_midwest


@pytest.mark.parametrize(
    "name, units, pairs",
    [("states", 51, 109), ("texas", 254, 724), ("us_counties", 3142, 9123)],
)
def test_boundaries_have_their_published_neighbours(name, units, pairs):
    gdf = load_boundaries(name)
    w = Queen.from_dataframe(gdf, use_index=True, silence_warnings=True)
    assert (w.n, w.s0, gdf.crs) == (units, 2 * pairs, "EPSG:4326")


def test_midwest_and_designs():
    gdf = load_midwest()
    assert gdf["state"].nunique() == 5
    assert gdf.crs == "EPSG:4326"
    assert_allclose(gdf.filter(like="edu_").sum(axis=1), np.full(437, 100), atol=0.01)
    assert load_design("texas").filter(like="design").nunique().tolist() == [2, 3, 4, 4]
    with pytest.raises(ValueError, match="Did you mean 'texas'"):
        load_boundaries("Texas")


@pytest.fixture(scope="module")
def made_up():
    rng, shapes = np.random.default_rng(0), load_boundaries("states")
    columns = ["copd", "inc_low", "inc_lowmid", "inc_mid", "inc_high"]
    table = pd.DataFrame(rng.uniform(1, 40, (51, 5)).round(1), shapes.index, columns)
    table.insert(0, "name", "Doña, Ana")
    table["population"] = rng.integers(10**3, 10**7, 51)
    table.loc["12", "copd"] = np.nan
    return table


def grouped(table, mark):
    return table.assign(
        population=[f"{n:,}".replace(",", mark) for n in table["population"]]
    )


SAVED = {
    "plain": lambda t: t.to_csv().encode(),
    "lost zeros": lambda t: t.rename(index=int).to_csv().encode(),
    "codes as decimals": lambda t: t.rename(index=float).to_csv().encode(),
    "codes as formulas": lambda t: t.rename(index='="{}"'.format).to_csv().encode(),
    **{
        encoding: lambda t, encoding=encoding: t.to_csv().encode(encoding)
        for encoding in ("utf-8-sig", "cp1252", "mac-roman", "utf-16", "utf-16-be")
    },
    "tabs and CRLF": lambda t: t.to_csv(sep="\t", lineterminator="\r\n").encode(),
    "European": lambda t: grouped(t, ".").to_csv(sep=";", decimal=",").encode(),
    "thousands": lambda t: grouped(t, ",").to_csv(na_rep="#N/A").encode(),
    "title and blank rows": lambda t: f"sep=,\nCOPD\n\n{t.to_csv()},,,\n".encode(),
    "sorted": lambda t: t.sort_values("copd").rename(columns=str.upper).to_csv().encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_table_saved_again_reads_the_same(made_up, form, tmp_path, monkeypatch):
    (tmp_path / "us_states.csv").write_bytes(SAVED[form](made_up))
    monkeypatch.setenv("SPATIAL_FUSION_DATA", str(tmp_path))
    gdf, numbers = load_copd("states"), made_up.drop(columns="name")
    assert gdf.index.equals(made_up.index)
    assert gdf.loc["06", "name"] == "California"
    assert_allclose(gdf[numbers.columns], numbers)


@pytest.mark.parametrize(
    "damage, message",
    [
        (lambda t: t.assign(copd="(X)").to_csv(), r"Line 2 .* '\(X\)' in column 'copd'"),
        (
            lambda t: t.assign(inc_mid=-666666666).to_csv(),
            "'-666666666' in column 'inc_mid'",
        ),
        (lambda t: t.assign(copd="7,5").to_csv(), "both decimal points and decimal commas"),
        (lambda t: t.drop(columns="inc_low").to_csv(), "lacks the columns 'inc_low'"),
        (lambda t: t.rename(index={"01": "02"}).to_csv(), "repeats fips '02'"),
        (
            lambda t: t.rename(index={"01": "Total"}).to_csv(),
            "'Total', which this map lacks",
        ),
        (lambda t: t.to_csv()[:-20], "Line 52 .* cut short"),
        (lambda t: t[:0].to_csv(), "no rows"),
        (lambda _: "PK\x03\x04", "workbook"),
        (lambda _: "", "no heading row"),
    ],
)
def test_damaged_tables_are_refused(made_up, damage, message, tmp_path):
    (tmp_path / "table.csv").write_text(damage(made_up), encoding="utf-8")
    with pytest.raises(ValueError, match=message):
        load_copd("states", tmp_path / "table.csv")


def test_absent_rows_stay_on_the_map(made_up, tmp_path):
    made_up[1:].to_csv(tmp_path / "us_states.csv")
    with pytest.warns(sf.SpatialFusionWarning, match=r"no row for 1 area \('01'\)"):
        assert np.isnan(load_copd("states", tmp_path).loc["01", "inc_low"])


def test_regions_that_became_dates_are_restored(made_up, tmp_path):
    table = made_up.assign(
        public_health_region=np.resize([3, 4, 10], 51),
        health_service_region=np.resize(["03-Feb", "4/5N", "10-Sep"], 51),
    )
    table.to_csv(tmp_path / "us_states.csv")
    regions = load_copd("states", tmp_path)["health_service_region"]
    assert list(regions[:3]) == ["2/3", "4/5N", "9/10"]


def test_a_wrong_folder_is_an_error_and_starts_no_download(tmp_path, monkeypatch):
    monkeypatch.setenv("SPATIAL_FUSION_DATA", str(tmp_path))
    with pytest.raises(FileNotFoundError, match="texas_counties.csv does not exist"):
        load_copd("texas")
    monkeypatch.delenv("SPATIAL_FUSION_DATA")
    with pytest.raises(FileNotFoundError, match="cannot be downloaded"):
        load_copd("states")


def test_the_vote_holds_its_known_corrections():
    gdf = sf.datasets.load_vote()
    assert gdf.notna().all(axis=None) and (gdf.filter(like="race_") > 0).all(axis=None)
    assert not gdf["state"].isin(["AK", "HI", "CT"]).any()
    # Kansas City's votes are in Jackson County, which Harris carried.
    assert gdf.loc["29095", "harris"] == pytest.approx(59.8, abs=0.1)
    assert gdf.loc["46102", "harris"] > 80
