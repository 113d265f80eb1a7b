"""Numbers that may not mean what they say: codes, logs of zero, rates and logged sizes."""

import pickle

import numpy as np
import pandas as pd
import pytest
from libpysal.weights import lat2W
from numpy.testing import assert_allclose
from town import assert_same_fit, quick, town

import spatial_fusion as sf
from spatial_fusion._data.read.codes import Codes

RNG = np.random.default_rng(0)
COLUMNS = {
    "ages": RNG.uniform(1, 9, 200),
    "grades": RNG.integers(1, 6, 200),
    "incomes": RNG.uniform(2e4, 1e5, 200),
    "net moves": RNG.normal(0, 2e4, 200).round(),
}


@pytest.mark.parametrize(
    "column, code, count",
    [
        ("ages", -999, 1),
        ("ages", -99.9, 2),
        ("ages", 999.99, 1),
        ("ages", np.float32(-3.4e38), 1),
        ("grades", 99, 1),
        ("grades", -8888, 3),
        ("incomes", -99, 1),
        ("incomes", -1, 5),
        ("incomes", 99999, 5),
        ("net moves", -9999, 8),
    ],
)
def test_a_code_is_refused_until_it_is_declared(column, code, count):
    values, ids = COLUMNS[column].astype(float), pd.RangeIndex(200)
    assert_allclose(Codes().read(values, "x", ids), values)
    values[:count] = code
    with pytest.raises(ValueError, match="missing_values=.*real_values="):
        Codes().read(values, "x", ids)
    assert_allclose(Codes.of(None, [code]).read(values, "x", ids), values)
    assert np.isnan(Codes.of(code, None).read(values, "x", ids)).sum() == count


def test_real_values_that_only_resemble_codes_pass():
    people = np.repeat([*RNG.integers(100, 9000, 60), 5_194_675], 5)  # a city, in a panel
    literacy = np.minimum(RNG.normal(97, 6, 300).round(), 99)
    for values in (people, literacy, np.arange(-999, 1000)):
        assert_allclose(Codes().read(1.0 * values, "x", pd.RangeIndex(len(values))), values)


@pytest.mark.parametrize("term", ["age", "np.log(age)", "age:use", "shares(age, rooms)"])
def test_a_declared_code_is_missing_in_the_fit_and_in_new_rows(term):
    gdf = town()
    coded, blank = (gdf.assign(age=gdf["age"].mask(gdf.index < 3, v)) for v in (-9, np.nan))
    m = quick(f"rent ~ dust + {term}", coded, missing="drop", missing_values=[-9])
    assert_same_fit(m, quick(f"rent ~ dust + {term}", blank, missing="drop"))
    found = pickle.loads(pickle.dumps(m)).predict(coded[2:4])
    assert found.isna().tolist() == [True, False]


def test_a_transform_may_give_the_number_that_is_a_code():
    m = quick("rent ~ I(rooms - 2) + age:use", town(), missing_values=[0, -1])
    assert m.n == 49


@pytest.mark.parametrize("model", [sf.FusionRegimes, sf.SpatialFusion])
def test_both_models_take_declared_codes(model):
    gdf = town()
    gdf.loc[0, "age"], given = -999, (gdf["rent"], lat2W(7, 7))
    with pytest.raises(ValueError, match="'age' holds -999 at ids 0"):
        model(given[0], gdf[["age"]], given[1])
    m = model(given[0], gdf[["age"]], given[1], missing_values=[-999], missing="drop")
    assert m.n == 48 and np.isnan(m.predict(gdf[["age"]])[0])


@pytest.mark.parametrize("term", ["age", "I(age**2)"])
def test_one_new_row_is_judged_beside_the_fitted_ones(term):
    row = town()[:1].assign(age=-999.0)
    with pytest.raises(ValueError, match="holds -999"):
        quick(f"rent ~ {term}", town()).predict(row)
    assert quick(f"rent ~ {term}", town(), real_values=[-999]).predict(row).notna().all()


@pytest.mark.parametrize(
    "formula",
    ["np.log(spent) ~ age", "logged ~ age", "np.sqrt(dust) ~ age", "rent ~ np.log(spent)"],
)
def test_a_value_outside_a_transform_is_not_missing(formula):
    gdf = town().assign(spent=lambda d: (d["rent"] - 12).clip(lower=0))
    with np.errstate(divide="ignore"):
        gdf["logged"] = np.log(gdf["spent"])
    with pytest.raises(ValueError, match="not missing data"):
        quick(formula, gdf, missing="drop")
    m = quick("np.log(spent.where(spent > 0)) ~ age", gdf, missing="drop")
    assert m.n == (gdf["spent"] > 0).sum()


def counts():
    rng, gdf = np.random.default_rng(1), town(9)
    people = rng.lognormal(8, 1, 81).round()
    ill = rng.poisson(people * np.exp(gdf["dust"] / 3 + gdf["error"]) / 200)
    return gdf.assign(people=people, ill=ill, rate=1e4 * ill / people)


@pytest.mark.parametrize("log", [np.log, np.log2, np.log10])
def test_an_exposure_that_is_a_log_is_refused(log):
    gdf = counts().assign(size=lambda d: log(d["people"]))
    with pytest.raises(ValueError, match="If the exposure is a log"):
        quick("ill ~ dust", gdf, family="poisson", exposure="size")
    with pytest.raises(ValueError, match="If the exposure is a log"):
        quick("ill ~ dust + offset(np.log(size))", gdf, family="poisson")
    assert quick("ill ~ dust", gdf, family="poisson", exposure="people").n == 81


@pytest.mark.parametrize(
    "formula, options",
    [
        ("rate ~ dust", {"family": "poisson", "exposure": "people"}),
        ("rate ~ dust", {"family": "poisson"}),
        ("I(rate.round()) ~ dust + offset(np.log(people))", {"family": "poisson"}),
        ("I(rate / 10) ~ dust", {"family": "binomial", "exposure": "people"}),
    ],
)
def test_a_rate_is_not_fitted_as_a_count(formula, options):
    with pytest.raises(ValueError, match="a rate"):
        quick(formula, counts(), **options)
