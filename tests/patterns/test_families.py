"""The families that have a dispersion: against statsmodels, and with every pattern."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from benchmarks.family_outcomes import drawn
from libpysal.weights import lat2W
from scipy import stats
from scipy.integrate import quad
from statsmodels.othermod.betareg import BetaModel

import spatial_fusion as sf
from spatial_fusion._model.families import FAMILIES

NAMES = ["negative_binomial", "gamma", "beta", "tweedie"]
PLAIN = {"errors": "independent", "curvature": False, "pattern": "constant"}
SIDE = 18


def table(family, step=0.0, periods=1, seed=0):
    rng, unit = np.random.default_rng(seed), np.tile(np.arange(SIDE**2), periods)
    a, east = rng.normal(size=len(unit)), unit % SIDE >= SIDE // 2
    linear = 0.3 + (0.3 + step * east) * a + 0.2 * np.sin(unit // SIDE / 3)
    columns = {"y": drawn(family, linear, rng), "a": a, "east": east, "unit": unit}
    return pd.DataFrame(columns | {"year": np.repeat(np.arange(periods), SIDE**2)})


def fit(data, family, **options):
    return sf.fit("y ~ a", data, lat2W(SIDE, SIDE), family=family, **options)


def peer(family, data, power):
    y, x, log = data["y"], sm.add_constant(data["a"]), sm.families.links.Log()
    if family == "beta":
        found = BetaModel(y, x).fit(disp=0, gtol=1e-7)
        return found, np.exp(-found.params.iloc[-1])
    if family == "negative_binomial":
        found = sm.NegativeBinomial(y, x).fit(disp=0, gtol=1e-9, maxiter=200)
        return found, found.params.iloc[-1]
    law = sm.families.Gamma(log) if family == "gamma" else sm.families.Tweedie(log, power)
    found = sm.GLM(y, x, law).fit(tol=1e-12)
    return found, found.scale


@pytest.mark.parametrize("family", NAMES)
def test_with_the_other_parts_off_it_is_statsmodels(family):
    data = table(family)
    m = fit(data, family, **PLAIN)
    theirs, dispersion = peer(family, data, m.power)
    np.testing.assert_allclose(m.betas[:, 0], theirs.params.iloc[:2], rtol=1e-4)
    np.testing.assert_allclose(m.predy[:, 0], theirs.predict(), rtol=1e-4)
    assert m.dispersion == pytest.approx(dispersion, rel=1e-3)
    assert m.logll == pytest.approx(theirs.llf, abs=0.02)
    # Those two use the observed information, and a GLM the expected.
    close = 0.03 if family in ("negative_binomial", "beta") else 1e-3
    np.testing.assert_allclose(m.std_err, theirs.bse.iloc[:2], rtol=close)


@pytest.mark.parametrize("power", [1.1, 1.5, 1.9])
@pytest.mark.parametrize("dispersion", [0.02, 1.0])
def test_the_tweedie_density_has_mass_one_and_the_right_mean(power, dispersion):
    def density(y):
        family = FAMILIES["tweedie"](np.array([y, 2 - y]), np.ones(2), (dispersion, power))
        with np.errstate(invalid="ignore"):  # the second outcome only keeps the mean at 1
            return np.exp(family.log_probabilities(np.zeros(2))[0])

    mass, mean = (
        quad(lambda y, k=k: y**k * density(y), 0, 40, points=[0.5, 1, 2], limit=200)[0]
        for k in (0, 1)
    )
    assert (mass + density(0.0), mean) == pytest.approx((1, 1), abs=1e-4)


def test_the_gamma_and_negative_binomial_densities_are_scipys():
    y, mean = np.array([1.0, 4, 30]), np.array([2.0, 3, 20])
    for name, theirs in (
        ("gamma", stats.gamma.logpdf(y, 4, scale=mean / 4)),
        ("negative_binomial", stats.nbinom.logpmf(y, 4, 4 / (4 + mean))),
    ):
        ours = FAMILIES[name](y, np.full(3, 2.0), (0.25,)).log_probabilities(
            np.log(mean / 2)
        )
        np.testing.assert_allclose(ours, theirs)


@pytest.mark.parametrize("family", NAMES)
def test_a_step_is_found_and_the_fit_predicts_stores_and_reports(family):
    data = table(family, step=0.8)
    m = fit(data, family)
    assert m.pattern == "regimes"
    assert sf.metrics.adjusted_rand_index(data["east"], m.clusters) > 0.7
    bounds = pickle.loads(pickle.dumps(m)).predict_interval()
    pd.testing.assert_frame_equal(bounds, m.predict_interval())
    assert data["y"].between(bounds["lower"], bounds["upper"]).mean() > 0.92
    assert "Dispersion" in m.full_summary
    assert "dispersion was estimated" in m.methods


@pytest.mark.parametrize("family", NAMES)
def test_a_panel_recovers_the_slope_and_the_dispersion(family):
    m = fit(table(family, periods=3), family, unit="unit", time="year", pattern="constant")
    truth = {"negative_binomial": 0.2, "gamma": 0.1, "beta": 1 / 30, "tweedie": 0.5}
    assert abs(m.params["a"].iloc[0] - 0.3) < 3 * m.params_se["a"].iloc[0]
    assert m.dispersion == pytest.approx(truth[family], rel=0.2)
    assert m.power == (pytest.approx(1.5, abs=0.1) if family == "tweedie" else None)


@pytest.mark.parametrize("family", ["gamma", "tweedie"])
def test_the_outcomes_units_change_only_the_intercept(family):
    data = table(family)
    first, second = (
        fit(data.assign(y=k * data["y"]), family, pattern="constant") for k in (1, 1e6)
    )
    np.testing.assert_allclose(1e6 * first.predy, second.predy, rtol=1e-3)


@pytest.mark.parametrize(
    ("family", "value", "remedy"),
    [("gamma", 0, "tweedie"), ("beta", 1, "binomial"), ("tweedie", -1, "negative")],
)
def test_an_outcome_outside_the_family_is_refused(family, value, remedy):
    data = table(family)
    data.loc[5, "y"] = value
    with pytest.raises(ValueError, match=remedy):
        fit(data, family)


def test_amounts_with_many_zeros_are_pointed_to_the_tweedie():
    data = table("tweedie")
    data.loc[::2, "y"] = 0.0
    with pytest.warns(sf.SpatialFusionWarning, match='family="tweedie"'):
        fit(data, "gaussian", **PLAIN)
