"""Periods, events and rows are taken as their user means them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import words
from town import quick, spatial, town, years

import spatial_fusion as sf
from spatial_fusion._data.time.periods import Timeline

PANEL = {"unit": "ward", "time": "t"}
SEASONS = ["winter", "spring", "summer", "autumn"]


@pytest.mark.parametrize(
    "labels, steps",
    [
        (["Jan", "Feb", "Mar", "May"], [0, 1, 2, 4]),
        (["November", "December", "January"], [0, 1, 2]),
        (["wave 8", "wave 9", "wave 11"], [0, 1, 3]),
        (["9", "10", "11"], [0, 1, 2]),
        (["Q3 2019", "Q4 2019", "Q1 2020"], [0, 1, 2]),
        (["1998/99", "1999/00", "2000/01"], [0, 1, 2]),
        (["Dec-19", "Jan-20", "Mar-20"], [0, 1, 3]),
        (["30/12/2019", "06/01/2020", "20/01/2020"], [0, 1, 3]),
        (["A", "B", "C"], [0, 1, 2]),
        (pd.to_datetime(["2000", "2001", "2004"]), [0, 1, 4]),
        (pd.PeriodIndex(["2000Q4", "2001Q1", "2001Q3"], freq="Q"), [0, 1, 3]),
        (pd.Categorical(SEASONS, SEASONS, ordered=True), [0, 1, 2, 3]),
    ],
)
def test_the_steps_between_periods(labels, steps):
    periods = pd.Categorical(labels)
    assert Timeline.of(periods, "t", need_order=True).steps_of(labels).tolist() == steps


def test_named_months_give_the_fit_of_numbered_ones():
    data = years(5, carry=0.8)
    named = data.assign(t=np.array(["Feb", "Mar", "Apr", "May", "Jun"])[data["t"]])
    first, second = (spatial("rent ~ dust", d, **PANEL).params_se for d in (named, data))
    assert_allclose(first["dust"], second["dust"], rtol=1e-3)


@pytest.mark.parametrize(
    "labels", [SEASONS, ["1/2/2020", "2/1/2020", "3/1/2020", "1/4/2020"]]
)
def test_an_unknown_order_is_asked_for_where_it_matters(labels):
    data = years().assign(t=lambda d: np.array(labels)[d["t"]])
    with pytest.raises(ValueError, match="order of the periods in 't'"):
        spatial("rent ~ dust", data, **PANEL)
    assert quick("rent ~ dust", data, **PANEL).n == len(data)


@pytest.mark.parametrize(
    "yes, no",
    [("case", "control"), ("Died", "Survived"), ("burnt", "unburnt"), ("let", "not let")],
)
@pytest.mark.parametrize("dtype", [object, "category"])
def test_the_event_is_known_by_its_label(yes, no, dtype):
    gdf = town()
    happened = gdf["dust"] + 4 * gdf["error"] > 0
    gdf = gdf.assign(
        truth=happened, label=happened.map({True: yes, False: no}).astype(dtype)
    )
    first, second = (
        quick(f"{y} ~ dust", gdf, family="binomial") for y in ("label", "truth")
    )
    assert_allclose(first.betas, second.betas)


@pytest.mark.parametrize(
    "name, labels",
    [
        ("side", ["left", "right"]),
        ("side", pd.Categorical(["left", "right"], ["right", "left"])),
        ("cover", pd.Categorical(["insured", "uninsured"], ordered=True)),
        ("answer", pd.Categorical([1, 2])),
        ("survival", ["alive", "dead"]),
        ("is_unemployed", ["employed", "unemployed"]),
        ("non_smoking", ["smoker", "non-smoker"]),
    ],
)
def test_an_event_that_could_be_either_label_is_asked_for(name, labels):
    gdf = town()
    gdf[name] = pd.Series(labels).take(1 * (gdf["error"] > 0)).array
    with pytest.raises(ValueError, match=rf"which of the labels.*I\({name} == "):
        quick(f"{name} ~ dust", gdf, family="binomial")


def test_the_outcomes_name_or_an_order_says_which_is_the_event():
    gdf = town().assign(truth=lambda d: d["dust"] + 4 * d["error"] > 0)
    gdf["uninsured"] = gdf["truth"].map({True: "Uninsured", False: "Insured"})
    gdf["cover"] = pd.Categorical.from_codes(
        1 * gdf["truth"], ["some", "little"], ordered=True
    )
    wanted = quick("truth ~ dust", gdf, family="binomial").betas
    for name in ("uninsured", "cover"):
        assert_allclose(quick(f"{name} ~ dust", gdf, family="binomial").betas, wanted)


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_fractional_counts_are_fitted_as_a_glm_fits_them(family):
    import statsmodels.api as sm

    gdf, options = (
        town().eval("ill = ill + error"),
        {"family": family, "exposure": "people"},
    )
    x = sm.add_constant(gdf["dust"])
    glm = (
        sm.GLM(gdf["ill"], x, sm.families.Poisson(), exposure=gdf["people"])
        if family == "poisson"
        else sm.GLM(
            np.c_[gdf["ill"], gdf["people"] - gdf["ill"]], x, sm.families.Binomial()
        )
    ).fit()
    with pytest.warns(sf.SuspectValueWarning, match="fractional"):
        assert_allclose(quick("ill ~ dust", gdf, **options).betas[:, 0], glm.params, 1e-6)
        assert_allclose(spatial("ill ~ dust", gdf, **options).betas[:, 0], glm.params, 0.05)


def test_a_panels_rows_are_named_by_place_and_period():
    data = years()
    data.loc[(data["ward"] == "W17") & (data["t"] == 2), "rent"] += 9
    assert "('W17', 2)" in words(spatial("rent ~ dust", data, **PANEL).summary)
    data.loc[5, "dust"] = np.nan
    for term in ("dust", "np.exp(dust)"):
        with pytest.raises(ValueError, match=r"\('W01', 1\)"):
            quick(f"rent ~ {term}", data, **PANEL)
