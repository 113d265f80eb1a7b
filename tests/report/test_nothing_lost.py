"""Writing beside, and into, the user's own files."""

import json
import os
import sqlite3
from contextlib import closing
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely
from town import quick, town, years

from spatial_fusion._report import staging


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def m():
    return quick("rent ~ age", town())


def contents():
    return {str(file): file.read_bytes() for file in Path().rglob("*") if file.is_file()}


def layers(path):
    return list(pyogrio.list_layers(path)[:, 0])


def test_a_geopackage_keeps_its_layers_and_tables(m):
    town(3).to_file("project.gpkg", layer="roads")
    pyogrio.write_dataframe(
        pd.DataFrame({"style": ["red"]}), "project.gpkg", layer="styles"
    )
    for layer in (None, None, "second", "Second"):
        m.to_file("project.gpkg", layer=layer)
    assert sorted(layers("project.gpkg")) == ["project", "roads", "second", "styles"]
    assert len(gpd.read_file("project.gpkg", layer="roads")) == 9
    assert len(gpd.read_file("project.gpkg", layer="second")) == 49


def test_the_users_layer_of_the_same_name_is_not_replaced(m):
    town(3).to_file("wards.gpkg")
    before = contents()
    with pytest.raises(FileExistsError, match="layer="):
        m.to_file("wards.gpkg")
    with pytest.raises(ValueError, match="layer names a layer of a .gpkg"):
        m.to_file("wards.shp", layer="wards")
    assert contents() == before


def test_edits_in_an_open_geopackage_survive(m, monkeypatch):
    town(3).to_file("project.gpkg", layer="roads")
    with closing(sqlite3.connect("project.gpkg", isolation_level=None)) as gis:
        gis.executescript("PRAGMA journal_mode=WAL; CREATE TABLE note AS SELECT 'mine'")
        m.to_file("project.gpkg")
        assert gis.execute("SELECT * FROM note").fetchall() == [("mine",)]
        assert gis.execute("SELECT count(*) FROM project").fetchone() == (49,)
        gis.execute("BEGIN IMMEDIATE")
        monkeypatch.setattr(staging, "_WAIT", 0.01)
        with pytest.raises(OSError, match="left as it was"):
            m.to_file("project.gpkg", layer="more")


def test_a_write_that_fails_half_way_is_undone(m, monkeypatch):
    quick("rent ~ dust", town(4)).to_file("map.shp")
    Path("map.qix").write_text("index")
    before, move = contents(), os.replace

    def fail_late(source, target):
        if str(target).endswith(".shx"):
            raise PermissionError("in use")
        move(source, target)

    monkeypatch.setattr(os, "replace", fail_late)
    with pytest.raises(PermissionError):
        m.to_file("map.shp")
    assert contents() == before and len(os.listdir()) == len(before)


def test_a_shapefiles_old_side_files_go_and_its_style_stays(m):
    m.to_file("map.shp")
    Path("map.qix").touch(), Path("map.qml").touch()
    quick("rent ~ age", town(crs=None)).to_file("map.shp")
    assert {Path(name).suffix for name in contents()} == {
        *(".shp", ".shx", ".dbf", ".cpg", ".csv", ".qml")
    }


@pytest.mark.parametrize("mine", ["map.dbf", "map_fields.csv", "map.shp/inner.txt"])
def test_other_things_in_the_way_are_left(m, mine):
    Path(mine).parent.mkdir(exist_ok=True)
    Path(mine).write_text("mine")
    with pytest.raises(OSError, match="Choose another name"):
        m.to_file("map.shp")
    assert contents() == {mine: b"mine"}


@pytest.mark.parametrize(
    "name", ["a!map.gpkg", "b!/map.shp", "c?d#map.geojson", "MAP2.SHP"]
)
def test_the_file_written_is_the_one_named(m, name):
    Path(name).parent.mkdir(exist_ok=True)
    for suffix in ("gpkg", "shp", "geojson"):
        Path(f"map.{suffix}").write_text("mine")
    m.to_file(name)
    assert Path(name).stat().st_size > 1000
    assert {file.read_text() for file in Path().glob("map.*")} == {"mine"}


@pytest.mark.parametrize("crs", [4326, 3832, None])
def test_geojson_follows_its_standard(crs):
    gdf = town(corner=(176.5, 10), crs=4326 if crs else None)
    holed = gdf.difference(gdf.scale(0.1, 0.1).translate(0.2)).reverse()
    gdf = gdf.set_geometry(holed).to_crs(crs) if crs else gdf.set_geometry(holed)
    quick("rent ~ age", gdf).to_file("map.geojson")
    written = json.loads(Path("map.geojson").read_text())
    shapes = [shapely.geometry.shape(each["geometry"]) for each in written["features"]]
    parts = shapely.get_parts(shapes)
    assert "crs" not in written and shapely.area(shapes) == pytest.approx(0.99, abs=1e-4)
    assert all(p.exterior.is_ccw and not any(h.is_ccw for h in p.interiors) for p in parts)
    assert crs is None or np.abs(shapely.bounds(parts)).max() <= 180


@pytest.mark.parametrize("name", ["unit", "t"])
def test_an_index_hides_no_column_of_its_name(name):
    data = years(2)
    quick("rent ~ dust", data.rename_axis(name), unit="ward", time="t").to_file("map.csv")
    written = pd.read_csv("map.csv").iloc[:, :3].to_numpy().tolist()
    assert written == data.reset_index()[["index", "ward", "t"]].to_numpy().tolist()


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "geojson"])
@pytest.mark.parametrize("first", [2**62 + 1, 2**63 + 1])
def test_long_ids_are_written_digit_for_digit(suffix, first):
    ids = [first + 7 * k for k in range(49)]
    quick("rent ~ age", town().set_axis(pd.Index(ids, name="cell"))).to_file(
        f"map.{suffix}"
    )
    assert list(map(str, gpd.read_file(f"map.{suffix}")["cell"])) == list(map(str, ids))
