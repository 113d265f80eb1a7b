"""Regimes must beat what else could have drawn them, and may be asked of whole areas."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter
from support import internals, through_plain_pickle, toy, words
from town import town

import spatial_fusion as sf
from spatial_fusion.metrics import adjusted_rand_index


def blurred(side, width, rng):
    values = gaussian_filter(rng.normal(size=(side, side)), width).ravel()
    return values / values.std()


def test_a_slope_that_ripples_is_smooth_and_is_drawn_in_detail():
    rng, data = np.random.default_rng(0), town(24)
    slope = 1 + blurred(24, 0.9, rng)
    data["y"] = slope * data["dust"] + data["error"]
    m = sf.fit("y ~ dust", data, curvature=False)
    assert m.pattern == "smooth" and "fine surface: dust" in m.components.index
    broad = m.as_pattern("smooth").params["dust"]
    assert np.std(m.params["dust"] - slope) < 0.75 * np.std(broad - slope)
    assert np.mean((m.params["dust"] - slope).abs() < 1.96 * m.params_se["dust"]) > 0.9
    moved = m.predict(data.eval("dust = dust + 1")) - m.predict()
    assert_allclose(m.slopes(by="row")["estimate"], moved, atol=1e-6)
    assert_allclose(through_plain_pickle(m).predict(data), m.predict())


def test_true_regimes_in_small_pieces_beat_a_fine_surface():
    rng, data = np.random.default_rng(0), town(20)
    high = rng.integers(2, size=(10, 10))[data["east"] // 2, data["north"] // 2]
    data["y"] = 3 * high * data["dust"] + data["error"] / 2
    m = sf.fit("y ~ dust", data, curvature=False)
    assert m.pattern == "regimes" and adjusted_rand_index(high, m.clusters) > 0.7


def test_the_peaks_of_a_skewed_level_are_no_steps():
    rng, data = np.random.default_rng(2), town(30)
    level = np.exp(0.8 * (blurred(30, 2.5, rng) + 0.5 * blurred(30, 0.5, rng)))
    data["y"] = data["dust"] + 2 * level / level.std() + data["error"]
    m = sf.fit("y ~ dust", data, curvature=False)
    assert m.patterns.tolist() == ["constant", "smooth"]


def test_a_slope_that_the_level_could_mimic_is_not_tested():
    rng, data = np.random.default_rng(0), town(24)
    data["y"] = 3 * blurred(24, 2, rng) + data["error"]
    m = sf.fit("y ~ east", data)
    assert m.regime_test == (0, 1) and np.isinf(m.varies["detectable"]["east"])
    assert "nearly a function of the place" in words(m.summary)


@cache
def states():
    """Sixteen, whose slopes alternate, so that no two alike are neighbours by an edge."""
    rng, data = np.random.default_rng(1), town(20)
    data["state"] = (data["east"] // 5 + 4 * (data["north"] // 5)).map("S{:02}".format)
    data["steep"] = (data["east"] // 5 + data["north"] // 5) % 2
    levels = rng.normal(size=16)[data["state"].factorize()[0]]
    data["y"] = levels + (1 + 0.5 * data["steep"]) * data["dust"] + data["error"]
    return data, sf.fit("y ~ dust", data, regimes_of="state")


def test_regimes_of_states_say_which_are_alike():
    data, m = states()
    assert adjusted_rand_index(data["steep"], m.term_clusters["dust"]) == 1
    assert (m.membership.groupby(data["state"]).nunique() == 1).all(axis=None)
    assert_allclose(np.sort(m.regime_params["dust"]), [1, 1.5], atol=0.07)
    assert "groups: state" in m.components.index
    assert "holds 'S00', 'S02', 'S05'" in words(m.summary)
    assert_allclose(through_plain_pickle(m).predict(data), m.predict())


def test_regimes_of_is_the_same_with_arrays_and_beside_its_own_group():
    data, m = states()
    given = {"coords": data.geometry, "regimes_of": data["state"], "pattern": "constant"}
    plain = sf.SpatialFusion(data["y"], data[["dust"]], m.w, **given)
    both = sf.fit("y ~ dust + (1 | state)", data, regimes_of="state", pattern="constant")
    assert_allclose(plain.predy, both.predy, atol=1e-6)
    assert_allclose(plain.betas, m.as_pattern("constant").betas, atol=1e-6)


@pytest.mark.parametrize(
    ("given", "message"), [("stat", "regimes_of names"), ("ward", "regimes_of has 400")]
)
def test_regimes_of_needs_a_column_of_wider_areas(given, message):
    with pytest.raises((ValueError, KeyError), match=f"{message}|has 400 labels"):
        sf.fit("y ~ dust", states()[0], regimes_of=given)


def test_products_over_sets_of_units_are_those_of_dense_algebra():
    posterior = internals(toy(), curvature=False).posterior
    rng = np.random.default_rng(0)
    values, members = rng.normal(size=(64, 2)), rng.integers(5, size=64)
    inverse = posterior.split(np.eye(64))[1] / posterior.variance[:, None]
    for k, found in enumerate(posterior.member_products(values, members)):
        own = values * (members == k)[:, None]
        assert_allclose(found, own.T @ inverse @ own)
