"""A row's prediction depends on that row and the fit, and on nothing else."""

import gzip
import pickle
import sys
from functools import partial

import dateutil.tz
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import erf, expit  # noqa: F401
from scipy.stats import zscore  # noqa: F401
from support import DATA, through_plain_pickle
from town import quick, spatial, town

import spatial_fusion as sf

POWER = 1
LEARNT = [
    "I(age - age.mean())",
    "np.log(age / np.max(age) + 1)",
    "I(age > age.quantile(0.7))",
    "I(age**2 / len(age))",
    "I(age * use.map(dust.groupby(use).mean()))",
    "C(pd.cut(age, [0, age.median(), 99]))",
    "poly(dust, 2):use",
    "shares(np.exp(scale(age)), people)",
    "shares(rooms / rooms.sum(), age)",
]
AMONG_OTHERS = [
    "I(age.rank(pct=True))",
    "scale(np.log(age.rank()))",
    "zscore(dust)",
    "I(age.cumsum())",
    "C(pd.qcut(age, 3))",
    "I(dust - dust.groupby(use).transform('mean'))",
]


def raised(values):
    return values**POWER


@pytest.fixture
def gdf():
    return town()


@pytest.mark.parametrize("seed, term", list(enumerate(LEARNT + AMONG_OTHERS)))
def test_any_rows_predict_as_they_do_in_the_whole(seed, term):
    rng, gdf = np.random.default_rng(seed), town(seed=seed)
    m = quick(f"rent ~ east + {term}", gdf)
    for fit in (m, pickle.loads(pickle.dumps(m))):
        for size in (0, 1, 2, 20, 49):
            rows = rng.permutation(49)[:size]
            assert_allclose(fit.predict(gdf.iloc[rows]), m.predict().iloc[rows], atol=1e-9)


def test_new_values_meet_the_fits_own_mean(gdf):
    mean, new = gdf["age"].mean(), town(seed=1)[:9]  # noqa: F841
    assert_allclose(
        quick("rent ~ I((age - age.mean())**2)", gdf).predict(new),
        quick("rent ~ I((age - mean)**2)", gdf).predict(new),
    )


@pytest.mark.parametrize("term", AMONG_OTHERS)
def test_what_depends_on_other_rows_is_said_and_not_predicted(gdf, term):
    m = quick(f"rent ~ {term}", gdf)
    assert "cannot be predicted at new values" in " ".join(m.notes)
    with pytest.raises(ValueError, match=rf"^{term[0]}.*known only for the rows fitted"):
        m.predict(town(seed=1))


@pytest.mark.parametrize("term", ["I(age / 1000)", "age:dust", "shares(abs(age), people)"])
@pytest.mark.parametrize("code", [-666666666, "-999999999"])
def test_no_data_codes_are_caught_in_new_rows(gdf, term, code):
    with pytest.raises(ValueError, match="code for no data"):
        quick(f"rent ~ {term}", gdf).predict(gdf[:2].assign(age=[2, code]))


def test_later_changes_do_not_reach_a_fit(gdf):
    worth, limits, power = {"flat": 1.0, "shop": 2.0, "yard": 3.0}, np.array([2.0, 7]), 2

    def bend(values):
        return values**power

    m = quick("rent ~ I(age * use.map(worth)) + bend(dust) + age.clip(*limits)", gdf)
    worth["shop"], limits[0], power = 20.0, 5, 3
    assert_allclose(m.predict(gdf), m.predict())


@pytest.mark.parametrize("term", ["raised(age)", "shares(raised(age), rooms)"])
def test_a_module_that_has_changed_is_noticed(gdf, monkeypatch, term):
    m = quick(f"rent ~ {term}", gdf)
    monkeypatch.setattr(sys.modules[__name__], "POWER", 2)
    with pytest.raises(ValueError, match=r"raised\(age\) no longer gives"):
        m.predict(gdf)


def test_row_numbers_are_not_taken_for_ids(gdf):
    for fitted in (gdf, gdf.drop(index=30), gdf[::-1]):
        m, plain = spatial("hilly ~ age", fitted), pd.DataFrame(gdf[["age"]])
        with pytest.raises(ValueError, match="no geometry"):
            m.predict(pd.DataFrame({"age": [3.0] * 3}))
        assert_allclose(m.predict(plain[:3]), m.predict().loc[[0, 1, 2]])
    m = spatial("hilly ~ age", gdf.rename_axis("code"))
    assert m.predict(pd.DataFrame({"age": [3.0] * 3}).rename_axis("code")).nunique() == 3


def test_what_cannot_be_stored_is_said_then(gdf):
    def local(values):
        return values**2

    table = {"f": lambda values: values**2}  # noqa: F841
    for term, name in (("local(age)", "local"), ("I(table['f'](age))", "table")):
        m = quick(f"rent ~ {term}", gdf)
        assert_allclose(m.predict(gdf), m.predict())
        with pytest.warns(sf.FormulaWarning, match=f"'{name}', which cannot be stored"):
            again = pickle.loads(pickle.dumps(m))
        assert again.summary.split("Data set")[1] == m.summary.split("Data set")[1]
        with pytest.raises(ValueError, match=f"'{name}', which a stored fit cannot find"):
            again.predict(gdf)
    m = quick("local(rent) ~ age", gdf)
    assert_allclose(pickle.loads(pickle.dumps(m)).predict(gdf), m.predict())


@pytest.mark.parametrize(
    "term", ["expit(dust)", "erf(dust)", "capped(age)", "age:I(grade)"]
)
def test_a_stored_fit_finds_what_it_used(gdf, term):
    capped = partial(np.clip, a_min=2, a_max=7)  # noqa: F841
    grade = gdf["use"].astype(pd.CategoricalDtype(["yard", "flat", "shop"]))  # noqa: F841
    m = quick(f"rent ~ east + {term}", gdf)
    assert_allclose(through_plain_pickle(m).predict(gdf), m.predict())


@pytest.mark.parametrize(
    "zone",
    [
        dateutil.tz.tzoffset("X", -7200),
        dateutil.tz.gettz("Europe/Berlin"),
        dateutil.tz.tzutc(),
        "Asia/Tokyo",
    ],
)
def test_dates_in_any_zone_are_stored(gdf, zone):
    sold = pd.date_range("2021-03-01", periods=49, freq="31h", tz=zone)
    gdf = gdf.assign(sold=sold).set_axis(sold)
    m = quick("rent ~ age + I(sold.dt.hour)", gdf)
    again = through_plain_pickle(m)
    assert list(again.params.index) == list(sold)
    assert_allclose(again.predict(gdf.assign(sold=sold.tz_convert("UTC"))), m.predict())


@pytest.mark.parametrize("name", ["zone", "padded", "shares", "caret"])
def test_the_second_releases_awkward_fits_open_and_never_mislead(gdf, name):
    fits = pickle.loads(
        gzip.decompress((DATA / "release_2/awkward.pickle.gz").read_bytes())
    )
    m, sold = fits[name], pd.date_range("2021", periods=49, freq="31h", tz="Etc/GMT-1")
    new = gdf.assign(sold=sold, use=gdf["use"] + "  ")
    if name in ("shares", "caret"):
        with pytest.raises(ValueError, match="[Ff]it again"):
            m.predict(new)
    else:
        assert_allclose(m.predict(new[3:9]), m.predict()[3:9])


@pytest.mark.parametrize(
    "outcome", ["np.log(price)", "np.log10(price + 1)", "np.log1p(price)", "np.sqrt(price)"]
)
def test_predictions_on_the_outcomes_own_scale(outcome):
    gdf = town(40)
    gdf["price"] = np.exp(5 + gdf["dust"] / 5 + 2.5 * gdf["error"])
    m, new = quick(f"{outcome} ~ dust", gdf[::2], w=4), gdf[1::2]
    found = m.predict_interval(new, level=0.8, original_scale=True)
    # Undoing the log alone would fall short by a quarter.
    assert found["predy"].mean() == pytest.approx(gdf["price"][::2].mean(), rel=0.02)
    assert 0.75 < new["price"].between(found["lower"], found["upper"]).mean() < 0.9
    assert_allclose(m.predict(new[:3], original_scale=True), found["predy"][:3])


def test_an_unknown_transform_is_not_undone(gdf):
    with pytest.raises(ValueError, match=r"the outcome is scale\(rent\)"):
        quick("scale(rent) ~ age", gdf).predict(original_scale=True)
