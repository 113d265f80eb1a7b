"""Writing beside, and into, the user's own files."""

import json
import os
import pickle
import sqlite3
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely
from support import python
from town import quick, town, years

import spatial_fusion as sf
from spatial_fusion._cli import run
from spatial_fusion._cli.main import main
from spatial_fusion._report.files import layer_files, staging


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


@pytest.mark.parametrize(
    "edit",
    [
        "ALTER TABLE map ADD COLUMN remark TEXT",
        "DELETE FROM map WHERE fid = 3",
        None,
    ],
)
def test_results_that_were_edited_are_the_users(m, edit):
    m.to_file("map.gpkg")
    if edit is None:
        gpd.read_file("map.gpkg").assign(predy=0.0).to_file("map.gpkg")
    else:
        with closing(sqlite3.connect("map.gpkg")) as gis, gis:
            gis.execute(edit)
    before = contents()
    with pytest.raises(FileExistsError, match="made or changed elsewhere"):
        m.to_file("map.gpkg")
    assert contents() == before


def test_a_list_of_names_that_was_annotated_is_the_users(m):
    m.to_file("map.shp")
    pd.read_csv("map_fields.csv").assign(unit="m").to_csv("map_fields.csv", index=False)
    with pytest.raises(FileExistsError, match="map_fields.csv"):
        m.to_file("map.shp")


def test_one_file_under_two_spellings_survives(tmp_path):
    """Where case is ignored, a stale name may be that of a file which is being written."""
    Path("map.dbf").write_text("old")
    with staging.staged(tmp_path / "map.shp") as stage:
        stage.stale.append("./map.dbf")
        for name in ("map.shp", "map.dbf"):
            (stage.scratch / name).write_text("new")
    assert contents() == {"map.shp": b"new", "map.dbf": b"new"}


@pytest.mark.parametrize("name, locked", [("a.csv", "a.csv"), ("a.shp", "a.dbf")])
def test_a_read_only_file_stays(m, monkeypatch, name, locked):
    m.to_file(name)
    before, access = contents(), os.access
    # Root may write to any file.
    monkeypatch.setattr(
        os,
        "access",
        lambda p, mode: access(p, mode) and (p.name, mode) != (locked, os.W_OK),
    )
    with pytest.raises(PermissionError, match=locked):
        quick("rent ~ dust", town()).to_file(name)
    assert contents() == before


@pytest.mark.parametrize("suffix", ["shp", "gpkg", "geojson", "csv", "parquet"])
def test_a_full_disk_leaves_the_earlier_file(m, suffix):
    resource = pytest.importorskip("resource")
    m.to_file(f"map.{suffix}")
    before, limit = contents(), resource.getrlimit(resource.RLIMIT_FSIZE)
    largest = max(map(len, before.values()))
    for room in (largest // 3, largest - 7):
        with (
            pytest.raises((OSError, RuntimeError)),
            warnings.catch_warnings(action="ignore"),
        ):
            resource.setrlimit(resource.RLIMIT_FSIZE, (room, limit[1]))
            try:
                m.to_file(f"map.{suffix}")
            finally:
                resource.setrlimit(resource.RLIMIT_FSIZE, limit)
        assert contents() == before


def test_threads_and_processes_share_a_geopackage(m):
    Path("fit.pickle").write_bytes(pickle.dumps(m))
    code = "import pickle, sys; m = pickle.load(open('fit.pickle', 'rb'))\n"
    code += "for k in range(8): m.to_file('all.gpkg', layer=sys.argv[1] + str(k))"
    with ThreadPoolExecutor(6) as pool:
        jobs = [pool.submit(python, "-c", code, name, check=True) for name in "pq"]
        jobs += [pool.submit(m.to_file, "all.gpkg", layer=f"t{k}") for k in range(8)]
    assert not any(job.exception() for job in jobs)
    assert sorted(layers("all.gpkg")) == [f"{n}{k}" for n in "pqt" for k in range(8)]


def test_what_a_gis_saves_during_a_write_is_not_lost(m, monkeypatch):
    town(3).to_file("project.gpkg", layer="roads")

    def save(*_, **__):
        town(4).to_file("project.gpkg", layer="rivers")

    monkeypatch.setattr(layer_files, "_check_whole", save)
    with pytest.raises(OSError, match="has just changed it"):
        m.to_file("project.gpkg")
    assert layers("project.gpkg") == ["roads", "rivers"]


@pytest.mark.parametrize("scale", [1e15, 1e-25])
def test_a_shapefile_keeps_the_digits_of_any_slope(scale):
    m = quick("rent ~ gdp", town().assign(gdp=lambda d: scale * d["age"]))
    m.to_file("map.shp")
    written = gpd.read_file("map.shp")[["b_gdp", "se_gdp"]].astype(float)
    np.testing.assert_allclose(written, m.to_frame()[["b_gdp", "se_gdp"]], rtol=1e-6)


def test_geojson_takes_no_metres_for_degrees():
    m = quick("rent ~ age", town(corner=(4e5, 5e6), size=100, crs=None))
    with pytest.raises(ValueError, match="no CRS"):
        m.to_file("map.geojson")
    assert not os.listdir()


def test_row_numbers_do_not_take_the_name_of_the_users_ids():
    stored = pickle.dumps(quick("rent ~ age", town().assign(ID=range(1, 50))))
    pickle.loads(stored).to_file("map.csv")
    assert pd.read_csv("map.csv").columns[0] == "index"


class TestTheCommandsFolder:
    @pytest.fixture(autouse=True)
    def quickly(self, monkeypatch):
        def pictures(m):
            return {"Map": b"map", **({"Rates": b"rates"} if m.family == "poisson" else {})}

        monkeypatch.setattr(sf.SpatialFusion, "_pictures", pictures)
        town().to_file("map.gpkg")

    def command(self, formula="rent ~ age", *flags):
        flags += ("--errors", "independent", "--no-curvature", "--out", "out")
        return main(["fit", "map.gpkg", formula, *flags])

    def test_a_second_run_leaves_what_a_first_would(self):
        assert self.command("ill ~ age", "--family", "poisson") == 0
        Path("out/notes.txt").write_text("mine")
        assert self.command() == 0
        shown = {name for name in os.listdir("out") if not name.startswith(".")}
        assert shown == {
            "notes.txt",
            "map.png",
            "report.txt",
            "report.html",
            "results.gpkg",
        }

    @pytest.mark.parametrize("name", ["report.txt", "map.png", "results.gpkg"])
    @pytest.mark.parametrize("after_a_run", [False, True])
    def test_the_users_file_stops_it_before_the_fit(
        self, monkeypatch, capsys, name, after_a_run
    ):
        self.command() if after_a_run else os.mkdir("out")
        Path("out", name).write_text("mine")
        before = contents()
        monkeypatch.setattr(run, "fit", pytest.fail)
        assert self.command() == 1
        assert name in capsys.readouterr().err and contents() == before

    @pytest.mark.parametrize("layer", ["gpkg_mine", "", "#1"])
    def test_a_layers_name_is_checked_before_the_fit(self, monkeypatch, capsys, layer):
        monkeypatch.setattr(run, "fit", pytest.fail)
        assert self.command("rent ~ age", "--out-layer", layer) == 1
        assert "--out-layer" in capsys.readouterr().err
