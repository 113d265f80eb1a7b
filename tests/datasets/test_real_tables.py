"""The COPD tables as they come, and the files that geographers keep them in."""

import warnings
from dataclasses import replace

import geopandas as gpd
import libpysal
import numpy as np
import pandas as pd
import pytest
from libpysal.weights import Queen
from numpy.testing import assert_allclose, assert_array_equal
from support import STATE_LINKS

import spatial_fusion as sf
from spatial_fusion._data.build import build_design
from spatial_fusion._data.problem import as_problem
from spatial_fusion._data.specification import Specification
from spatial_fusion._fusion.sign_flips import constant_slopes_test
from spatial_fusion._support.messages import Notes

COUNTY = ["asian", "rural", "under18", "free_lunch", "obesity", "premature_mortality"]
STATE = ["manufacturing_gdp", "obesity", "arthritis_older", "smoking"]
PAPER = {"method": "paper", "r": 2}


def joined(folder, stem):
    table = pd.read_csv(folder / f"{stem}.csv", dtype={"fips": str}).set_index("fips")
    gdf = sf.datasets.load_boundaries(stem)[["geometry"]].join(table)
    return gdf, Queen.from_dataframe(gdf, use_index=True, silence_warnings=True)


def fit_noting(gdf, covariates, w, parts="inc_", **options):
    """The fit, and its warnings about the input by class."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        m = sf.FusionRegimes(
            gdf["copd"], gdf[covariates], w, composition=gdf.filter(like=parts), **options
        )
    said = {warning.category: str(warning.message) for warning in caught}
    assert (said.pop(sf.WeakRegimesWarning, None) is None) == (
        m.nr == 1 or m.regime_test.p <= 0.05
    )
    assert (said.pop(sf.ConvergenceWarning, None) is None) == m.converged
    assert np.isfinite(m.params).all(axis=None)
    return m, said


@pytest.mark.parametrize("parts, options", [("inc_", {}), ("inc_", PAPER), ("hh_", {})])
def test_texas(copd_folder, parts, options):
    gdf, w = joined(copd_folder, "texas_counties")
    with pytest.raises(
        ValueError, match="'free_lunch' at ids '48301'.*'premature_mortality'"
    ):
        fit_noting(gdf, COUNTY, w, parts)
    m, said = fit_noting(gdf, COUNTY, w, parts, missing="drop", **options)
    assert (m.n, len(m.clusters)) == (244, 254)
    assert set(said) == ({sf.ZeroShareWarning} if options else set())
    zeros = (gdf.filter(like=parts) == 0).to_numpy().sum()
    assert any(f" {zeros} zero share" in note for note in m.notes)


@pytest.mark.parametrize("options", [{}, PAPER])
def test_states_with_each_remedy_and_none(copd_folder, options):
    gdf, w = joined(copd_folder, "us_states")
    said = fit_noting(gdf, STATE, w, **options)[1]
    assert set(said) == {sf.IslandsWarning}
    assert "sizes 49, 1, 1. Outside the largest: '02', '15'" in said[sf.IslandsWarning]
    linked = fit_noting(gdf, STATE, w, links=STATE_LINKS, **options)
    connected = fit_noting(gdf, STATE, sf.weights.connect_islands(w, gdf), **options)
    assert linked[1] == connected[1] == {}
    assert_array_equal(linked[0].betas, connected[0].betas)


def test_us_counties(copd_folder):
    gdf, w = joined(copd_folder, "us_counties")
    m, said = fit_noting(gdf, COUNTY, w, missing="drop")
    assert set(said) == {sf.IslandsWarning}
    assert "10 components" in said[sf.IslandsWarning]
    assert m.n == 2959
    florida = (gdf["state"] == "FL") & gdf[COUNTY].notna().all(axis=1)
    assert not m.used[florida].any()
    assert m.to_frame()["predy"][florida].between(2, 15).all()


@pytest.mark.parametrize("stem", ["us_states", "texas_counties", "us_counties"])
def test_load_copd_equals_pandas(copd_folder, stem):
    gdf, expected = sf.datasets.load_copd(stem, copd_folder), joined(copd_folder, stem)[0]
    assert set(gdf) == set(expected)
    numbers = expected.select_dtypes("number")
    assert_allclose(gdf[numbers.columns], numbers)


@pytest.mark.parametrize("file", ["texas.shp", "texas.gpkg"])
def test_from_gis_files_and_a_gal_file(copd_folder, tmp_path, file):
    gdf, w = joined(copd_folder, "texas_counties")
    short = ["asian", "rural", "free_lunch"]  # a shapefile's names stop at ten letters
    expected = fit_noting(gdf, short, w, missing="drop")[0]
    kept = gdf[["copd", *short, *gdf.filter(like="inc_"), "geometry"]]
    kept.sort_values("copd").to_file(tmp_path / file)
    w.to_file(str(tmp_path / "texas.gal"))
    stream = libpysal.io.open(str(tmp_path / "texas.gal"))
    from_file = stream.read()
    stream.close()
    read = gpd.read_file(tmp_path / file).set_index("fips")
    m = fit_noting(read, short, from_file, missing="drop")[0]
    assert_allclose(m.params.loc[gdf.index], expected.params)
    assert m.moran_res == pytest.approx(expected.moran_res)


def test_regime_test_holds_its_size_under_population_weights(copd_folder):
    gdf = sf.datasets.load_copd("texas", copd_folder)
    spec = Specification(
        gdf.filter(like="inc_"), sample_weight=gdf["population"], zero_replacement=0.01
    )
    x, w = (
        gdf[["asian", "rural", "under18", "obesity"]],
        Queen.from_dataframe(gdf, use_index=True),
    )
    design = build_design(gdf["copd"], x, w, spec, Notes())
    errors = np.random.default_rng(0).normal(size=(400, 254)) / np.sqrt(design.weights)
    p = [
        constant_slopes_test(as_problem(replace(design, y=y)), design.slopes(), seed).p
        for seed, y in enumerate(errors)
    ]
    assert 0.01 < np.mean(np.less_equal(p, 0.05)) <= 0.06
