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
import shapely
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


def test_a_choice_of_sheets_is_the_users(run, table):
    town()[["geometry"]].reset_index().to_file("map.gpkg")
    with pd.ExcelWriter("book.xlsx") as book:
        for name, more in (("Draft", 0), ("Final", 1)):
            (table + more).reset_index().to_excel(book, sheet_name=name, index=False)
    for arguments in (["book.xlsx"], ["map.gpkg", "--join", "book.xlsx", "--on", "index"]):
        assert "'Draft', 'Final' of book.xlsx" in run(*arguments, status=1)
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
    [
        (["None", "some", "full"], 49),
        (["NA", "EU", "AS"], 49),
        (["NA", "low", "high"], 32),
        (["Nan", "Tak", "Loei"], 49),
    ],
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


def test_a_sheet_of_notes_is_no_rival(run, table):
    with pd.ExcelWriter("book.xlsx") as book:
        about = pd.DataFrame({"column": list(table), "meaning": "see the report"})
        about.to_excel(book, sheet_name="Notes", index=False)
        table.to_excel(book, sheet_name="Data", index=False)
    for flags in ([], ["--coords", "lon", "lat"]):
        assert "'Data' of book.xlsx was read" in run("book.xlsx", *flags)
        assert_allclose(results()["y"], table["rent"])


@pytest.mark.parametrize("name", ["tabs.txt", "commas.csv", "text.xlsx"])
def test_a_point_that_may_mark_thousands_is_asked_about(run, table, name):
    homes = (300 * table["age"]).round().astype(int)
    table = table[["east", "north"]].assign(
        rent=[n if n < 1000 else f"{n // 1000}.{n % 1000:03}" for n in homes],
        age=table["rent"].round().astype(int),
    )
    if name.endswith("xlsx"):
        table.to_excel(name, index=False)
    else:
        table.to_csv(name, sep="\t" if name == "tabs.txt" else ",", index=False)
    assert "--decimal" in run(name, "--coords", "east", "north", status=1)
    run(name, "--coords", "east", "north", "--decimal", ",")
    assert results()["y"].tolist() == homes.tolist()


def test_codes_are_declared_by_flags(run, table):
    table.loc[3, "age"] = -999
    table.to_csv("t.csv")
    said = run("t.csv", status=1)
    assert "--missing-values -999 and --missing drop" in said
    assert "--real-values -999." in said
    run("t.csv", "--missing-values", "-999", "--missing", "drop")
    assert results()["predy"].isna().tolist() == [k == 3 for k in range(49)]
    run("t.csv", "--real-values", "-999")
    assert results()["predy"].notna().all()


def test_a_geopackages_key_is_a_column(run):
    gdf = town().assign(parcel=700 + 3 * np.arange(49))
    pyogrio.write_dataframe(gdf, "map.gpkg", layer_options={"FID": "parcel"})
    run("map.gpkg", "--id", "parcel")
    assert results()["parcel"].tolist() == gdf["parcel"].tolist()


@pytest.mark.parametrize(
    "name", ["map.shp", "map.dbf", "map.gpkg", "map.parquet", "t.xlsx"]
)
@pytest.mark.parametrize("zipped", [False, True])
def test_a_file_that_was_cut_short_is_named(run, table, name, zipped):
    town().to_file("map.shp"), town().to_file("map.gpkg"), town().to_parquet("map.parquet")
    table.to_excel("t.xlsx")
    os.truncate(name, os.path.getsize(name) - 900)
    if zipped and name in ("map.shp", "map.dbf"):
        with ZipFile(name := "map.zip", "w") as archive:
            for end in ("shp", "shx", "dbf"):
                archive.write(f"map.{end}")
    name = name.replace(".dbf", ".shp")
    assert name in run(name, status=1)


def test_the_islands_of_a_ward_are_one_row(run, table):
    gdf = town().assign(part=0)
    islands = gdf[-1:].iloc[[0, 0]].assign(part=[1, 2])
    islands = islands.set_geometry(
        [shapely.box(8, k, 9, k + 0.5) for k in (5, 6)], crs=3857
    )
    pd.concat([gdf, islands])[["ward", "part", "geometry"]].to_file("map.gpkg")
    table.assign(ward=gdf["ward"]).to_csv("t.csv")
    flags = ("--join", "t.csv", "--on", "ward")
    run("map.gpkg", *flags)
    assert_allclose(results()["y"], table["rent"])
    assert results().area.tolist() == [1] * 48 + [2]
    assert "'W48'" in run("map.gpkg", *flags, formula="rent ~ part", status=1)


def test_a_column_of_both_files_must_agree(run, table):
    town().round({"age": 3}).to_file("map.gpkg")
    mine = table[["age"]].assign(ward=town()["ward"])
    mine.to_csv("t.csv")
    run("map.gpkg", "--join", "t.csv", "--on", "ward")
    mine.assign(age=mine["age"] + 1).to_csv("t.csv")
    said = run("map.gpkg", "--join", "t.csv", "--on", "ward", status=1)
    assert "both have a column 'age'" in said
