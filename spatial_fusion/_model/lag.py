"""The spatial lag: its multiplier, and its Jacobian as a prior on rho."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev
from scipy import sparse
from scipy.sparse.linalg import eigsh

from .._data.design import Design
from .._data.geography.spillover import in_lag, lag_matrix
from .._support.cached import cached_property
from .._support.typing import Array
from .families.base import Baseline
from .linalg.factor import Factor
from .linalg.pattern import Pattern

LARGEST = 0.99
_DOMAIN = (-2.0, 2.9)  # of ``Lag.stretched``: nearly all of rho's range
_LOWEST = -3.0  # where a graph is nearly complete, its range would have no end
_DEGREE = 42  # enough for six digits of the second derivative


class Multiplier:
    """The inverse of A = I - rho W, through a sparse factor of A'A."""

    def __init__(self, weights: sparse.csr_array) -> None:
        self.weights, one = weights, sparse.eye_array(weights.shape[0], format="csr")
        parts = (one, -weights - weights.T, weights.T @ weights, weights.T)
        whole = sparse.csr_array(sum(abs(each) for each in parts)).sorted_indices()
        self._pattern, (self._rows, columns) = Pattern(whole), whole.tocoo().coords
        self._entries = np.array([sparse.csr_array(p)[self._rows, columns] for p in parts])
        self._last: tuple[float, Factor] | None = None

    def _factor(self, rho: float) -> Factor:
        if self._last is None or self._last[0] != rho:
            self._last = rho, Factor(self._pattern, rho ** np.arange(3) @ self._entries[:3])
        return self._last[1]

    def log_det(self, rho: float) -> float:
        return self._factor(rho).log_det / 2

    def __call__(self, rho: float, values: Array) -> Array:
        """Return the outcomes that these values lead to, in equilibrium."""
        right = values - rho * (self.weights.T @ values)
        return self._factor(rho).solve(right.reshape(len(right), -1)).reshape(right.shape)

    def echoes(self, rho: float) -> Array:
        """The diagonal of W times the multiplier: what comes back to each unit."""
        pushed = self._entries[3] - rho * self._entries[2]  # W'A
        return np.bincount(self._rows, self._factor(rho).inverse * pushed)

    def square_sum(self, rho: float) -> float:
        """Of all the entries of that product."""
        return float(self._factor(rho).inverse @ self._entries[2])


@dataclass(frozen=True, eq=False)
class Lag:
    """The neighbours' outcome is a global column, whose coefficient gives rho."""

    at: int
    start: float  # rho, where the coefficient is zero
    per: float  # its change for a coefficient of 1
    multiplier: Multiplier  # among the sample's rows, and then any others in the lag
    share: float  # of all those rows, the sample's

    @classmethod
    def of(cls, design: Design, positions: Array, baseline: Baseline) -> Lag | None:
        if (at := design.lag_at) is None:
            return None
        members, spread = np.flatnonzero(in_lag(design)), design.scaling[1][design.p + at]
        rows = np.searchsorted(
            members, np.append(positions, np.setdiff1d(members, positions))
        )
        return cls(
            at,
            baseline.coefs[design.p + at] / spread,
            baseline.scale / spread,
            Multiplier(lag_matrix(design)[rows][:, rows]),
            len(positions) / len(rows),
        )

    @cached_property
    def _range(self) -> tuple[float, float]:
        """The middle and the half width of the rho's for which I - rho W has an inverse."""
        weights = self.multiplier.weights
        start = np.random.default_rng(0).normal(size=weights.shape[0])
        least = eigsh((weights + weights.T) / 2, 1, which="SA", v0=start, tol=1e-3)[0][0]
        # Rounded, so that the order of the rows has no effect.
        low = max(np.ceil(10 / least) / 10, _LOWEST) if least > -1 else -1.0
        return (1 + low) / 2, (1 - low) / 2

    def stretched(self, rho: float) -> float:
        """Map rho's range onto the whole line."""
        return float(np.arctanh((rho - self._range[0]) / self._range[1]))

    def squeezed(self, value: Any) -> Any:
        return self._range[0] + self._range[1] * np.tanh(value)

    @cached_property
    def _curve(self) -> Chebyshev:
        def exact(values: Array) -> Array:
            return np.array([self.multiplier.log_det(rho) for rho in self.squeezed(values)])

        return self.share * Chebyshev.interpolate(exact, _DEGREE, _DOMAIN)

    def jacobian(self, rho: float) -> tuple[float, float, float]:
        """Return its log, and that one's gradient and curvature."""
        at = self.stretched(rho)
        value, gradient, bend = (self._curve.deriv(k)(at) for k in range(3))
        stretch = np.cosh(at) ** 2 / self._range[1]
        return value, gradient * stretch, (bend + 2 * np.tanh(at) * gradient) * stretch**2

    def prior(self, rho: float, weight: float) -> tuple[float, float]:
        """The coefficient's mean and precision, from the parabola that touches at rho."""
        _, gradient, bend = self.jacobian(rho)
        bend = max(-bend, 1.0)  # links that run one way can leave it none
        return (rho + gradient / bend - self.start) / self.per, weight * bend * self.per**2

    def rho(self, coefs: Array) -> float:
        """From the global coefficients."""
        low, high = self.squeezed(np.array(_DOMAIN))
        return float(np.clip(self.start + self.per * coefs[self.at], low, high))
