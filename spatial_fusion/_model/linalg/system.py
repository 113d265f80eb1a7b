"""Rows' units, and the components' priors at given parameters."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ..._support.cached import cached_property
from ..._support.typing import Array
from ..components.base import Component
from ..parameters import Theta
from .factor import Factor
from .pattern import Pattern


class Owners:
    """Each row's unit. Rows are sorted by unit."""

    def __init__(self, of_row: Array, n: int) -> None:
        self.of_row, self.n = of_row, n
        self.counts = np.bincount(of_row, minlength=n)
        self.several = bool(self.counts.max() > 1)
        self._same = len(of_row) == n and not self.several
        rows = np.arange(len(of_row))
        self.adder = sparse.csr_array((np.ones(len(rows)), (of_row, rows)), (n, len(rows)))

    def total(self, by_row: Array) -> Array:
        return by_row if self._same else self.adder @ by_row

    def spread(self, by_unit: Array) -> Array:
        return by_unit if self._same else by_unit[self.of_row]

    @cached_property
    def alike(self) -> list[tuple[Array, Array]]:
        """The units with each number of rows, and those rows."""
        starts, found = np.cumsum(self.counts) - self.counts, []
        for count in np.unique(self.counts[self.counts > 0]):
            units = np.flatnonzero(self.counts == count)
            found.append((units, starts[units, None] + np.arange(count)))
        return found

    def products(self, first: Array, second: Array) -> Array:
        """``first.T @ second`` over each unit's own rows."""
        if self._same:
            return first[:, :, None] * second[:, None]
        found = np.zeros((self.n, first.shape[1], second.shape[1]))
        for units, rows in self.alike:
            found[units] = first[rows].transpose(0, 2, 1) @ second[rows]
        return found

    def times(self, values: Array, blocks: Array) -> Array:
        """Each row times its unit's square block."""
        if self._same:
            return (values[:, None] @ blocks)[:, 0]
        found = np.empty(values.shape)
        for units, rows in self.alike:
            found[rows] = values[rows] @ blocks[units]
        return found


class Shape:
    """A component's precision at a variance of 1, in whichever form it has."""

    def __init__(
        self, component: Component, theta: Theta, pattern: Pattern | None = None
    ) -> None:
        self.component, self.theta = component, theta
        self.matrix = component.precision(theta)
        self.size = self.matrix.shape[0]
        self.pattern = pattern or (Pattern(self.matrix) if component.is_sparse else None)

    def at(self, theta: Theta) -> Shape:
        """Itself, if only its variance has changed."""
        names = self.component.parameters.keys() - {self.component.name}
        same = all(theta[name] == self.theta[name] for name in names)
        return self if same else Shape(self.component, theta, self.pattern)

    def light(self) -> Shape:
        """Without its factor, of which every fit that is kept would hold one."""
        other = copy(self)
        for name in ("_factor", "derivatives"):
            vars(other).pop(name, None)
        return other

    @cached_property
    def _factor(self) -> Factor:
        assert self.pattern is not None
        return Factor(self.pattern, self.matrix.data)

    @cached_property
    def log_det(self) -> float:
        if self.component.is_sparse:
            return self._factor.log_det
        if self.matrix.ndim == 1:
            return float(np.log(self.matrix).sum())
        return float(np.linalg.slogdet(self.matrix)[1])

    def solve(self, values: Array) -> Array:
        if self.component.is_sparse:
            return self._factor.solve(values[:, None])[:, 0]
        return values / self.matrix if self.matrix.ndim == 1 else self._inverse @ values

    @cached_property
    def _inverse(self) -> Array:
        return np.linalg.inv(self.matrix)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """So many columns."""
        if self.component.is_sparse:
            return self._factor.draw(rng, count)
        noise = rng.normal(size=(self.size, count))
        if self.matrix.ndim == 1:
            return noise / np.sqrt(self.matrix)[:, None]
        return linalg.solve_triangular(linalg.cholesky(self.matrix), noise)

    @cached_property
    def derivatives(self) -> dict[str, tuple[Any, float]]:
        """Of the precision, and of its log determinant."""
        found = {}
        for name, change in self.component.derivatives(self.theta).items():
            if self.component.is_sparse:
                found[name] = change, change.data @ self._factor.inverse
            elif change.ndim == 1:
                found[name] = change, np.sum(change / self.matrix)
            else:
                found[name] = change, np.vdot(self._inverse, change)
        return found


def times(matrix: Any, values: Array) -> Array:
    """For a matrix that may be given as its diagonal."""
    return (values.T * matrix).T if matrix.ndim == 1 else matrix @ values


def spans_of(sizes: Sequence[int]) -> list[slice]:
    ends = np.cumsum([0, *sizes]).tolist()
    return list(map(slice, ends[:-1], ends[1:]))
