"""A formula means what its writer does, whatever types hold the columns."""

import tracemalloc
from decimal import Decimal
from math import log  # noqa: F401

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from town import assert_same_fit, quick, town, years

import spatial_fusion as sf

PANEL = {"unit": "ward", "time": "t", "missing": "drop"}


@pytest.fixture
def gdf():
    return town()


@pytest.mark.parametrize(
    "term, dtype, by_hand",
    [
        ("I(people**2)", "int32", lambda d: d.people**2.0),
        ("np.power(people, 5)", "int64", lambda d: d.people**5.0),
        ("np.log(people * people)", "uint32", lambda d: 2 * np.log(d.people)),
        ("I(abs(people - 60000))", "uint32", lambda d: abs(d.people - 60000)),
        ("I(rooms^2)", "int64", lambda d: d.rooms**2),
        ("I(age + 2 * rooms^3)", "int64", lambda d: d.age + 2 * d.rooms**3),
        ("I((age > 5) + (dust > 0))", "int64", lambda d: 1 * (d.age > 5) + (d.dust > 0)),
        ("I(rooms & 1)", "int64", lambda d: d.rooms % 2),
        ("I(people.astype(str).str[-1] > '4')", "int32", lambda d: d.people % 10 > 4),
        ("log(age)", "int64", lambda d: np.log(d.age)),
    ],
)
def test_arithmetic(gdf, term, dtype, by_hand):
    assert_same_fit(
        quick(f"rent ~ {term}", gdf.astype({"people": dtype})),
        quick("rent ~ z", gdf.assign(z=by_hand(gdf))),
    )


NUMBERS = ["uint8", "int16", "Int32", "float32", "Float64", "int64[pyarrow]", object, str]
LABELS = [object, "string", "category", "string[pyarrow]"]
TERMS = [
    "I(rooms**4)",
    "I(3 - rooms):dust",
    "np.exp(rooms)",
    "dust:rooms",
    "dust:use",
    "age:C(rooms)",
    "I(age * use.map({'flat': 1, 'shop': 4, 'yard': 2}))",
    "I(use == 'shop'):age",
    "shares(I(rooms**4), people)",
]


@pytest.mark.parametrize("seed", range(24))
def test_any_type_that_holds_the_values_gives_the_same_fit(seed):
    rng, gdf = np.random.default_rng(seed), town(seed=seed)
    formula = "np.log(rent * rooms**4) ~ " + " + ".join(rng.choice(TERMS, 3, replace=False))
    other = gdf.astype({"rooms": NUMBERS[seed % 8], "use": LABELS[seed // 2 % 4]})
    other["dust"] = other["dust"].map(Decimal if seed % 2 else repr)
    first, second = quick(formula, gdf), quick(formula, other)
    assert_same_fit(first, second)
    assert_allclose(first.predict(other), first.predict(), atol=1e-8)
    assert_allclose(second.predict(gdf), first.predict(), atol=1e-8)


@pytest.mark.parametrize("term", ["age:use", "C(use)", "I(use == 'shop')", "use"])
@pytest.mark.parametrize("dtype", [object, "category"])
def test_stray_spaces_make_no_label(gdf, term, dtype):
    untidy = gdf.assign(
        use=gdf["use"].mask(gdf.index % 2 > 0, " " + gdf["use"]).astype(dtype)
    )
    m = quick(f"rent ~ dust + {term}", gdf)
    assert_same_fit(quick(f"rent ~ dust + {term}", untidy), m)
    assert_allclose(m.predict(untidy), m.predict())


def test_text_that_is_nearly_numbers_is_refused_unless_it_is_parsed(gdf):
    gdf["floors"] = gdf["rooms"].astype(str).mask(gdf.index == 3, "n.a.")
    for term in ("dust:floors", "I(floors * 2)"):
        with pytest.raises(ValueError, match="'floors' holds text.*'n.a.'"):
            quick(f"rent ~ {term}", gdf)
    assert (
        quick("rent ~ pd.to_numeric(floors, errors='coerce')", gdf, missing="drop").n == 48
    )


@pytest.mark.parametrize("outcome", ["scale(rent)", "center(np.log(rent))"])
@pytest.mark.parametrize("gap", [np.nan, np.inf])
def test_a_gap_in_the_outcome_leaves_the_rest(gdf, outcome, gap):
    holed = gdf.assign(rent=gdf["rent"].mask(gdf.index == 5, gap))
    assert_same_fit(
        quick(f"{outcome} ~ age", holed, missing="drop"),
        quick(f"{outcome} ~ age", gdf.drop(5)),
    )


@pytest.mark.parametrize("term", ["age**2", "age^2", "age:age", "vary(np.log(age)**2)"])
def test_a_bare_square_is_refused(gdf, term):
    with pytest.raises(ValueError, match=r"write I\(.*age\)?\*\*2\)"):
        quick(f"rent ~ age + {term}", gdf)
    assert quick("rent ~ (age + dust)^2", gdf).k == 4


@pytest.mark.parametrize("term, back", [("lag(dust)", 1), ("I(lag(dust, 2))", 2)])
def test_a_lag_stays_within_its_place(term, back):
    data = years(5).drop(index=[1, 17]).sample(frac=1, random_state=0)
    earlier = data[["ward", "t", "dust"]].assign(t=data["t"] + back)
    by_hand = data.merge(earlier, "left", ["ward", "t"], suffixes=("", "_before"))
    m = quick(f"rent ~ {term}", data, **PANEL)
    assert_same_fit(m, quick("rent ~ dust_before", by_hand, **PANEL))
    last = data["t"] == 4
    assert_allclose(m.predict(data[last]), m.predict()[last])


@pytest.mark.parametrize(
    "formula, family",
    [
        ("ill ~ dust + offset(np.log(people))", "poisson"),
        ("ill ~ offset(log(people / 7)) + dust + offset(np.log(7 + 0 * age))", "poisson"),
        ("cbind(ill, well) ~ dust", "binomial"),
        ("cbind(ill, people - ill) ~ dust", "binomial"),
    ],
)
def test_the_exposure_may_be_written_as_in_r(gdf, formula, family):
    gdf.loc[3, ["people", "ill"]] = 0
    gdf["well"] = gdf["people"] - gdf["ill"]
    m, wanted = (
        quick(formula, gdf, family=family),
        quick("ill ~ dust", gdf, family=family, exposure="people"),
    )
    assert_same_fit(m, wanted)
    twice = gdf.assign(people=2 * gdf["people"], well=gdf["well"] + gdf["people"])
    assert_allclose(m.predict(twice), 2 * wanted.predict())


@pytest.mark.parametrize(
    "formula, options, message",
    [
        ("rent ~ lag(dust)", {}, "needs unit= and time="),
        ("ill ~ dust + offset(people)", {"family": "poisson"}, r"offset\(np.log\(people"),
        (
            "ill ~ age + offset(dust)",
            {"family": "poisson", "exposure": "people"},
            "already",
        ),
        ("cbind(ill, people) ~ dust", {}, 'family="binomial"'),
        ("rent ~ factor(use)", {}, r"Write C\(x\)"),
        ("rent ~ bend(age)", {}, "not defined"),
        ("rent ~ I((age > 2) ^ (dust > 0))", {}, "!="),
    ],
)
def test_what_has_no_meaning_here_gets_a_remedy(gdf, formula, options, message):
    with pytest.raises(ValueError, match=message):
        quick(formula, gdf, **options)


@pytest.mark.parametrize("term", ["I(rain)", "np.log(rain)", "I(rain * 2)", "I(other.age)"])
@pytest.mark.parametrize("named", [True, False])
def test_the_callers_series_goes_by_id(gdf, term, named):
    gdf = gdf.set_index("ward") if named else gdf
    other = gdf.sort_values("age")
    rain = other["age"]  # noqa: F841
    m = quick(f"rent ~ {term}", gdf)
    assert_same_fit(m, quick("rent ~ np.log(age)" if "log" in term else "rent ~ age", gdf))
    assert_allclose(m.predict(gdf), m.predict())


def test_new_rows_need_their_own_values_of_the_callers_series(gdf):
    rain = gdf["age"]
    m = quick("rent ~ dust + I(rain)", gdf)
    assert_allclose(m.predict(gdf[5:9]), m.predict()[5:9])
    new = gdf[5:9].reset_index(drop=True)
    with pytest.raises(ValueError, match="Give them a column 'rain'"):
        m.predict(new)
    assert_allclose(m.predict(new.assign(rain=rain[5:9].to_numpy())), m.predict()[5:9])


def test_the_callers_functions_come_first(gdf):
    def scale(values):
        return values / 10

    def lag(values):
        return values - 1

    center = 4  # noqa: F841
    assert_allclose(
        quick("rent ~ scale(age) + lag(dust) + I(rooms - center)", gdf).betas,
        quick("rent ~ I(age / 10) + I(dust - 1) + I(rooms - 4)", gdf).betas,
    )


@pytest.mark.parametrize("term", ["age:C(code)", "C(code // 40):C(code % 40)"])
def test_a_wide_interaction_is_refused_before_it_is_built(term):
    gdf = town(45).assign(code=lambda d: d.index % 1200)
    quick("rent ~ age:C(use)", town())
    tracemalloc.start()
    try:
        with pytest.raises(sf.ProblemTooLargeError, match="1,200 levels"):
            quick(f"rent ~ {term}", gdf, max_memory=1e7)
        assert tracemalloc.get_traced_memory()[1] < 1e7
    finally:
        tracemalloc.stop()


def test_the_callers_data_are_not_written_to(gdf):
    def spoil(values):
        values.iloc[:] = values + 1
        return values

    before = gdf.copy()
    assert_same_fit(quick("rent ~ spoil(age)", gdf), quick("rent ~ age", gdf))
    pd.testing.assert_frame_equal(gdf, before)
