"""How a term's slope moves over time, about its mean over the periods."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._data.new_data import Rows
from ..._support.cached import cached_property
from ..._support.typing import Array
from ..parameters import OPTIONAL, Parameter, Theta
from .base import Component, as_root, products, shared_by_all
from .surfaces import Term

# Columns cost their square for every row, so all terms' paths share a budget.
_COLUMNS, _FEWEST, _MOST = 64, 2, 8


def path_size(periods: int, columns: int) -> int:
    return min(periods - 1, int(np.clip(_COLUMNS // max(columns, 1), _FEWEST, _MOST)))


@dataclass(frozen=True, eq=False)
class Drift(Component):
    """The broadest movements of an autoregression whose range is the panel's length."""

    term: Term  # of the varying and then the global columns
    periods: Array
    size: int
    idle: tuple[float, ...] = ()  # other fitted periods, in which the term has one value

    role = "shared"

    @property
    def name(self) -> str:
        return f"over time: {self.term.name}"

    @property
    def parameters(self) -> dict[str, Parameter]:
        return {self.name: OPTIONAL}

    def _kernel(self, times: Array) -> Array:
        return np.exp(-np.abs(times[:, None] - self.periods) / np.ptp(self.periods))

    @cached_property
    def _basis(self) -> tuple[Array, Array, float]:
        """The kernel's means, what takes it to the functions, and their variance."""
        kernel = self._kernel(self.periods)
        means = kernel.mean(axis=0)
        values, vectors = np.linalg.eigh(kernel - means - means[:, None] + means.mean())
        values, vectors = values[-self.size :], vectors[:, -self.size :]
        variance = values.sum() / len(means)
        return means, vectors * np.sign(vectors[0]) / np.sqrt(values * variance), variance

    def functions(self, times: Array) -> Array:
        means, turn, _ = self._basis
        return np.nan_to_num((self._kernel(times) - means) @ turn)

    def _multipliers(self, rows: Rows) -> Array:
        white = self.term(np.hstack([rows.varying, rows.fixed]))
        return white / np.sqrt(white.shape[1])

    def _times(self, rows: Rows) -> Array:
        return np.full(len(rows.varying), np.nan) if rows.period is None else rows.period

    def columns(self, rows: Rows, theta: Theta) -> Array:
        return products(self._multipliers(rows), self.functions(self._times(rows)))

    def precision(self, theta: Theta) -> Array:
        return np.ones(self.size * self.term.to_white.shape[1])

    def unseen_root(self, rows: Rows, theta: Theta, coefs: Array) -> Array:
        """In a period that was not fitted, the slope has moved on."""
        times, (means, _, variance) = self._times(rows), self._basis
        whole = (1 - 2 * self._kernel(times).mean(axis=1) + means.mean()) / variance
        left = np.nan_to_num(whole - np.sum(self.functions(times) ** 2, axis=1)).clip(0)
        known = np.isin(times, self.periods) | np.isin(times, self.idle)
        return self._multipliers(rows) * as_root(left * ~known)

    def unseen_links(self, rows: Rows) -> sparse.csr_array:
        return shared_by_all(rows)
