"""First-order serial correlation among the rows of a unit."""

import numpy as np
from scipy.linalg import solve_banded
from scipy.optimize import minimize_scalar

from .._support.typing import Array
from .system import Owners

_BOUNDS = (-0.9, 0.97)  # nearer to 1, errors cannot be told from a unit's own level


class Serial:
    """Turns errors into innovations. ``lags`` is 0 on each unit's first row."""

    def __init__(self, lags: Array, phi: float) -> None:
        self.carry = np.where(lags > 0, phi ** np.maximum(lags, 1), 0)
        self.gain = 1 / np.sqrt(1 - self.carry**2)
        self._idle = phi == 0

    def __call__(self, values: Array) -> Array:
        if self._idle:
            return values
        return ((values.T - self.carry * np.roll(values, 1, axis=0).T) * self.gain).T

    def undo(self, innovations: Array) -> Array:
        bands = np.array([np.ones(len(self.carry)), -np.roll(self.carry, -1)])
        return solve_banded((1, 0), bands, innovations / self.gain)


def serial_correlation(
    residual: Array, variance: Array, lags: Array, owners: Owners
) -> float:
    """By the likelihood of the contrasts within units, which no unit's level affects."""
    ones, seen = np.ones(len(residual)), owners.counts > 0

    def loss(phi: float) -> float:
        serial = Serial(lags, phi)
        loading, errors = serial(ones), serial(residual)
        precision = owners.total(loading**2 / variance)[seen]
        along = owners.total(loading * errors / variance)[seen]
        within = np.maximum(
            errors @ (errors / variance) - along @ (along / precision), 1e-12
        )
        spare = len(residual) - seen.sum()
        # The last term is a weak prior, which keeps a short panel off the bounds.
        return float(
            spare * np.log(within)
            + np.log(precision).sum()
            - 2 * np.log(serial.gain).sum()
            - np.log(1 - phi**2)
        )

    return float(minimize_scalar(loss, bounds=_BOUNDS, options={"xatol": 1e-7}).x)
