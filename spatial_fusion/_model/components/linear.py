"""Coefficients with a prior that is given: each regime's, and the global ones."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from ..._data.new_data import Rows
from ..._support.typing import Array
from ..parameters import Theta
from .base import Component, products


@dataclass(frozen=True, eq=False)
class Slopes(Component):
    """A set of whitened coefficients for each regime. Constant slopes have one regime."""

    membership: Array
    to_white: Array
    variance: float
    # The regimes' mean level, as a direction with a variance of its own. A unit with its
    # own dummy is scored under that prior, so every pattern must give it the same.
    level: Array
    level_variance: float
    # Each unit's wider area, where those change regime as a whole.
    members: Array | None = field(default=None, kw_only=True)

    role = "slopes"

    @property
    def name(self) -> str:
        return "slopes"

    @property
    def width(self) -> int:
        """Of each regime's coefficients."""
        return self.to_white.shape[1]

    @property
    def centre(self) -> Array:
        """What is taken from each row's membership."""
        return np.zeros(self.membership.shape[1])

    def varying(self, rows: Rows) -> Array:
        return rows.varying @ self.to_white

    def replaces(self, other: Component) -> bool:
        return other.role == "slopes"

    def columns(self, rows: Rows, theta: Theta) -> Array:
        return products(rows.carry(self.membership) - self.centre, self.varying(rows))

    def precision(self, theta: Theta) -> Array:
        count = self.membership.shape[1]
        along = np.tile(self.level, count) / np.sqrt(count)
        change = 1 / (count * self.level_variance) - 1 / self.variance
        return np.eye(len(along)) / self.variance + change * np.outer(along, along)

    def unseen_root(self, rows: Rows, theta: Theta, coefs: Array) -> Array:
        """A row's doubt about its regime."""
        shares = rows.carry(self.membership)
        means = self.varying(rows) @ coefs.reshape(shares.shape[1], -1).T
        means -= np.sum(shares * means, axis=1, keepdims=True)
        return np.sqrt(shares.clip(0)) * means

    def unseen_links(self, rows: Rows) -> sparse.csr_array:
        if self.members is None:
            return super().unseen_links(rows)
        n = len(self.members)
        return (
            rows.links @ sparse.csr_array((np.ones(n), (range(n), self.members)))
        ).sqrt()


@dataclass(frozen=True, eq=False)
class Globals(Component):
    count: int
    variance: float | Array  # of all, or of each

    role = "shared"

    @property
    def name(self) -> str:
        return "globals"

    def columns(self, rows: Rows, theta: Theta) -> Array:
        return rows.fixed

    def precision(self, theta: Theta) -> Array:
        return np.ones(self.count) / self.variance
