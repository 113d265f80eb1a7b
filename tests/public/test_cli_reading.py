"""The command reads the file, layer, sheet and columns that were meant."""

import os
from pathlib import Path
from zipfile import ZipFile

import geopandas as gpd
import libpysal
import numpy as np
import openpyxl
import pandas as pd
import pyogrio
import pytest
from numpy.testing import assert_allclose
from town import town

import spatial_fusion as sf
from spatial_fusion._cli.main import main

QUICK = ["--errors", "independent", "--no-curvature", "--out", "out"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sf.SpatialFusion, "_pictures", lambda _: {})


@pytest.fixture
def table():
    plain = pd.DataFrame(town()[["rent", "age", "east", "north"]]).round(3)
    return plain.assign(lon=plain["east"] / 9 - 105, lat=plain["north"] / 9 + 39)


@pytest.fixture
def run(capsys):
    def command(file, *flags, formula="rent ~ age", status=0):
        assert main(["fit", file, formula, *flags, *QUICK]) == status
        return capsys.readouterr().err

    return command


def results():
    return gpd.read_file("out/results.gpkg")


@pytest.mark.parametrize("name", ["old!map.gpkg", "old!map.shp", "old!/map.shp"])
def test_the_file_read_is_the_one_named(run, name):
    town(5).to_file(f"map{Path(name).suffix}")
    town().to_file(f"mine{Path(name).suffix}")
    Path(name).parent.mkdir(exist_ok=True)
    for file in Path().glob("mine.*"):
        file.rename(Path(name).with_suffix(file.suffix))
    run(name)
    assert len(results()) == 49


def test_any_layer_of_an_archive_can_be_chosen(run):
    for folder, side in (("old", 5), ("new", 6)):
        os.mkdir(folder)
        town(side).to_file(f"{folder}/map.shp")
        town(side + 2).to_file(f"{folder}/all.gpkg", layer="wards")
    town(4).to_file("new/all.gpkg", layer="towns")
    with ZipFile("maps.zip", "w") as archive:
        for file in sorted(Path().glob("*/*")):
            archive.write(file)
    for flags in ([], ["--layer", "map"]):
        assert "'new/map'" in run("maps.zip", *flags, status=1)
    for layer, rows in (("old/map", 25), ("towns", 16), ("new/all/wards", 64)):
        run("maps.zip", "--layer", layer)
        assert len(results()) == rows


def test_the_sheet_is_named_where_there_was_a_choice(run, table):
    town()[["geometry"]].reset_index().to_file("map.gpkg")
    with pd.ExcelWriter("book.xlsx") as book:
        for name, more in (("Draft", 0), ("Final", 1)):
            (table + more).reset_index().to_excel(book, sheet_name=name, index=False)
    for arguments in (["book.xlsx"], ["map.gpkg", "--join", "book.xlsx", "--on", "index"]):
        assert "'Draft' of book.xlsx was read, and not 'Final'" in run(*arguments)
        assert "was read" not in run(*arguments, "--sheet", "Final")
        assert_allclose(results()["y"], table["rent"] + 1)


@pytest.mark.parametrize("north, east", [("lat", "lon"), ("INTPTLAT", "INTPTLON")])
def test_coordinates_are_put_in_order(run, table, north, east):
    table.rename(columns={"lat": north, "lon": east}).to_csv("t.csv")
    assert "put in order" in run("t.csv", "--coords", north, east)
    assert_allclose(results().geometry.x, table["lon"])


@pytest.mark.parametrize("flags", [[], ["--crs", "EPSG:4269"]])
def test_swapped_coordinates_are_named(run, table, flags):
    table.assign(lon=table["lat"], lat=table["lon"]).to_csv("t.csv")
    assert "look swapped" in run("t.csv", *flags, status=1)


def test_a_decimal_comma_touches_only_a_workbooks_text(run, table):
    mixed = table.astype(object)
    mixed.loc[:9, "rent"] = [str(v).replace(".", ",") for v in table["rent"][:10]]
    mixed.to_excel("t.xlsx", index=False)
    run("t.xlsx", "--decimal", ",")
    assert_allclose(results()["y"], table["rent"])
    assert_allclose(results().geometry.y, table["lat"])


@pytest.mark.parametrize(
    "upper, lower, formula",
    [
        (["lon", "lat", "Survey", None], [None, None, "rent", "age"], "rent ~ age"),
        (["Place", None, "Survey", None], ["lon", "lat", "rent", "age"], "rent ~ age"),
        (["lon", "lat", "rent", None], [None, None, 2020, 2010], "rent_2020 ~ rent_2010"),
    ],
)
def test_two_rows_of_headings(run, table, upper, lower, formula):
    book = openpyxl.Workbook()
    for row in [upper, lower, *table[["lon", "lat", "rent", "age"]].to_numpy().tolist()]:
        book.active.append(row)
    book.save("t.xlsx")
    run("t.xlsx", formula=formula)
    assert_allclose(results()["y"], table["rent"])


@pytest.mark.parametrize(
    "labels, fitted",
    [(["None", "some", "full"], 49), (["NA", "EU", "AS"], 49), (["NA", "low", "high"], 32)],
)
def test_words_for_nothing_may_be_labels(run, table, labels, fitted):
    table.assign(cover=np.resize(labels, 49)).to_csv("t.csv")
    run("t.csv", "--missing", "drop", formula="rent ~ age + cover")
    assert results()["predy"].count() == fitted


@pytest.mark.parametrize("first", [10**16 + 1, 10**22 + 1])
def test_long_ids_keep_their_digits(run, table, first):
    ids = [str(first + k) for k in range(49)]
    table.assign(cell=ids).to_csv("t.csv")
    run("t.csv", "--id", "cell")
    assert results()["cell"].tolist() == ids


@pytest.mark.parametrize(
    "keys", ["east=e,north", "east,north=e,north", "east=e --on north"]
)
def test_a_join_on_two_columns(run, table, keys):
    town()[["east", "north", "geometry"]].to_file("map.gpkg")
    table.rename(columns={"east": "e"})[::-1].to_csv("t.csv")
    run("map.gpkg", "--join", "t.csv", "--on", *keys.split())
    assert_allclose(results()[["east", "north", "y"]], table[["east", "north", "rent"]])


def test_georgia_goes_into_a_geopackage_that_has_a_layer(run):
    georgia = Path(libpysal.__file__).parent / "examples/georgia/G_utm.shp"
    os.mkdir("out")
    town().to_file("out/results.gpkg", layer="roads")
    for flags in ([], ["--out-layer", "again"]):
        run(str(georgia), "--id", "AreaKey", *flags, formula="PctBach ~ PctRural")
    assert set(pyogrio.list_layers("out/results.gpkg")[:, 0]) == {
        "roads",
        "results",
        "again",
    }
    written = gpd.read_file("out/results.gpkg", layer="results")
    assert_allclose(
        written[["AreaKey", "y"]], gpd.read_file(georgia)[["AreaKey", "PctBach"]]
    )


def test_a_nul_after_a_label_is_padding(run, table):
    table.assign(cover=np.resize(["low", "high", "high\0"], 49)).to_csv("t.csv")
    run("t.csv", formula="rent ~ age + cover")
    assert (
        "x00" not in (report := Path("out/report.txt").read_text())
        and "cover_low" in report
    )
    assert "cover_high" not in report
