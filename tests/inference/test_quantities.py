"""Averages, changes, slopes and draws, against differences of predictions and peers."""

import pickle
from functools import cache

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
import spreg
import statsmodels.api as sm
import statsmodels.formula.api as smf
from libpysal.weights import Queen
from numpy.testing import assert_allclose
from scipy.special import expit
from support import allowing
from town import quick, spatial, town, years

import spatial_fusion as sf

COUNTS = {"family": "poisson", "exposure": "people"}
PANEL = {"unit": "ward", "time": "t"}
CASES = [
    ("y ~ age + I(age**2) + dust + use", {}),
    ("y ~ np.log(age) * use + dust", {"pattern": "smooth"}),
    ("y ~ shares(p, q, r) + vary(dust) + I(p * age)", {"pattern": "regimes"}),
    ("y ~ bs(age, df=4) + dust + spillover(dust)", {"spatial_lag": True}),
    ("y ~ age + dust + (1 | block)", {"outcome_se": "se"}),
    ("ill ~ age * dust + shares(p, q, r)", COUNTS),
    (
        "ill ~ dust + np.log(people) + offset(np.log(people))",
        {"family": "negative_binomial"},
    ),
    ("cbind(yes, 40 - yes) ~ age + dust + use", {"family": "binomial"}),
    ("amount ~ age + dust", {"family": "gamma", "regions": "half", "pattern": "regions"}),
    ("share ~ age + dust", {"family": "beta", "pattern": "constant"}),
    ("y ~ age + dust + lag(dust)", PANEL | {"missing": "drop"}),
    ("ill ~ dust + spillover(dust)", PANEL | COUNTS),
]


def table(seed=0, periods=0):
    data = years(periods, side=6) if periods else town(8, seed=seed)
    rng, n = np.random.default_rng(seed), len(data)
    data[[*"pqr"]] = rng.dirichlet([5, 4, 3], n)
    half = data["east"] > 3
    signal = np.sin(data["age"]) + (1 + half) * data["dust"] + data["north"] / 4 + data["p"]
    return data.assign(
        y=signal + rng.normal(0, 0.3, n),
        ill=rng.poisson(data["people"] * np.exp(signal / 4 + rng.normal(0, 0.1, n)) / 2000),
        yes=rng.binomial(40, expit(signal / 2 - 1)),
        amount=rng.gamma(20, np.exp(signal / 3) / 20),
        share=rng.beta(40 * expit(signal / 3 - 1), 40 * expit(1 - signal / 3)),
        se=rng.uniform(0.1, 0.5, n),
        block=data["east"] // 2 * 4 + data["north"] // 3,
        half=half,
    )


@cache
def fitted(case):
    formula, options = CASES[case]
    data = table(case, 3 * ("time" in options))
    with allowing(sf.SpatialFusionWarning):
        return data, sf.fit(formula, data, **options)


def moved(data, name, step):
    """A part gains, and the others give way in proportion."""
    if name not in "pqr":
        return data.assign(**{name: data[name] + step})
    rest = data[[*"pqr"]].mul(1 - step / (1 - data[name]), axis=0)
    return data.assign(**rest).assign(**{name: data[name] + step})


def by_predictions(m, data, name):
    if name.startswith("use_"):
        return m.predict(data.assign(use=name[4:])) - m.predict(data.assign(use="flat"))
    if name in "pqr":
        return m.predict(moved(data, name, 0.01)) - m.predict(data)
    step, column = 1e-5 * data[name].std(), data[name]
    if "bs(age" in m._source.formula:  # which ends where the data do
        column = column.clip(column.min() + 2 * step, column.max() - 2 * step)
    up, down = (m.predict(data.assign(**{name: column + k * step})) for k in (1, -1))
    return (up - down) / (2 * step)


@pytest.mark.parametrize("case", range(len(CASES)))
def test_every_quantity_is_what_predictions_do(case):
    data, m = fitted(case)
    used, people = data[m.used], data["people"][m.used]
    assert_allclose(m.predict(data), m.predict(), rtol=1e-9)
    assert_allclose(m.average(by="row")["estimate"], m.predict(), rtol=1e-9)
    wanted = (m.predict()[m.used] * people).groupby(used["use"]).sum()
    assert_allclose(m.average(by="use", weights="people", total=True)["estimate"], wanted)

    new = data.assign(dust=data["dust"] + 0.5 * (data["north"] > 2))
    rise = m.predict(new) - m.predict()
    assert_allclose(m.change(new, by="row")["estimate"], rise, atol=1e-9)
    assert_allclose(m.change(new, by="use")["estimate"], rise.groupby(data["use"]).mean())
    assert_allclose(m.change(data).iloc[0], 0, atol=1e-7)

    found, by_row = m.slopes(weights="people"), m.slopes(by="row")
    assert "dust" in found.index and (found["std_err"] > 0).all()
    for name, row in found.iterrows():
        wanted = by_predictions(m, data, name)
        assert row["estimate"] == pytest.approx(
            np.average(wanted[m.used], weights=people), rel=1e-4
        )
        assert_allclose(by_row["estimate"][name], wanted, atol=1e-3 * wanted.abs().mean())


@pytest.mark.parametrize("case", range(len(CASES)))
def test_draws_have_the_errors_that_sums_report(case):
    data, m = fitted(case)
    new = data.assign(dust=data["dust"] + 0.5)
    before, after = (m.draws(each, 3000)[m.used] for each in (data, new))
    for drawn, found in [
        (before, m.average(by="row")[m.used]),
        (before.groupby(data["use"]).mean(), m.average(by="use")),
        (after.groupby(data["use"]).mean(), m.average(new[m.used], by="use")),
    ][: 2 + ("lag(" not in m._source.formula)]:
        assert_allclose(drawn.std(axis=1), found["std_err"], rtol=0.12)
        assert (np.abs(drawn.mean(axis=1) - found["estimate"]) < found["std_err"] / 4).all()
    rise, found = (after - before).mean(), m.change(new).iloc[0]
    assert rise.mean() == pytest.approx(found["estimate"], abs=found["std_err"] / 4)
    assert rise.std() == pytest.approx(found["std_err"], rel=0.15)
    assert_allclose(m.draws(data.iloc[::3], 5), m.draws(data, 5).iloc[::3])


@pytest.mark.parametrize("case", [0, 5, 7])
def test_drawn_outcomes_fill_the_predictions_intervals(case):
    data, m = fitted(case)
    drawn, found = m.draws(data, 500, outcome=True), m.predict_interval(data, level=0.8)
    inside = drawn.ge(found["lower"], axis=0) & drawn.le(found["upper"], axis=0)
    assert 0.78 < inside.to_numpy().mean() < 0.88


@pytest.mark.parametrize("case", [0, pytest.param(3, marks=pytest.mark.slow)])
def test_a_curve_is_the_mean_prediction(case):
    data, m = fitted(case)
    found = m.effect("age").iloc[[1, 17, 33]]
    means = [m.predict(data.assign(age=value)).mean() for value in found["value"]]
    assert_allclose(np.diff(found["effect"]), np.diff(means), rtol=1e-6)
    assert m.effect("age", data["age"])["effect"].mean() == pytest.approx(0, abs=1e-3)


def test_a_substitution_from_each_places_own_shares():
    data, m = fitted(2)
    found = m.substitution_effect("q", "p", 0.2, by="row")
    able = data["q"] >= 0.2
    new = data[able].eval("q = q - 0.2").eval("p = p + 0.2")
    assert_allclose(found["effect"][able], m.predict(new) - m.predict()[able], rtol=1e-6)
    assert 0 < (~able).sum() == found["effect"].isna().sum()
    assert_allclose(found["from_share"][able], data["q"][able])


@pytest.mark.parametrize(
    ("outcome", "family"), [("ill", "poisson"), ("I(1 * (yes > 15))", "binomial")]
)
def test_slopes_are_statsmodels_average_marginal_effects(outcome, family):
    data = table()
    formula = f"{outcome} ~ age + dust"
    peer = {"poisson": smf.poisson, "binomial": smf.logit}[family](formula, data).fit(
        disp=0
    )
    theirs, found = peer.get_margeff(), quick(formula, data, family=family).slopes()
    assert_allclose(found["estimate"], theirs.margeff, rtol=1e-6)
    assert_allclose(found["std_err"], theirs.margeff_se, rtol=1e-4)
    assert_allclose(found["ratio"], np.exp(peer.params.iloc[1:]), rtol=1e-6)


def test_a_parabolas_slope_and_a_mean_are_least_squares():
    data, formula = table(), "y ~ age + I(age**2) + use"
    m, peer = quick(formula, data), smf.ols(formula, data).fit()
    test = peer.t_test([0, 0, 0, 1, 2 * data["age"].mean()])
    assert_allclose(m.slopes().loc["age"][:2], [test.effect.item(), test.sd.item()], 1e-6)
    assert_allclose(m.slopes().loc["use_shop"][:2], [peer.params.iloc[1], peer.bse.iloc[1]])
    assert m.average()["std_err"].item() == pytest.approx(np.sqrt(peer.scale / len(data)))
    sd = m.slopes(per="sd") / m.slopes()
    assert_allclose(sd["estimate"], [data["age"].std(), 1, 1])


def test_a_threshold_has_the_slope_of_a_whole_step():
    data = table().eval("y = 2 * (rooms > 3) + error")
    m = quick("y ~ I(rooms > 3)", data)
    rise = m.betas[-1, 0] * (data["rooms"] == 3).mean()
    assert m.slopes()["estimate"]["rooms"] == pytest.approx(rise)


def test_arrays_give_what_the_formula_does():
    data = table().set_index("ward")
    first = spatial("ill ~ shares(p, q, r) + vary(dust)", data, **COUNTS)
    second = sf.SpatialFusion(
        data["ill"],
        data[["dust"]],
        Queen.from_dataframe(data, use_index=True),
        composition=data[[*"pqr"]],
        cols2regi=["dust"],
        coords=data.geometry,
        exposure=data["people"],
        family="poisson",
        pattern="constant",
    )
    new = moved(data, "p", 0.05).iloc[5:20]
    for ask in (lambda m: m.slopes(by=data["use"]), lambda m: m.change(new, by="use")):
        pd.testing.assert_frame_equal(ask(first), ask(second), rtol=1e-6)


def test_a_stored_fit_keeps_no_other_column_and_says_so():
    data, m = fitted(0)
    stored = pickle.loads(pickle.dumps(m))
    with pytest.raises((KeyError, ValueError), match="as a Series"):
        stored.slopes(by="half")
    pd.testing.assert_frame_equal(stored.slopes(by=data["half"][::-1]), m.slopes(by="half"))


def test_a_later_periods_total_carries_the_doubt_about_its_intercept():
    data = years(6, side=6).eval("rent = rent + sin(5 * t)")
    m, new = spatial("rent ~ dust", data.query("t < 5"), **PANEL), data.query("t == 5")
    found = m.average(new).iloc[0]
    assert found["std_err"] > 0.5 and found["lower"] < new["rent"].mean() < found["upper"]
    assert m.draws(new, 2000).mean().std() == pytest.approx(found["std_err"], rel=0.1)
    with pytest.raises(ValueError, match="none of the fit's own"):
        m.change(new)


def test_a_polygon_among_points_is_the_mean_over_its_area():
    rng = np.random.default_rng(0)
    east, north = 10 * rng.random((2, 150)) ** [[2], [1]]
    y = np.sin(east / 1.5) + north / 5 + rng.normal(0, 0.1, 150)
    m = spatial("y ~ 1", gpd.GeoDataFrame({"y": y}, geometry=shapely.points(east, north)))
    grid = shapely.points(
        np.stack(np.meshgrid(*[np.linspace(1.1, 8.9, 40)] * 2), -1)
    ).ravel()
    block = gpd.GeoDataFrame(geometry=[shapely.box(1, 1, 9, 9), grid[0]])
    found, wanted = m.average(block, by="row"), m.average(gpd.GeoDataFrame(geometry=grid))
    assert_allclose(found.iloc[0], wanted.iloc[0], atol=wanted["std_err"].item() / 3)
    assert_allclose(m.predict(block), [found.iloc[0, 0], m.predict(block[1:]).item()])


def test_with_known_errors_and_no_more_it_is_fay_and_herriots_model():
    data = table().assign(se=lambda d: 3 * d["se"])
    m, x = quick("y ~ dust", data, outcome_se="se"), sm.add_constant(data["dust"])

    def fit_at(variance):
        return sm.WLS(data["y"], x, 1 / (variance + data["se"] ** 2)).fit()

    def restricted(variance):
        found = fit_at(variance)
        spread = np.log(found.model.weights).sum() - found.ssr
        return spread + np.linalg.slogdet(found.normalized_cov_params)[1]

    variance = max(np.linspace(0.3, 3, 2701), key=restricted)
    share, peer = variance / (variance + data["se"] ** 2), fit_at(variance)
    unsure = np.sum(x.to_numpy() @ peer.normalized_cov_params.to_numpy() * x, axis=1)
    found = m.average(by="row")
    assert_allclose(found["estimate"], peer.fittedvalues + share * peer.resid, atol=2e-3)
    wanted = share * data["se"] ** 2 + (1 - share) ** 2 * unsure
    assert_allclose(found["std_err"] ** 2, wanted, rtol=2e-3)


def test_baselines_are_the_peers(capsys):
    data, m = fitted(0)
    w = Queen.from_dataframe(data, use_index=False)
    w.transform = "r"
    x = data.assign(square=data["age"] ** 2)[["age", "square", "dust"]].join(
        pd.get_dummies(data["use"], drop_first=True, dtype=float)
    )
    names = ["age", "I(age ** 2)", "dust", "use_shop", "use_yard"]
    for name, model in {"ols": spreg.OLS, "spatial_error": spreg.ML_Error}.items():
        with allowing(Warning):
            peer = model(data[["y"]].to_numpy(), x.to_numpy(), w)
        assert_allclose(m.baselines[name][names], peer.betas[1:6, 0], rtol=1e-4)
        assert_allclose(m.baselines[f"{name}_se"][names], peer.std_err[1:6], rtol=1e-4)
    capsys.readouterr()


def test_a_panels_baselines():
    data = years(4, carry=0.8)
    found = spatial("rent ~ dust", data, **PANEL).baselines.loc["dust"]
    changes = data.groupby("ward")[["rent", "dust"]].diff().assign(t=data["t"]).dropna()
    peers = {
        "ols": smf.ols("rent ~ dust + C(t)", data),
        "within": smf.ols("rent ~ dust + C(t) + ward", data),
        "first_differences": smf.ols("rent ~ dust + C(t)", changes),
        "between": smf.ols("rent ~ dust", data.groupby("ward")[["rent", "dust"]].mean()),
    }
    for name, peer in peers.items():
        assert found[name] == pytest.approx(peer.fit().params["dust"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m, _: m.average(by="halve"), "half"),
        (lambda m, d: m.average(weights=-d["people"]), "negative"),
        (lambda m, d: m.average(weights=d["people"][3:]), "no value for rows"),
        (lambda m, _: m.average(by=[1, 2]), "2 values for 64 rows"),
        (lambda m, d: m.change(d.set_geometry(d.translate(0.5, 0))), "none of the fit's"),
        (lambda m, _: m.slopes(per={"use": 1}), "Each key of per"),
        (lambda m, _: m.draws(n=0), "n must"),
        (lambda _, d: quick("y ~ age", d, outcome_se=-d["se"]), "1.645"),
        (lambda _, d: quick("np.exp(y) ~ age", d, outcome_se="se"), "which scale"),
        (lambda _, d: quick("ill ~ age", d, outcome_se="se", **COUNTS), "continuous"),
    ],
)
def test_refused(call, message):
    with pytest.raises((KeyError, ValueError), match=message):
        call(*fitted(0)[::-1])
