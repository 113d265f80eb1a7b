"""Every component, in every layout of rows, against dense algebra."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from dense import as_dense, prior_covariance, signal_covariance
from numpy.testing import assert_allclose
from scipy import sparse, stats
from scipy.spatial.distance import cdist
from support import ROOT, internals, toy
from town import spatial, town

from spatial_fusion._data.new_data import Rows
from spatial_fusion._model import assembly, errors, held
from spatial_fusion._model.components.base import Component
from spatial_fusion._model.components.distance_field import DistanceField
from spatial_fusion._model.components.graph_field import FineSurface, SkewedField
from spatial_fusion._model.components.groups import GroupSlopes
from spatial_fusion._model.components.held import Held
from spatial_fusion._model.components.linear import Globals
from spatial_fusion._model.components.part_slopes import PartSlopes, PartsPrior
from spatial_fusion._model.components.unit_effects import FixedLevels
from spatial_fusion._model.linalg.system import Shape
from spatial_fusion._model.optimiser import Objective, directions
from spatial_fusion._model.space.knots import Knots, matern

ROWS = {
    "one each": np.ones(49, int),
    "some none": np.arange(49) % 4 > 0,
    "panel": np.arange(49) % 6,
}


@cache
def example():
    text = (ROOT / "docs/contributing.md").read_text()
    exec(re.search(r"```python\n(.*?)```", text, re.S)[1], names := {"__name__": __name__})
    return names["quarters"]


@cache
def model(rows, placed):
    """All the components at once, at parameters that are nobody's start."""
    data, rng, owner = (
        toy(side=7),
        np.random.default_rng(0),
        np.repeat(range(49), ROWS[rows]),
    )
    parts = {k: getattr(data, k).to_numpy()[owner] for k in ("y", "x", "composition")}
    fit = internals(
        data,
        **{k: v * rng.uniform(0.8, 1.2, v.shape) for k, v in parts.items()},
        unit=data.y.index[owner],
        time=np.arange(len(owner)) - np.searchsorted(owner, owner),
        coords=rng.random((49, 2)).repeat(ROWS[rows], axis=0) if placed else None,
        cols2regi=[True, False],
        groups=rng.integers(5, size=(len(owner), 2)),
        sample_weight=rng.uniform(1, 3, len(owner)),
    )
    sample, halves = fit.sample, np.eye(2)[np.arange(49) % 2]
    # Proper priors, so that the dense covariance keeps its digits.
    slopes = replace(assembly.slopes(sample, halves, 2.0), level_variance=9.0)
    more = [
        *assembly.surfaces(sample, sample.terms),
        example()(sample),
        FixedLevels(sample.observed, 3.0),
        GroupSlopes("sloped", 1, 5, False, np.array([1, 2]), np.zeros(2), ("p", "q")),
    ]
    term, whole = sample.terms[-1], sample.design.encoding.compositions[0]
    more += [FineSurface(sample.graph, term)] * placed
    whole, span = (
        replace(whole, ordered=True, families={"f": (0, 1)}),
        sample.design.encoding.spans[0],
    )
    prior = PartsPrior("parts", whole, whole.basis.T @ slopes.to_white[span], 1.0)
    if not placed:
        slopes = PartSlopes(
            halves[:, :1] ** 0, sample.to_white, 2.0, slopes.level, 9.0, (prior,)
        )
    steps = (assembly.steps(sample, [term], halves[::-1]) for term in ("a", "CONSTANT"))
    rest = Globals(sample.design.q, 5.0), *fit.components[2:], *filter(None, more)
    if placed:
        skewed = SkewedField(sample.graph, rng.normal(size=49))
        rest = [skewed if each.name == skewed.name else each for each in rest]
    fit = fit.using((slopes, *steps, *rest))
    sites = replace(fit.sites, widening=rng.uniform(1, 2, len(owner)))
    theta = {name: value + rng.normal(0, 0.3) for name, value in fit.theta.items()}
    return replace(fit, theta=theta, sites=sites)


@pytest.fixture(params=[(r, p) for r in ROWS for p in (True, False)], ids=str)
def fit(request):
    return model(*request.param)


def whole(fit):
    """The covariance of the filtered target."""
    return fit.serial(fit.serial(signal_covariance(fit)).T) + np.diag(
        fit.posterior.variance
    )


def test_no_component_is_left_out():
    def leaves(kind):
        below = [leaf for each in kind.__subclasses__() for leaf in leaves(each)]
        return below or [kind]

    tested = {
        type(c) for placed in (True, False) for c in model("panel", placed).components
    }
    assert tested | {Held} >= {
        kind for kind in leaves(Component) if "spatial_fusion._model" in kind.__module__
    }


def test_the_likelihood_and_the_coefficients(fit):
    posterior, total = fit.posterior, whole(fit)
    expected = stats.multivariate_normal(cov=total).logpdf(posterior.target)
    assert posterior.log_likelihood == pytest.approx(expected)
    assert_allclose(posterior.project(np.eye(len(total))), np.linalg.inv(total), atol=1e-7)
    for each in fit.components:
        columns = fit.serial(as_dense(each.columns(fit.sample.rows, fit.theta)))
        gain = prior_covariance(each, fit.theta) @ np.linalg.solve(total, columns).T
        assert_allclose(posterior.of(each.name), gain @ posterior.target, atol=1e-7)
        assert posterior.effective_parameters(each.name) == pytest.approx(
            np.trace(gain @ columns), abs=1e-6
        )


def test_holding_shapes_changes_no_estimate_and_can_be_undone(fit, monkeypatch):
    monkeypatch.setattr("spatial_fusion._model.effort._MANY_UNITS", 0)
    quick = held.held(fit, fit.coefs())
    assert quick.columns.shape[1] < fit.columns.shape[1] / 2
    assert_allclose(quick.posterior.of("held"), 1, atol=1e-6)
    assert_allclose(quick.posterior.residual, fit.posterior.residual, atol=1e-7)
    again = held.let_go(quick, fit)
    assert (again.components, again.theta) == (fit.components, fit.theta)


def test_a_variance_at_its_bound_adds_nothing_to_the_gradient(fit, monkeypatch):
    monkeypatch.setattr(errors, "_WIDEST", 0.2)
    fit = replace(fit, theta=fit.theta | {"extremeness": 1.0}, kept={})
    assert 0.2 < np.mean(np.isin(fit.error, [fit.error.min(), fit.error.max()])) < 1
    up, down = (
        replace(fit, theta=fit.theta | {"extremeness": 1 + h}) for h in (1e-6, -1e-6)
    )
    objective, prior = Objective(fit), fit.parameters["extremeness"].log_prior(1.0)[1]
    assert directions(fit)["extremeness"].gradient + prior == pytest.approx(
        (objective(up) - objective(down)) / 2e-6, abs=1e-3
    )


@pytest.mark.parametrize(
    "rows", ["one each", "some none", pytest.param("panel", marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("placed", [True, False])
def test_the_gradient_and_the_information(rows, placed):
    fit = model(rows, placed)
    objective, found, pull = Objective(fit), directions(fit), fit.posterior.pull
    assert found.keys() == fit.parameters.keys()
    for name, (slope, move, _) in found.items():
        up, down = (
            replace(fit, theta=fit.theta | {name: fit.theta[name] + step}, kept={})
            for step in (1e-4, -1e-4)
        )
        slope += fit.parameters[name].log_prior(fit.theta[name])[1]
        assert slope == pytest.approx((objective(up) - objective(down)) / 2e-4, abs=1e-4), (
            name
        )
        # Serial correlation changes the filter too, so both go through this fit's.
        above, below = (
            fit.serial(fit.serial(each.serial.undo(each.serial.undo(whole(each)).T)).T)
            for each in (up, down)
        )
        assert_allclose(move, (above - below) @ pull / 2e-4, atol=1e-4, err_msg=name)


def test_rows_and_units_left_out(fit):
    posterior, total, owner = fit.posterior, whole(fit), fit.sample.owners.of_row

    def given_the_rest(out):
        gain = np.linalg.solve(total[~out][:, ~out], total[~out][:, out]).T
        left = total[out][:, out] - gain @ total[~out][:, out]
        return posterior.target[out] - gain @ posterior.target[~out], left

    rows = np.array(
        [
            [each.item() for each in given_the_rest(out)]
            for out in np.eye(len(owner), dtype=bool)
        ]
    )
    assert_allclose(posterior.left_out, rows.T - [0 * owner, posterior.variance], atol=1e-7)
    for unit in np.unique(owner):
        residual, left = given_the_rest(owner == unit)
        expected = stats.multivariate_normal(cov=left).logpdf(residual)
        assert posterior.unit_scores()[unit] == pytest.approx(expected, abs=1e-6)
    if not fit.sample.owners.several:
        scale = fit.sample.baseline.scale
        variances = (rows[:, 1] - posterior.variance)[:, None] + np.outer(
            fit.error, [1, 9, 81]
        )
        densities = (
            stats.norm.pdf(rows[:, :1], 0, np.sqrt(variances)) @ fit.sites.proportions
        )
        assert_allclose(fit.unit_scores()[owner], np.log(densities / scale), atol=1e-6)


def test_kriging(fit):
    rng, posterior, sample = np.random.default_rng(1), fit.posterior, fit.sample
    links = sparse.csr_array(rng.dirichlet(np.ones(49), 12) * (rng.random((12, 49)) < 0.1))
    new = replace(
        sample.rows.take(np.arange(12)),
        links=links,
        apart=np.arange(12) > 2,
        period=np.arange(12) / 1.5 - 1,
        hops=np.maximum(np.arange(12.0) - 6, 0),
        points=None if sample.knots is None else rng.uniform(-0.3, 1.3, (12, 2)),
    )
    across = fit.serial(signal_covariance(fit, sample.rows, new))
    gain = np.linalg.solve(whole(fit), across).T
    columns = {each.name: each.columns(new, fit.theta) for each in fit.components}
    mean = sum(columns[name] @ posterior.of(name) for name in columns)
    assert_allclose(mean, gain @ posterior.target, atol=1e-7)
    left = signal_covariance(fit, new, new) - gain @ across
    assert_allclose(sum(posterior.covariance.variances(columns)), np.diag(left), atol=1e-7)


@pytest.mark.parametrize("n, tol", [(300, 0.02), (1500, 0.03)])
def test_the_distance_field_is_close_to_an_exact_matern(n, tol):
    rng = np.random.default_rng(0)
    points, later = rng.random((n, 2)), rng.uniform(-0.5, 1.5, (200, 2))
    field, theta = DistanceField(Knots.choose(points)), {"distance range": 0.0}
    units = Rows.at_units(n, np.ones(1), np.ones(1))
    new = replace(units.take(np.arange(200)), apart=np.ones(200, bool), points=later)
    prior, (old, ahead) = (
        prior_covariance(field, theta),
        (as_dense(field.columns(r, theta)) for r in (units, new)),
    )
    exact = matern(cdist(np.vstack([points, later]), points) / field.range(theta))
    y = np.linalg.cholesky(exact[:n] + 0.1 * np.eye(n)) @ rng.normal(size=n)
    found = []
    for among, across, own in (
        (exact[:n], exact[n:], 1),
        (
            old @ prior @ old.T,
            ahead @ prior @ old.T,
            np.diag(ahead @ prior @ ahead.T) + field.unseen(new, theta, None),
        ),
    ):
        gain = np.linalg.solve(among + 0.1 * np.eye(n), across.T).T
        found.append([gain @ y, np.sqrt(own - np.sum(gain * across, axis=1))])
    (mean, deviation), ours = found
    assert np.mean(((ours[0] - mean) / deviation) ** 2) < 3 * tol
    assert np.mean(np.abs(ours[1] / deviation - 1)) < 2 * tol


def test_draws_have_the_priors_covariance():
    fit, rng = model("panel", True), np.random.default_rng(0)
    for each in fit.components:
        shape = Shape(each, fit.theta, None)
        draws = shape.draw(rng, 1500).T
        wanted = prior_covariance(each, fit.theta | {each.name: 0})
        sizes = np.sqrt(np.outer(np.diag(wanted), np.diag(wanted)))
        assert_allclose(draws.T @ draws / 1500 / sizes, wanted / sizes, atol=0.15)


def test_the_docs_example_joins_the_model(monkeypatch):
    gdf = town(10, crs=None).eval("rent = rent + 3 * (east > 4) - 2 * (north > 4)")
    before = spatial("rent ~ age + dust", gdf[::2], w=4)
    monkeypatch.setattr(assembly, "SPATIAL", [*assembly.SPATIAL, example()])
    m = spatial("rent ~ age + dust", gdf[::2], w=4)
    assert m.components["share"].idxmax() == "quarters" and "quarters" in m.full_summary
    errors = [
        np.std((each.predict(gdf[1::2]) - gdf["rent"][1::2])[gdf["east"] != 5])
        for each in (m, before)
    ]
    assert errors[0] < errors[1] and np.isfinite(m.bootstrap(2).lower).all(axis=None)
