"""First-order serial correlation among the rows of a unit."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import solve_banded

from .._data.design import Design
from .._data.new_data import Rows, units_of
from .._support.compiled import compiled
from .._support.typing import Array
from .parameters import Normal
from .posterior import Direction, Posterior

SERIAL = "serial"
# Of phi's inverse hyperbolic tangent. Beyond 0.98, errors pass for a unit's level.
PRIOR = Normal(0.2, 0.9, (-1.5, 2.3), longest=0.5)


def _power(phi: float, steps: Array) -> Array:
    """Steps need not be whole. A negative phi then takes the sign of the nearest whole."""
    return abs(phi) ** steps * np.where(np.floor(steps + 0.5) % 2, np.copysign(1, phi), 1)


class Serial:
    """Turns errors into innovations. ``lags`` is 0 on each unit's first row."""

    def __init__(self, lags: Array, phi: float) -> None:
        self.carry = np.where(lags > 0, _power(phi, np.maximum(lags, 1)), 0)
        self.gain = 1 / np.sqrt(1 - self.carry**2)
        self._idle, self._lags, self.phi = phi == 0, lags, phi

    def __call__(self, values: Array) -> Array:
        if self._idle:
            return values
        return self._filtered(values, undo=False)

    def undo(self, innovations: Array) -> Array:
        return self._filtered(innovations, undo=True)

    def _filtered(self, values: Array, *, undo: bool) -> Array:
        columns = np.ascontiguousarray(values, float).reshape(len(values), -1)
        _filter(columns, self.carry, self.gain, undo, found := np.empty(columns.shape))
        return found.reshape(values.shape)

    def on_innovations(self, loadings: Array) -> Array:
        """From loadings on the errors."""
        bands = np.array([-self.carry, np.ones(len(self.carry))])
        return (solve_banded((0, 1), bands, loadings).T / self.gain).T

    def direction(self, posterior: Posterior) -> Direction:
        """An innovation moves by ``own`` times itself, less ``last`` of the last error."""
        phi, lags, pull = self.phi, self._lags, posterior.pull
        last = self.gain * lags * _power(phi, np.maximum(lags - 1, 0)) * (1 - phi**2)
        own = self.gain * self.carry * last

        def before(innovations: Array) -> Array:
            return np.roll(self.undo(innovations), 1, axis=0)

        moved = own * posterior.residual - last * before(posterior.residual)
        doubt = own * posterior.signal_variance - last * posterior.covariances(before)
        back = own * pull - self.on_innovations(np.roll(last * pull, -1))
        gradient = own.sum() - pull @ moved - np.sum(doubt / posterior.variance)
        return Direction(float(gradient), -moved - posterior.variance * back)


@compiled()
def _filter(values: Array, carry: Array, gain: Array, undo: bool, found: Array) -> None:
    for i in range(len(values)):
        own, into = values[i], found[i]
        last = (found if undo else values)[i - 1] if carry[i] else own
        first, second = (1 / gain[i], carry[i]) if undo else (gain[i], -carry[i] * gain[i])
        for j in range(len(own)):
            into[j] = first * own[j] + second * last[j]


def bridge(before: Array, after: Array) -> tuple[Array, Array, Array]:
    """An autoregression between two known values, from its correlation with each.

    These are their weights, and the share of its variance that they leave.
    """
    first, second = 1 - before**2, 1 - after**2
    both = np.maximum(1 - (before * after) ** 2, 1e-300)
    return before * second / both, after * first / both, first * second / both


def carried(design: Design, rows: Rows, phi: float) -> tuple[Array, Any, Array | float]:
    """For rows in a period that their unit lacks, the fitted rows before and after.

    With the weights on those rows' errors, and the share of a new error that is left. A
    row with no exposure has no outcome, and so no error.
    """
    if not phi or rows.period is None or design.period is None:
        return np.empty(0, int), None, 1.0
    fitted, unit = np.flatnonzero(design.used), units_of(rows)
    fitted = fitted[np.lexsort((design.period[fitted], design.units[fitted]))]
    units, periods = design.units[fitted], design.period[fitted]
    low, high = periods.min() - 1, periods.max() + 1
    known, wanted = (
        u * (high - low + 1) + np.nan_to_num(t).clip(low, high) - low
        for u, t in ((units, periods), (unit, rows.period))
    )
    after = np.searchsorted(known, wanted, side="right")
    sides = np.array([after - 1, after])
    real = (sides >= 0) & (sides < len(fitted))
    sides = sides.clip(0, len(fitted) - 1)
    gaps = np.abs(rows.period - periods[sides])
    real &= (units[sides] == unit) & np.isfinite(gaps) & (rows.exposure > 0)
    real &= ~(real & (gaps == 0)).any(axis=0)  # a fitted row keeps its residual
    *weights, left = bridge(*np.where(real, _power(phi, np.nan_to_num(gaps)), 0))
    near, column = np.unique(sides[real], return_inverse=True)
    entries = np.array(weights)[real], (np.nonzero(real)[1], column)
    return fitted[near], sparse.csr_array(entries, (len(unit), len(near))), left
