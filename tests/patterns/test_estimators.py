"""Estimates and errors where the plain way is biased, or far too sure or unsure."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from libpysal.weights import Queen
from scipy.optimize import minimize_scalar
from town import quick, spatial, town, years

PANEL = {"unit": "ward", "time": "t"}


def row_of(m, name):
    table = m.coef_table.set_index("var_names")
    return table[table.index.str.endswith(f"_{name}")].iloc[0]


def spreading(rho, side=12):
    data = town(side)
    links = Queen.from_dataframe(data, use_index=False).full()[0]
    links /= links.sum(axis=1, keepdims=True)
    y = np.linalg.solve(np.eye(len(data)) - rho * links, data.eval("dust + 2 * error"))
    return data.assign(y=y), links


def exact_rho(data, links):
    """By the likelihood of the known outcomes alone."""
    known, x = data["y"].notna().to_numpy(), np.c_[np.ones(len(data)), data["dust"]]

    def cost(rho):
        spread = np.linalg.inv(np.eye(len(data)) - rho * links)[known]
        root = np.linalg.cholesky(spread @ spread.T)
        white = np.linalg.solve(root, np.c_[spread @ x, data["y"][known]])
        squares = np.linalg.lstsq(white[:, :2], white[:, 2])[1][0]
        return known.sum() / 2 * np.log(squares) + np.log(np.diag(root)).sum()

    return minimize_scalar(cost, bounds=(-1.8, 0.95)).x


@pytest.mark.parametrize(("rho", "missing"), [(0.6, 0.4), (0.3, 0.2), (-1.3, 0)])
def test_rho_is_near_that_of_the_exact_likelihood(rho, missing):
    data, links = spreading(rho)
    data.loc[np.random.default_rng(2).random(len(data)) < missing, "y"] = np.nan
    m = quick("y ~ dust", data, spatial_lag=True, missing="drop")
    assert m.rho == pytest.approx(exact_rho(data, links), abs=0.05 if missing else 1e-4)
    assert m.rho == pytest.approx(row_of(m, "W_y")["coefficients"])
    total = m.change(data.eval("dust = dust + 1"))["estimate"].item()
    assert total == pytest.approx(m.params["dust"].iloc[0] / (1 - m.rho))


@pytest.mark.parametrize("effects", ["auto", "fixed", "random"])
def test_a_lagged_outcome_has_no_nickell_bias(effects):
    data, rng = years(5, side=12), np.random.default_rng(4)
    level, dust = rng.normal(size=144), data["dust"].to_numpy().reshape(144, 5)
    y = [2 * level + 1.5 * rng.normal(size=144)]
    for t in range(5):
        y.append(0.5 * y[-1] + level + dust[:, t] + rng.normal(size=144))
    data["y"] = np.column_stack(y[1:]).ravel()
    m = spatial("y ~ dust + lag(y)", data, missing="drop", unit_effects=effects, **PANEL)
    assert row_of(m, "lag(y)")["coefficients"] == pytest.approx(0.5, abs=0.1)
    assert m.within_between["within"]["lag(y)"] < 0.36


def test_a_policy_has_no_slope_before_it_began():
    data = years(2, side=10).eval("policy = 1.0 * (use == 'shop') * t")
    m = spatial("rent ~ dust + policy", data, **PANEL)
    usual = smf.ols("rent ~ dust + policy + ward + t", data).fit().bse["policy"]
    assert row_of(m, "policy")["std_err"] == pytest.approx(usual, rel=0.3)
    longer = years(4).eval("policy = 1.0 * (use == 'shop') * (t > 1)")
    paths = spatial("rent ~ dust + policy", longer, **PANEL).time_paths
    assert paths.loc["policy"].index.tolist() == [2, 3] and len(paths.loc["dust"]) == 4


@pytest.mark.parametrize("term", ["age:dust", "I(age ** 2)", "product"])
def test_automatic_curves_leave_a_written_term_its_part(term):
    data = town(12).eval("product = age * dust")
    formula = f"rent ~ age + dust + {term}"
    usual = smf.ols(formula, data).fit().bse.iloc[-1]
    assert row_of(spatial(formula, data), term)["std_err"] == pytest.approx(usual, rel=0.3)


def test_a_groups_own_shocks_widen_the_error_of_its_policy():
    data, rng = years(6, side=10), np.random.default_rng(1)
    data["state"] = rng.integers(10, size=100).repeat(6)
    data["policy"] = 1.0 * (data["state"] < 5) * (data["t"] >= 3)
    walks = np.cumsum(0.5 * rng.normal(size=(10, 6)), axis=1)
    data["rent"] += walks[data["state"], data["t"]]
    m = spatial("rent ~ dust + policy + (1 | state)", data, **PANEL)
    least = 0.5 * np.sqrt(2 / 5)  # from the states' steps in that one year
    assert 0.75 * least < row_of(m, "policy")["std_err"] < 2 * least
    assert "shocks: state" in m.components.index


def test_lags_come_from_the_new_table_first():
    data = years(6)
    data["rent"] += 3 * data.groupby("ward")["dust"].shift().fillna(0)
    m = spatial("rent ~ dust + lag(dust)", data.query("t < 4"), missing="drop", **PANEL)
    later = data.query("t >= 4")
    assert np.std(m.predict(later) - later["rent"]) < 0.7
    assert m.slopes()["estimate"]["dust"] == pytest.approx(5, abs=0.2)


def test_a_forecast_with_a_spillover_needs_the_neighbours():
    data = years(4)
    m = spatial("rent ~ dust + spillover(dust)", data.query("t < 3"), **PANEL)
    assert m.predict(data.query("t == 3")).notna().all()
    with pytest.raises(ValueError, match="neighbours' values"):
        m.predict(data.query("t == 3")[::2])


def test_the_spatial_effect_leaves_out_what_goes_with_the_covariates():
    data = years(5, side=10).eval("poverty = age + dust / 3")
    m = spatial("y ~ poverty", data.eval("y = rent - 2 * dust"), **PANEL)
    assert abs(m.spatial_effect.corr(data.groupby("ward")["poverty"].mean())) < 0.3
    said = " ".join(m.summary.split())
    assert f"{m.within_between['between'].item():.3g} between" in said
