"""Files, the page and the table for a paper."""

import csv

import geopandas as gpd
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import stacked, toy

import spatial_fusion as sf

PARTS = {"low": "households_é_1", "mid": "households_é_2", "high": "HOUSEHOLDS_é_3"}


@pytest.fixture(scope="module")
def gdf():
    data = toy()
    table = data.geometry.join([data.y, data.composition.rename(columns=PARTS)])
    return table.set_axis(pd.Index(["=1+1", "Zoë <b>", *table.index[2:]], name="@id"))[::-1]


@pytest.fixture(scope="module")
def m(gdf):
    return sf.fit('copd ~ shares("*_é_*")', gdf)


@pytest.mark.parametrize("suffix", ["gpkg", "geojson", "parquet", "shp"])
def test_a_layer_holds_the_results_in_order(m, gdf, tmp_path, suffix):
    m.to_file(path := tmp_path / f"out.{suffix}")
    layer, frame = (
        (gpd.read_parquet if suffix == "parquet" else gpd.read_file)(path),
        m.to_frame(),
    )
    assert layer["@id"].tolist() == gdf.index.tolist()
    assert layer.geom_equals(gdf.geometry, align=False).all() and layer.crs == gdf.crs
    assert_allclose(layer.iloc[:, 2:-1], frame, atol=1e-9)
    if suffix == "shp":
        names = pd.read_csv(tmp_path / "out_fields.csv")
        assert names["field"][2:].tolist() == list(layer)[2:-1]
        assert names["column"][2:].tolist() == list(frame)


def test_a_spreadsheet_would_run_nothing(m, tmp_path):
    m.to_file(path := tmp_path / "out.csv")
    rows = list(csv.reader(path.read_text("utf-8").splitlines()))
    assert [row[0] for row in (rows[0], *rows[-2:])] == ["'@id", "Zoë <b>", "'=1+1"]
    assert_allclose(pd.read_csv(path)["u"], m.u[:, 0])


def test_a_failed_write_leaves_the_old_file(m, tmp_path, monkeypatch):
    def half(_, path, *__, **___):
        path.write_text("half")
        raise OSError("disk full")

    (path := tmp_path / "out.gpkg").write_text("old")
    monkeypatch.setattr(gpd.GeoDataFrame, "to_file", half)
    with pytest.raises(OSError, match="disk full"):
        m.to_file(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
    with pytest.raises(ValueError, match="must end in"):
        m.to_file(tmp_path / "out.xyz")


def test_a_panel_is_written_by_row_or_by_unit(data, tmp_path):
    table = stacked(data, years=2)
    m = sf.fit("copd ~ shares(low, mid, high)", table, unit="fips", time="year")
    for by, rows in (("row", 128), ("unit", 64)):
        m.to_file(tmp_path / f"{by}.gpkg", by=by)
        assert len(gpd.read_file(tmp_path / f"{by}.gpkg")) == rows
    layer = gpd.read_file(tmp_path / "row.gpkg")
    assert (
        layer[["unit", "year"]].to_numpy().tolist()
        == table[["fips", "year"]].to_numpy().tolist()
    )


def test_the_page_fetches_nothing(m, tmp_path):
    m.to_html(path := tmp_path / "report.html")
    text = path.read_text("utf-8")
    assert text.count("src=") == text.count('src="data:image/png') >= 4
    assert "http:" not in text and "https:" not in text and "<script" not in text
    assert "The slopes vary" in text


@pytest.mark.parametrize("name", ["model", "spatial_model"])
def test_the_regime_table_has_the_bootstraps_intervals(request, name):
    m = request.getfixturevalue(name)
    boot = m.bootstrap(8, level=0.7)
    table = m.regime_table(boot)
    assert_allclose(table.xs("estimate", axis=1, level=1), m.regime_params)
    assert_allclose(table.xs("lower", axis=1, level=1), boot.regime_lower)
    assert (boot.regime_lower < m.regime_params).all(axis=None) and (
        m.regime_params < boot.regime_upper
    ).all(axis=None)
    lines = m.regime_table(boot, latex=True).splitlines()
    assert lines[2] == r" & Regime 0 & Regime 1 \\" and r"70\% intervals" in lines[-2]
    assert float(lines[4].split("$")[1]) == pytest.approx(
        m.regime_params.iloc[0, 0], rel=0.01
    )
