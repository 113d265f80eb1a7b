import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import minimize_scalar

from spatial_fusion._search.admm.penalties import Penalty, shrinkage

CASES = [("mcp", 3.0), ("mcp", 1.2), ("scad", 3.7), ("scad", 2.2), ("lasso", np.inf)]


def slope(name, gamma, t, lam):
    """The derivative by which Zhang, and Fan and Li, define their penalties."""
    if name == "lasso":
        return lam
    if name == "mcp":
        return max(lam - t / gamma, 0)
    return min(lam, max(gamma * lam - t, 0) / (gamma - 1))


@pytest.mark.parametrize("name, gamma", CASES)
@pytest.mark.parametrize("t", [0.1, 0.5, 0.9, 4.0])
def test_value_is_the_integral_of_the_slope(name, gamma, t):
    def paid(lam):
        kinks = [lam, min(gamma * lam, 9)]
        return quad(lambda s: slope(name, gamma, s, lam), 0, t, points=kinks)[0]

    length, omega = np.array([t]), np.array([0.4])
    assert Penalty(name, gamma, True).value(length, 0.7, omega) == pytest.approx(paid(0.28))
    other = Penalty(name, gamma, False).value(length, 0.7, omega)
    assert other == pytest.approx(0.4 * paid(0.7))


@pytest.mark.parametrize("name, gamma", CASES)
@pytest.mark.parametrize("scales_lambda", [True, False])
@pytest.mark.parametrize("omega, step", [(1, 1), (0.3, 1), (0.6, 2.5)])
def test_proximal_step_equals_numerical_minimisation(
    name, gamma, scales_lambda, omega, step
):
    penalty, lam = Penalty(name, gamma, scales_lambda), 0.8
    offset, bend = penalty.ramp
    bend *= (1 if scales_lambda else omega) / step
    for length in np.linspace(0.01, 4, 40):

        def cost(t, length=length):
            paid = penalty.value(np.array([t]), lam, np.array([omega]))[0]
            return step / 2 * (t - length) ** 2 + paid

        best = minimize_scalar(cost, bounds=(0, length), options={"xatol": 1e-10}).x
        ours = length * shrinkage(length**2, omega * lam / step, offset, bend)
        assert ours == pytest.approx(best, abs=1e-6)
