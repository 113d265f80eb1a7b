"""Results that mean what a reader takes them to."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from town import quick, spatial, town, years

import spatial_fusion as sf

AGES = {"young": 0.004, "middle": 0.02, "old": 0.08}


@pytest.mark.parametrize("intercepts", ["many", "one"])
def test_the_spatial_effect_is_the_level_at_the_means(intercepts):
    gdf = town(9).eval("rent = (1 + east / 4) * dust + error")
    first, second = (
        sf.fit("rent ~ dust", each, pattern="smooth", constant_regi=intercepts)
        for each in (gdf, gdf.eval("dust = dust + 50"))
    )
    assert_allclose(first.spatial_effect, second.spatial_effect, atol=1e-4)
    assert_allclose(first.spatial_effect_se, second.spatial_effect_se, atol=1e-4)
    level = second.predict(gdf.assign(dust=gdf["dust"].mean() + 50))
    assert np.ptp(level - second.spatial_effect) < 1e-8


def test_dummies_for_units_give_regimes_no_lead():
    panel = sf.fit("rent ~ dust + C(ward)", years(), unit="ward", time="t")
    few = town(9).assign(own=lambda d: d["ward"].where(d.index < 15, "rest"))
    for m in (panel, sf.fit("rent ~ age + dust + own", few)):
        assert m.evidence["score"]["regimes"] < m.evidence["score"]["constant"] + 5


def by_age(effect=0.0):
    """Flats hold the young and yards the old. Only ``dust`` makes places differ."""
    wards = town(9)
    old = wards["use"].map({"flat": 0.1, "shop": 0.3, "yard": 0.6})
    mixes = {"young": 0.8 - old, "middle": 0.2, "old": old}
    groups = [
        wards.assign(group=k, people=wards["people"] * v // 4) for k, v in mixes.items()
    ]
    data = pd.concat(groups, ignore_index=True)
    rate = data["group"].map(AGES) * np.exp(effect * data["dust"])
    return data.assign(ill=np.random.default_rng(0).poisson(data["people"] * rate))


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_rates_are_standardised_to_the_maps_mix(family):
    data, options = by_age(0.2), {"family": family, "exposure": "people", "unit": "ward"}
    m = spatial("ill ~ dust + group", data, **options)
    mix = data.groupby("group")["people"].sum() / data["people"].sum()
    by_hand = (m.to_frame()["rate"] * data["group"].map(mix)).groupby(data["ward"]).sum()
    rates = m.rates
    assert_allclose(rates["standardised"], by_hand, rtol=1e-3)
    assert by_hand.between(rates["standardised_lower"], rates["standardised_upper"]).all()
    above = by_hand > data["ill"].sum() / data["people"].sum()
    assert ((rates["exceedance"] > 0.5) == above).all()
    assert_allclose(m.to_frame()["exceedance"], rates["exceedance"][data["ward"]])
    assert_allclose(m.to_frame("unit")[rates.columns], rates)


def test_a_place_that_lacks_a_group_is_standardised_all_the_same():
    data = by_age(0.2).assign(years=lambda d: np.log(d["group"].map(AGES)))
    options = {"family": "poisson", "exposure": "people", "unit": "ward"}
    lacking = data[(data["group"] != "old") | (data["east"] > 2)]
    for term in ("group", "years"):
        m = quick(f"ill ~ dust + {term}", lacking, **options)
        everyone = m.predict(data) / data["people"]
        mix = lacking.groupby("group")["people"].sum() / lacking["people"].sum()
        by_hand = (everyone * data["group"].map(mix)).groupby(data["ward"]).sum()
        assert_allclose(m.rates["standardised"], by_hand, rtol=1e-5)


def test_age_earns_no_pseudo_r_squared():
    options = {"family": "poisson", "exposure": "people", "unit": "ward"}
    idle, real = (quick("ill ~ dust + group", by_age(k), **options).pr2 for k in (0, 0.3))
    assert idle < 0.1 and real > 0.9


@pytest.mark.parametrize("name, level", [("[ha] area", 0.975), ("*age", 0.999)])
def test_latex_shields_a_rows_start_and_gives_the_level_in_full(name, level):
    m = quick(f"rent ~ `{name}`", town().rename(columns={"age": name}), latex=True)
    draws = m.bootstrap(3, level=level)
    table = m.regime_table(draws, latex=True)
    assert f"\n{{}}{name} &" in table
    assert rf"{100 * level:.1f}\% intervals" in table and f"{100 * level:.1f}%" in repr(
        draws
    )
