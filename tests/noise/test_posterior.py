"""The sparse posterior against dense algebra, and against really leaving units out."""

import numpy as np
import pytest
from libpysal.weights import lat2W
from numpy.testing import assert_allclose
from scipy import sparse, stats
from scipy.special import expit

from spatial_fusion._noise.factor import Factoriser
from spatial_fusion._noise.field import Autoregression
from spatial_fusion._noise.posterior import Errors, Owners, Posterior
from spatial_fusion._noise.serial import Serial
from spatial_fusion._patterns.variances import level_directions

GRAPH = sparse.csr_array(
    sparse.block_diag([lat2W(5, 6, rook=False).sparse, [[0]]]), dtype=float
)
GRAPH.eliminate_zeros()
ROWS = {
    "one each": np.ones(31, int),
    "some none": np.arange(31) % 4 > 0,
    "several": np.arange(31) % 9,
}


def problem(rows, field=0.0, rho=1.0, lasting=-1.0):
    """The posterior, and the same model's dense covariance without the columns."""
    rng, owner = np.random.default_rng(0), np.repeat(np.arange(31), ROWS[rows])
    variance, loading = rng.uniform(0.3, 2, (2, len(owner)))
    columns, y = rng.normal(size=(len(owner), 4)), rng.normal(size=len(owner))
    prior = Autoregression(GRAPH, Factoriser(GRAPH), expit(rho))
    errors = Errors(
        Owners(owner, 31), variance, loading, prior, np.exp(field), np.exp(lasting)
    )
    precision = np.diag(GRAPH.sum(axis=1).clip(1)) - expit(rho) * GRAPH.toarray()
    level = np.exp(field) * np.linalg.inv(precision) + np.exp(lasting) * np.eye(31)
    dense = np.diag(variance) + np.outer(loading, loading) * level[owner][:, owner]
    return Posterior(errors, y, columns, np.array([0.01, 0.01, 2, 5])), dense


def whole(posterior, dense):
    return dense + posterior.columns / posterior.prior @ posterior.columns.T


@pytest.mark.parametrize("rows", ROWS)
def test_estimates_errors_and_likelihood_equal_dense_algebra(rows):
    posterior, dense = problem(rows)
    x, y, inverse = posterior.columns, posterior.target, np.linalg.inv(dense)
    covariance = np.linalg.inv(x.T @ inverse @ x + np.diag(posterior.prior))
    assert_allclose(posterior.root @ posterior.root.T, covariance, atol=1e-10)
    assert_allclose(posterior.coefs, covariance @ x.T @ inverse @ y)
    total = whole(posterior, dense)
    assert_allclose(posterior.project(x), np.linalg.solve(total, x), atol=1e-9)
    expected = stats.multivariate_normal(cov=total).logpdf(y)
    assert posterior.log_likelihood() == pytest.approx(expected)


@pytest.mark.parametrize("rows", ROWS)
def test_a_columns_implied_field_is_its_conditional_mean(rows):
    posterior, dense = problem(rows)
    errors, x = posterior.errors, posterior.columns
    field = np.linalg.inv(np.diag(errors.field.degree) - expit(1.0) * GRAPH.toarray())
    cross = field[:, errors.owners.of_row] * errors.loading
    assert_allclose(
        posterior.implied_field(x), cross @ np.linalg.solve(dense, x), atol=1e-9
    )


@pytest.mark.parametrize("rows", ROWS)
def test_the_score_equals_really_leaving_each_unit_out(rows):
    posterior, dense = problem(rows)
    total, y, owner = (
        whole(posterior, dense),
        posterior.target,
        posterior.errors.owners.of_row,
    )
    expected = np.zeros(31)
    for unit in np.unique(owner):
        out = owner == unit
        gain = np.linalg.solve(total[~out][:, ~out], total[~out][:, out]).T
        left = total[out][:, out] - gain @ total[~out][:, out]
        expected[unit] = stats.multivariate_normal(gain @ y[~out], left).logpdf(y[out])
    assert_allclose(posterior.unit_scores(), expected, atol=1e-7)


@pytest.mark.parametrize("rows", ROWS)
@pytest.mark.parametrize("name, at", [("field", 0.0), ("rho", 1.0), ("lasting", -1.0)])
def test_slopes_equal_finite_differences(rows, name, at):
    up, down = (
        problem(rows, **{name: at + step})[0].log_likelihood() for step in (1e-5, -1e-5)
    )
    slope = level_directions(problem(rows)[0], with_rho=True)[name][0]
    assert slope == pytest.approx((up - down) / 2e-5, abs=1e-6)


def test_draws_have_the_fields_covariance():
    field, rng = Autoregression(GRAPH, Factoriser(GRAPH), 0.9), np.random.default_rng(0)
    found = np.cov(np.transpose([field.draw(rng) for _ in range(4000)]))
    assert_allclose(
        found, np.linalg.inv(np.diag(field.degree) - 0.9 * GRAPH.toarray()), atol=0.07
    )


def test_the_serial_filter_whitens_across_gaps():
    times, serial = np.array([0, 1, 4, 5]), Serial(np.array([0, 1, 3, 1]), 0.6)
    filtered = serial(np.eye(4))
    assert_allclose(
        filtered @ 0.6 ** np.abs(times - times[:, None]) @ filtered.T, np.eye(4), atol=1e-12
    )
    assert_allclose(serial.undo(serial(times * 1.0)), times, atol=1e-12)
