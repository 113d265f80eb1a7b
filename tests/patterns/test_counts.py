"""Counts, yes-or-no outcomes, and several rows for each place."""

import numpy as np
import pandas as pd
import pytest
from dense import signal_covariance
from numpy.testing import assert_allclose
from scipy import integrate, stats
from scipy.special import expit, softmax
from statsmodels.api import GLM, families
from support import (
    coordinates,
    in_long,
    internals,
    spatial,
    stacked,
    through_plain_pickle,
    toy,
    with_value,
    words,
)

import spatial_fusion as sf
from spatial_fusion._model.families import Binomial, Poisson
from spatial_fusion._model.optimiser import optimise


def counted(data, family, size=60, seed=0):
    rng = np.random.default_rng(seed)
    exposure, linear = rng.integers(size // 2, 2 * size, len(data.y)), 0.5 * (data.y - 6)
    y = (
        rng.poisson(exposure * np.exp(linear))
        if family == "poisson"
        else rng.binomial(exposure, expit(linear))
    )
    return {"y": y, "exposure": exposure, "family": family}


@pytest.mark.parametrize("family", ["poisson", "binomial"])
@pytest.mark.parametrize("pattern", ["constant", "regions"])
def test_independent_errors_equal_statsmodels(data, family, pattern):
    given = counted(data, family)
    m = spatial(
        data,
        **given,
        regions=data.regimes,
        pattern=pattern,
        errors="independent",
        curvature=False,
    )
    z, y, size = coordinates(data.composition), given["y"], given["exposure"]
    own = (
        [z] if pattern == "constant" else [z * (data.regimes == k)[:, None] for k in (0, 1)]
    )
    x = np.column_stack([*own, np.ones(64), data.x])
    if family == "poisson":
        peer = GLM(y, x, families.Poisson(), exposure=size).fit(tol=1e-13)
    else:
        peer = GLM(np.c_[y, size - y], x, families.Binomial()).fit(tol=1e-13)
    assert_allclose(m.betas[:, 0], peer.params, atol=1e-7)
    assert_allclose(m.std_err, peer.bse, atol=1e-7)
    assert m.logll == pytest.approx(peer.llf, abs=1e-7)
    assert_allclose(m.predict(), peer.mu * (size if family == "binomial" else 1), rtol=1e-6)
    assert_allclose(m.ratios["ratio"].iloc[-1], np.exp(peer.params[-1]), rtol=1e-6)


@pytest.mark.parametrize(
    "y, size, binomial", [(0, 0.5, False), (3, 40, False), (1, 1, True), (9, 9, True)]
)
def test_quadrature_equals_integration(y, size, binomial):
    def weighted(t, power):
        chance = (
            stats.binom.pmf(y, size, expit(t))
            if binomial
            else stats.poisson.pmf(y, size * np.exp(t))
        )
        return t**power * chance * stats.norm.pdf(t, -0.5, 0.9)

    total, first, second = (integrate.quad(weighted, -9, 6, (k,))[0] for k in range(3))
    found = (Binomial if binomial else Poisson)(
        np.array([1.0 * y]), np.array([1.0 * size])
    ).tilted(np.array([-0.5]), np.array([0.81]))
    assert_allclose(
        np.ravel(found),
        [np.log(total), first / total, second / total - (first / total) ** 2],
        atol=1e-3,
    )


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_the_posterior_agrees_with_a_sampler(family):
    """By importance sampling on 25 units with a few events each, the variances fixed."""
    data, rng = toy(side=5, noise=1.0, bands=(0,)), np.random.default_rng(0)
    fit = optimise(internals(data, curvature=False, **counted(data, family, size=8)))
    sample, held = fit.sample, fit.sites
    prior = signal_covariance(fit, flat=1e5) + np.diag(fit.error)
    covariance = np.linalg.inv(np.linalg.inv(prior) + np.diag(1 / held.sampling))
    mean = covariance @ (held.target / held.sampling)
    proposal = stats.multivariate_t(mean, 1.1 * covariance, 30)
    draws = proposal.rvs(60_000, rng)
    logs = sample.family.log_probabilities(sample.offset + draws).sum(axis=1)
    weights = softmax(
        logs
        - np.sum(draws @ np.linalg.inv(prior) * draws, axis=1) / 2
        - proposal.logpdf(draws)
    )
    exact = weights @ draws
    assert_allclose(held.target - held.sampling * fit.posterior.pull, exact, atol=0.03)
    assert_allclose(np.diag(covariance), weights @ (draws - exact) ** 2, rtol=0.08)


@pytest.mark.parametrize("family", ["poisson", "binomial"])
@pytest.mark.parametrize("size", [60, 10**8])
def test_regimes_and_rates_are_recovered(family, size):
    data = toy(side=10, noise=0.2)
    given = counted(data, family, size)
    m = spatial(data, **given)
    assert m.pattern == "regimes"
    assert sf.metrics.rand_index(data.regimes, m.clusters) > 0.9
    true = (np.exp if family == "poisson" else expit)(0.5 * (data.y - 6))
    assert true.between(m.rates["rate_lower"], m.rates["rate_upper"]).mean() > 0.85
    above = true > given["y"].sum() / given["exposure"].sum()
    clear = ~m.rates["exceedance"].between(0.1, 0.9)
    assert (
        clear.mean() > 0.5 and ((m.rates["exceedance"] > 0.5) == above)[clear].mean() > 0.95
    )
    assert_allclose(m.predict(), m.rates["rate"] * given["exposure"])
    bounds = m.predict_interval()
    assert ((bounds["lower"] <= given["y"]) & (given["y"] <= bounds["upper"])).mean() > 0.9
    ratio = m.substitution_effect("low", "mid", 0.05)
    shift = (
        np.log(1 - 0.05 / ratio["from_share"]) * m.regime_params["low"]
        + np.log(1 + 0.05 / ratio["to_share"]) * m.regime_params["mid"]
    )
    assert_allclose(ratio["effect"], np.exp(shift), rtol=0.01)  # the curves add little
    assert "RATIOS" in m.full_summary
    assert m.bootstrap(2).stability.mean() > 0.85


def test_trials_as_rows_equal_their_counts(data):
    given = counted(data, "binomial", size=10)
    owner = np.repeat(np.arange(64), given["exposure"])
    rank = np.arange(len(owner)) - np.searchsorted(owner, owner)
    rows = {k: getattr(data, k).to_numpy()[owner] for k in ("x", "composition")}
    labels = np.where(rank < given["y"][owner], "yes", "no")
    m, long = (
        spatial(data, **given),
        spatial(data, y=labels, **rows, unit=data.y.index[owner], family="binomial"),
    )
    for name in m.evidence.index:
        assert_allclose(long.as_pattern(name).betas, m.as_pattern(name).betas, atol=1e-5)
    assert_allclose(long.rates, m.rates, atol=1e-4)
    assert long.bootstrap(2).lower.shape == (64, 3)


def test_separation_warns_and_stays_finite(data):
    with pytest.warns(sf.SeparationWarning, match="predicts it perfectly"):
        m = spatial(data, y=data.x["a"] > 0.5, family="binomial")
    assert 3 < m.global_params["a"] < 60 and np.isfinite(m.std_err).all()


@pytest.mark.parametrize("errors", ["spatial", "independent"])
def test_a_region_with_no_events(data, errors):
    given = counted(data, "poisson", size=10)
    given["y"] = given["y"] * data.regimes
    with pytest.warns(sf.SeparationWarning, match="no events"):
        m = spatial(
            data,
            **given,
            regions=data.regimes,
            pattern="regions",
            constant_regi="many",
            errors=errors,
        )
    assert m.predict()[data.regimes == 0].mean() < 0.3
    assert m.std_err.max() < 10


def test_zero_exposure_leaves_the_fit(data):
    given = counted(data, "poisson")
    given["y"][:2] = given["exposure"][:2] = 0
    m = spatial(data, **given)
    assert m.n == 62 and (m.predict().iloc[:2] == 0).all()
    assert np.isfinite(m.rates).all(axis=None)


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"y": [2, -1]}, "negative count at ids '01003'"),
        ({"y": [1, 0.5]}, "fractional.*'01003'.*exposure"),
        ({"y": [2, 9], "family": "binomial"}, "more successes than trials at ids '01003'"),
        ({"exposure": [5, 0]}, "exposure is zero, at ids '01003'"),
        ({"exposure": [5, -0.3]}, "not their log"),
        ({"family": "gaussian"}, "sample_weight"),
        ({"sample_weight": [1, 2]}, "as exposure"),
        ({"family": "poison"}, "Did you mean 'poisson'"),
        ({"y": ["a", "b", "c"], "family": "binomial"}, "two labels"),
        ({"time": [1, 2]}, "time needs unit"),
        ({"unit": ["01001", "x"]}, "ids that w lacks: 'x'"),
        ({"unit": ["01001", "01003"], "time": [1]}, "several rows in one period"),
    ],
)
def test_impossible_input_is_refused(data, changes, message):
    given = {"y": [2, 3], "exposure": [5, 5], "family": "poisson"} | changes
    with pytest.raises(ValueError, match=message):
        spatial(
            data, **{k: v if k == "family" else np.resize(v, 64) for k, v in given.items()}
        )


def test_a_panel_of_one_period_is_the_plain_fit(data):
    table = stacked(data, years=1)
    m, plain = (
        spatial(data, **in_long(table, data)),
        spatial(data, y=table["copd"].to_numpy()),
    )
    assert_allclose(m.betas, plain.betas, atol=1e-7)
    assert_allclose(m.evidence, plain.evidence, atol=1e-6)


def test_an_unbalanced_shuffled_panel():
    data = toy(side=10, noise=0)
    table = stacked(data, years=6, phi=0.6).sample(frac=0.85, random_state=0)
    table = table[table["fips"] != "01001"]
    m = spatial(data, **in_long(table, data))
    assert (m.pattern, len(m.params), len(m.predict())) == ("regimes", 100, len(table))
    assert sf.metrics.rand_index(data.regimes, m.clusters) > 0.9
    assert m.global_params["year_2003"] == pytest.approx(3, abs=0.15)
    shown = words(m.full_summary).split("Serial correlation : ")[1].split()[0]
    assert float(shown) == pytest.approx(0.6, abs=0.2)
    assert m.to_frame().index.equals(table.index) and m.to_frame("unit").index.equals(
        m.params.index
    )
    ordered = table.set_index(["fips", "year"], drop=False).sort_index()
    again = through_plain_pickle(spatial(data, **in_long(ordered, data)))
    assert_allclose(again.betas, m.betas, atol=1e-6)
    moved = m.predict(table[["a", "b"]] + [1, 0]) - m.predict()
    assert moved.mean() == pytest.approx(m.global_params["a"], abs=0.03)
    assert moved.std() < 0.05  # what is left of the curves
    assert m.bootstrap(2).stability.mean() > 0.9


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_a_panel_of_counts(family):
    data = toy(side=10, noise=0)
    table, rng = stacked(data, years=3), np.random.default_rng(0)
    y = rng.binomial(80, expit(0.5 * (table["copd"] - 9)))
    given = {
        "y": with_value(pd.Series(y), [0], np.nan),
        "exposure": np.full(300, 80),
        "missing": "drop",
    }
    m = spatial(data, **in_long(table, data) | given, family=family)
    assert m.pattern == "regimes" and len(m.rates) == 100
    assert sf.metrics.rand_index(data.regimes, m.clusters) > 0.85
    assert np.isfinite(m.to_frame().drop(columns="u")).all(axis=None)


def test_a_gaussian_fit_of_counts_names_the_keyword(data):
    with pytest.warns(sf.UnsuitableDataWarning, match='family="poisson"'):
        m = spatial(data, y=counted(data, "poisson", size=4)["y"])
    assert m.pattern == "constant" and "does not apply" in m.full_summary


def test_large_counts_get_a_hint(data):
    y = np.random.default_rng(0).lognormal(5, 1.2, 64).round()
    assert 'family="poisson"' in spatial(data, y=y).notes[0]
