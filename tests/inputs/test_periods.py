"""Any spelling of a period is one point in time, for gaps, lags and forecasts."""

import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from town import assert_same_fit, quick, spatial, years

from spatial_fusion._data.time.periods import Timeline, periods_of
from spatial_fusion._model.serial import Serial

PANEL = {"unit": "ward", "time": "t"}
MONTHS = pd.to_datetime(
    ["2019-11-01", "2019-12-01", "2020-01-01", "2020-04-01", "2020-07-01"]
)
QUARTERS = pd.PeriodIndex(["2019Q3", "2019Q4", "2020Q1", "2020Q4", "2021Q3"], freq="Q")
WEEKS = pd.to_datetime(
    ["2020-12-21", "2020-12-28", "2021-01-04", "2021-01-25", "2021-02-15"]
)
YEARS = [1998, 1999, 2000, 2003, 2006]
SPELLINGS = [
    *(
        MONTHS.strftime(each)
        for each in (
            "%Y-%m",
            "%Y%m",
            "%m/%Y",
            "%b-%y",
            "%B %Y",
            "%YM%m",
            "%d.%m.%Y",
            "%m/%d/%y",
        )
    ),
    MONTHS.strftime("%m/%d/%Y 12:00:00 AM"),
    MONTHS.strftime("%Y%m").astype(int),
    MONTHS.strftime("%Y%m%d").astype(int),
    MONTHS.strftime("%Y.%m").astype(float),
    MONTHS.tz_localize("Asia/Tokyo"),
    MONTHS + pd.offsets.MonthEnd(),
    MONTHS.to_period("M"),
    MONTHS.date,
    *(QUARTERS.strftime(each) for each in ("%YQ%q", "Q%q %Y", "%qQ%y", "%Y quarter %q")),
    QUARTERS.strftime("%Y%q").astype(int),
    QUARTERS.strftime("%Y.%q").astype(float),
    QUARTERS.year + (QUARTERS.quarter - 1) / 4,
    *(WEEKS.strftime(each) for each in ("%G-W%V", "%G%V", "%d/%m/%Y", "%b %d, %Y")),
    [f"{year}/{(year + 1) % 100:02}" for year in YEARS],
    [f"{year}{(year + 1) % 100:02}" for year in YEARS],
    [f"{year - 4}-{year}" for year in YEARS],
    [f"FY{year}" for year in YEARS],
    ["2019 H1", "2019 H2", "2020 H1", "2021 H2", "2023 H1"],
    ["2019 term 2", "2019 term 3", "2020 term 1", "2021 term 1", "2022 term 1"],
    pd.to_timedelta([0, 1, 2, 5, 8], "h"),
]


@pytest.mark.parametrize("labels", SPELLINGS, ids=lambda labels: str(labels[0]))
def test_gaps_and_later_periods_in_any_spelling(labels):
    labels = pd.Series(labels)
    timeline = Timeline.of(periods_of(labels[3::-1]), "t", need_order=True)
    assert timeline.steps_of(labels).tolist() == [0, 1, 2, 5, 8]
    assert timeline.steps_of(labels[4:]).tolist() == [8]


@pytest.mark.parametrize(
    "labels",
    [
        ["Jan", "Apr", "Oct"],
        [201903, 201904, 202001],
        ["98", "99", "00"],
        ["M", "T", "W"],
        pd.Categorical(["wet", "dry", "cold"], ["wet", "dry", "cold"]),
    ],
    ids=str,
)
def test_labels_with_two_readings_are_refused(labels):
    with pytest.raises(ValueError, match="is not known"):
        Timeline.of(periods_of(pd.Series(labels)), "t", need_order=True)


def test_one_period_in_several_spellings_is_one():
    data = years(3)
    iso = np.array(["2020-01-01", "2020-04-01", "2020-07-01"])[data["t"]]
    other = np.array([datetime.date(2020, 1, 1), "2020Q2", "July 2020"])[data["t"]]
    mixed = data.assign(t=np.where(data["east"] < 3, iso.astype(object), other))
    m = quick("rent ~ dust", mixed, **PANEL)
    assert_same_fit(m, quick("rent ~ dust", data, **PANEL))
    as_periods = data.assign(t=pd.PeriodIndex(iso, freq="Q"))
    assert_allclose(m.predict(as_periods), m.predict())


def test_a_forecast_is_the_same_in_any_spelling():
    data = years(5, carry=0.7).eval("rent = rent + t")
    found = []
    for labels in ([0, 1, 2, 5, 8], SPELLINGS[3], MONTHS.strftime("%Y%m").astype(int)):
        named = data.assign(t=np.array(labels)[data["t"]])
        m = spatial("rent ~ dust", named[data["t"] < 4], curvature=False, **PANEL)
        found.append(m.predict(named[data["t"] == 4]))
    assert_allclose(found[1:], found[:1] * 2, atol=0.02)


def test_uneven_periods_keep_their_distances_and_have_no_lag():
    data = years(4).assign(t=lambda d: np.array([2000, 2002, 2005, 2007])[d["t"]])
    timeline = Timeline.of(periods_of(data["t"]), "t", need_order=True)
    assert timeline.steps_of([2000, 2002, 2005, 2007, 2010]).tolist() == [0, 1, 2.5, 3.5, 5]
    with pytest.raises(ValueError, match="unequally spaced.*number them"):
        quick("rent ~ lag(dust)", data, missing="drop", **PANEL)


def test_serial_errors_fade_over_fractions_of_a_step():
    times = np.array([0, 1, 2.5, 3.5])
    root = Serial(np.diff(times, prepend=0), 0.6).undo(np.eye(4))
    assert_allclose(root @ root.T, 0.6 ** np.abs(times[:, None] - times))


@pytest.mark.parametrize(
    "term", ["dust.shift()", "dust.diff()", "dust.cumsum()", "np.roll(dust, 1)"]
)
def test_a_term_that_runs_across_places_is_refused(term):
    with pytest.raises(ValueError, match=r"write lag\(x\)"):
        quick(f"rent ~ I({term})", years(), missing="drop", **PANEL)


def test_a_term_that_stays_within_its_place_is_fitted():
    formula, options = "rent ~ I(dust.groupby(ward).shift())", {"missing": "drop", **PANEL}
    assert_same_fit(
        quick(formula, years(), **options), quick("rent ~ lag(dust)", years(), **options)
    )
    with pytest.raises(ValueError, match="order of the rows"):
        quick(formula, years()[::-1], **options)
