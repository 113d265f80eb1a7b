"""The spatial lag, spillovers and impacts, against spreg and dense algebra."""

import io
import pickle
from contextlib import redirect_stdout
from functools import cache

import numpy as np
import pandas as pd
import pytest
import spreg
from libpysal.weights import KNN, W
from numpy.testing import assert_allclose
from town import quick, spatial, town, years

import spatial_fusion as sf

PLAIN = {"errors": "independent", "curvature": False, "r": 2, "align": "position"}
FORMULA = "rent ~ age + dust"


@cache
def spreading(rho=0.5, side=9):
    """With weights that are unequal and run one way, and then standardised."""
    gdf, rng = town(side), np.random.default_rng(3)
    near = KNN(gdf[["east", "north"]].to_numpy() + rng.normal(0, 0.1, (len(gdf), 2)), 5)
    values = {k: rng.uniform(1, 3, 5).tolist() for k in near.neighbors}
    given, standard = W(near.neighbors, values), W(near.neighbors, values)
    standard.transform = "r"
    matrix = standard.full()[0]
    parts = pd.DataFrame(rng.dirichlet([4, 4, 4], len(gdf)), columns=[*"pqr"])
    signal = (
        gdf["rent"] + 2 * gdf["error"] + matrix @ gdf["dust"] + np.log(parts.eval("p / q"))
    )
    rent = np.linalg.solve(np.eye(len(gdf)) - rho * matrix, signal)
    return gdf.assign(rent=rent, **parts), given, standard, matrix


def arrays(gdf):
    return gdf[["rent"]].to_numpy(), gdf[["age", "dust"]].to_numpy()


def theirs(model, *arguments, **options):
    with redirect_stdout(io.StringIO()):
        return model(*arguments, **options)


def test_it_is_spregs_ml_lag():
    gdf, given, standard, matrix = spreading()
    m = quick(FORMULA, gdf, given, spatial_lag=True, align="position")
    peer = theirs(spreg.ML_Lag, *arrays(gdf), standard, spat_impacts="full", epsilon=1e-12)
    assert_allclose(m.betas, peer.betas, rtol=1e-5)
    assert_allclose(m.vm, peer.vm, rtol=1e-4, atol=1e-9)
    assert_allclose(m.predy, peer.predy, rtol=1e-5)
    assert_allclose([m.rho, m.logll, m.aic], [peer.rho, peer.logll, peer.aic], rtol=1e-5)
    expected = np.outer(peer.betas[1:3], peer.sp_multipliers["full"])
    assert_allclose(m.impacts[["direct", "indirect", "total"]], expected, rtol=1e-4)
    slopes = np.array([0, 1, 0, peer.betas[1, 0] / (1 - peer.rho)]) / (1 - peer.rho)
    assert m.impacts["total_se"]["age"] ** 2 == pytest.approx(
        slopes @ peer.vm @ slopes, 1e-3
    )
    assert given.transform == "O" and "IMPACTS" in m.summary


def test_regions_are_spregs_ml_lag_regimes_and_each_place_has_its_impacts():
    gdf, given, standard, matrix = spreading()
    gdf = gdf.assign(side=1 * (gdf["east"] > 3))
    options = {"regions": "side", "pattern": "regions", "spatial_lag": True}
    m = sf.fit(FORMULA, gdf, given, **options, **PLAIN)
    peer = theirs(spreg.ML_Lag_Regimes, *arrays(gdf), gdf["side"].tolist(), standard)
    assert_allclose(m.betas, peer.betas, rtol=1e-4)
    assert_allclose(m.std_err, peer.std_err, rtol=1e-4)
    effects = np.linalg.inv(np.eye(len(gdf)) - m.rho * matrix) * m.params["age"].to_numpy()
    table = m.to_frame()
    assert_allclose(table["direct_age"], np.diag(effects))
    assert_allclose(table["total_age"], effects.sum(axis=1))
    assert m.impacts["total"]["age"] == pytest.approx(effects.sum() / len(gdf))


def test_spillovers_are_spregs_slx():
    gdf, given, standard, matrix = spreading(0)
    peer = theirs(spreg.OLS, *arrays(gdf), standard, slx_lags=1)
    by_keyword = quick(FORMULA, gdf, given, slx_lags=1, align="position")
    by_formula = quick(f"{FORMULA} + spillover(age, dust)", gdf, given, align="position")
    for m in (by_keyword, by_formula):
        assert_allclose(m.betas, peer.betas, rtol=1e-6)
        assert_allclose(m.std_err, peer.std_err, rtol=1e-6)
        assert_allclose(m.impacts["indirect"], peer.betas[3:, 0], rtol=1e-6)
        assert_allclose(m.impacts["indirect_se"], peer.std_err[3:], rtol=1e-6)
    assert [*by_keyword.global_params.index] == ["W_age", "W_dust"]
    alone = quick("rent ~ age + spillover(np.exp(dust))", gdf, given, align="position")
    by_hand = quick(
        "rent ~ vary(age) + near", gdf.assign(near=matrix @ np.exp(gdf["dust"]))
    )
    assert_allclose(alone.betas, by_hand.betas, rtol=1e-6)
    assert alone.impacts["direct"]["np.exp(dust)"] == 0


def test_a_panels_lag_is_spregs_fixed_effects_lag():
    *_, given, standard, matrix = spreading()
    data = years(3, side=9).sort_values(["t", "ward"])
    data["place"] = np.tile(range(81), 3)
    data["rent"] = np.linalg.solve(
        np.eye(81) - 0.4 * matrix, data["rent"].to_numpy().reshape(3, -1).T
    ).T.ravel()
    m = quick(
        "rent ~ dust",
        data,
        given,
        unit="place",
        time="t",
        unit_effects="fixed",
        spatial_lag=True,
    )
    x = np.column_stack([data["dust"], data["t"] == 1, data["t"] == 2])
    peer = theirs(spreg.Panel_FE_Lag, data[["rent"]].to_numpy(), x, standard)
    at = [0, 3, 4, 2]
    assert_allclose(m.betas[at], peer.betas, rtol=1e-4, atol=1e-6)
    assert_allclose(m.std_err[at], peer.std_err, rtol=1e-3)
    with pytest.raises(ValueError, match="no forecast"):
        m.predict(data.assign(t=7))


@pytest.mark.parametrize("parts", ["p, q, r", "r, p, q"])
def test_impacts_are_what_predictions_do(parts):
    gdf, given, _, matrix = spreading()
    formula = f"rent ~ shares({parts}) + age + dust + spillover(dust, shares(p, q, r))"
    m = spatial(formula, gdf, given, spatial_lag=True, curvature=False, align="position")
    before, table = m.predict(), m.to_frame()
    assert_allclose(m.predict(gdf), before)
    for column, changed in {"dust": gdf["dust"] + 1, "r": gdf["r"] * np.e}.items():
        everywhere = m.predict(gdf.assign(**{column: changed})) - before
        assert_allclose(everywhere, table[f"total_{column}"], rtol=1e-6)
        one = m.predict(gdf.assign(**{column: changed.where(gdf.index == 7, gdf[column])}))
        assert (one - before)[7] == pytest.approx(table[f"direct_{column}"][7])
    shift = m.substitution_effect("q", "p", 0.02).iloc[0]
    logs = np.log1p([0.02 / shift["to_share"], -0.02 / shift["from_share"]])
    assert shift["total"] == pytest.approx(logs @ m.impacts["total"][["p", "q"]])
    assert abs(m.rho - 0.5) < 0.15 and m.impacts["total"][[*"pqr"]].sum() == pytest.approx(
        0, abs=1e-7
    )
    again = pickle.loads(pickle.dumps(m))
    assert again.summary == m.summary
    assert_allclose(
        again.predict(gdf.eval("dust = dust + 1")), m.predict(gdf.eval("dust = dust + 1"))
    )


def test_a_held_out_outcome_is_not_used():
    gdf, given, *_ = spreading()
    out = gdf.index % 5 == 0
    options = {"spatial_lag": True, "sample_weight": 1.0 * ~out, "align": "position"}
    fits = [
        quick(FORMULA, gdf.assign(rent=gdf["rent"] + k * out), given, **options)
        for k in (0, 50)
    ]
    assert_allclose(*(m.predict() for m in fits))
    assert fits[0].rho == pytest.approx(
        quick(FORMULA, gdf, given, spatial_lag=True, align="position").rho, abs=0.05
    )


def test_the_bootstrap_draws_outcomes_that_spread():
    gdf, given, *_ = spreading()
    m = quick(FORMULA, gdf, given, spatial_lag=True, align="position")
    row = m.bootstrap(40).global_intervals.loc["W_rent"]
    assert row["lower"] < m.rho < row["upper"]
    assert row["upper"] - row["lower"] == pytest.approx(4 * m.std_err[-1], rel=0.4)


def test_the_report_asks_for_a_spillover_that_was_left_out():
    gdf, given, _, matrix = spreading(0)
    gdf = gdf.assign(rent=gdf.eval("age - dust + error") + matrix @ gdf["dust"])
    said = [
        " ".join(spatial(each, gdf, given, align="position").summary.split())
        for each in (FORMULA, f"{FORMULA} + spillover(dust)")
    ]
    assert "for 'dust', against" in said[0] and "matter too" not in said[1]


def test_an_island_gets_the_maps_mean_so_the_origin_of_y_has_no_effect():
    gdf, given, *_ = spreading()
    cut = {k: [j for j in near if j and k] for k, near in given.neighbors.items()}
    with pytest.warns(sf.IslandsWarning):
        first, second = (
            quick(
                FORMULA,
                gdf.assign(rent=gdf["rent"] + k),
                W(cut, silence_warnings=True),
                spatial_lag=True,
                align="position",
            )
            for k in (0, 1000)
        )
    assert first.rho == pytest.approx(second.rho) and "spreg would take zero" in " ".join(
        first.notes
    )


@pytest.mark.parametrize(
    "formula, options, message",
    [
        ("ill ~ dust", {"family": "poisson", "spatial_lag": True}, "continuous outcome"),
        (FORMULA, {"unit": "use", "spatial_lag": True}, "one outcome for each place"),
        (FORMULA, {"slx_lags": 2}, "slx_lags must be 0"),
        (FORMULA, {"spatial_lag": "yes"}, "spatial_lag"),
        ("rent ~ vary(spillover(age))", {}, "one straight slope"),
        ("rent ~ age + spillover(use)", {}, "one number for each row"),
        ("rent ~ age + spillover(age * dust)", {}, r"I\(a \* b\)"),
        ("rent ~ dust + spillover(shares(age, rooms))", {}, "the same shares"),
        ("rent ~ age + spillover(age)", {"slx_lags": 1}, "leave slx_lags out"),
    ],
)
def test_refused(formula, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        quick(formula, town(), **options)
