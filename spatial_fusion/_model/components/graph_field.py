"""Local parts: an autoregression on the graph for the level or a slope, and units' own."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import expit

from ..._data.new_data import Rows
from ..._support.cached import cached_property
from ..._support.typing import Array
from ..parameters import LogVariance, Normal, Parameter, Theta
from .base import Component, as_root, by_link
from .surfaces import Term

# Of its logit. Below 0.5 or so, the field could not be told from independent errors.
_RHO = Normal(2.5, 1.5, (-4.0, 7.0))
_SKEW = Normal(0.0, 0.7, (-3.0, 3.0))  # in a link's log variance, for a deviation of height


@dataclass(frozen=True, eq=False)
class GraphField(Component):
    """The precision D - rho A, where D holds the degrees and gives an island 1."""

    graph: sparse.csr_array

    role, is_sparse = "level", True

    @property
    def name(self) -> str:
        return "graph field"

    @property
    def parameters(self) -> dict[str, Parameter]:
        return {self.name: LogVariance(1.0), self._rho: _RHO}

    @property
    def _rho(self) -> str:
        return "rho"

    @cached_property
    def _entries(self) -> tuple[sparse.csr_array, Array]:
        """D - A, and which of its entries are links."""
        degree = sparse.diags_array(np.maximum(np.diff(self.graph.indptr), 1.0))
        matrix = sparse.csr_array(degree - self.graph).sorted_indices()
        return matrix, matrix.data < 0

    def _with(self, links: float, diagonal: float) -> sparse.csr_array:
        matrix, linked = self._entries
        values = matrix.data * np.where(linked, links, diagonal)
        return sparse.csr_array((values, matrix.indices, matrix.indptr), matrix.shape)

    def precision(self, theta: Theta) -> sparse.csr_array:
        return self._with(expit(theta[self._rho]), 1)

    def derivatives(self, theta: Theta) -> dict[str, sparse.csr_array]:
        return {
            self._rho: self._with(expit(theta[self._rho]) * expit(-theta[self._rho]), 0)
        }

    def _kept(self, rows: Rows, theta: Theta) -> Array:
        """Correlation falls by a factor of e in about the root of rho's odds in hops."""
        reach = max(np.exp(theta[self._rho] / 2), 1)
        return np.where(rows.apart, expit(theta[self._rho]) * np.exp(-rows.hops / reach), 1)

    def columns(self, rows: Rows, theta: Theta) -> sparse.csr_array:
        if not rows.apart.any():
            return rows.links
        return sparse.csr_array(sparse.diags_array(self._kept(rows, theta)) @ rows.links)

    def unseen_root(self, rows: Rows, theta: Theta, coefs: Array) -> Array:
        """A new neighbour's own variance, rising with distance to the whole field's."""
        degree = max(self.graph.nnz / self.graph.shape[0], 1)
        whole = (1 + np.logaddexp(0, theta[self._rho]) / 2) / degree  # roughly, on a plane
        own = 1 / np.maximum(np.diff(rows.links.indptr), 1)
        lost = 1 - (self._kept(rows, theta) / expit(theta[self._rho])) ** 2
        return as_root(rows.apart * (own + lost * np.maximum(whole - own, 0)))


@dataclass(frozen=True, eq=False)
class SkewedField(GraphField):
    """The same field with looser links where it is high, as a lognormal one has."""

    heights: Array

    @property
    def parameters(self) -> dict[str, Parameter]:
        return super().parameters | {"skew": _SKEW}

    @cached_property
    def _links(self) -> tuple[Array, Array, Array]:
        """The row of each entry, which entries are links, and their ends' mean height."""
        matrix, linked = self._entries
        rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        return rows, linked, (self.heights[rows] + self.heights[matrix.indices]) / 2

    def _weighted(
        self, theta: Theta, links: float, diagonal: float, power: int
    ) -> sparse.csr_array:
        matrix, (rows, linked, heights) = self._entries[0], self._links
        weights = np.exp(-theta["skew"] * heights) * (-heights) ** power
        degrees = np.bincount(rows, weights * linked)
        degrees += weights[~linked] * (np.diff(self.graph.indptr) == 0)
        values = np.where(linked, -links * weights, diagonal * degrees[rows])
        return sparse.csr_array((values, matrix.indices, matrix.indptr), matrix.shape)

    def precision(self, theta: Theta) -> sparse.csr_array:
        return self._weighted(theta, expit(theta["rho"]), 1, 0)

    def derivatives(self, theta: Theta) -> dict[str, sparse.csr_array]:
        rho = expit(theta["rho"])
        return {
            "rho": self._weighted(theta, rho * (1 - rho), 0, 0),
            "skew": self._weighted(theta, rho, 1, 1),
        }


@dataclass(frozen=True, eq=False)
class FineSurface(GraphField):
    """The same field in the slope of one column, for detail that no broad surface has."""

    term: Term

    role, is_smooth = "slopes", False

    @property
    def name(self) -> str:
        return f"fine surface: {self.term.name}"

    @property
    def _rho(self) -> str:
        return f"rho: {self.term.name}"

    @property
    def varies(self) -> tuple[str, ...]:
        return (self.term.name,)

    @property
    def reads_columns(self) -> bool:
        return True

    def columns(self, rows: Rows, theta: Theta) -> sparse.csr_array:
        return by_link(super().columns(rows, theta), self.term(rows.varying))

    def unseen_root(self, rows: Rows, theta: Theta, coefs: Array) -> Array:
        return super().unseen_root(rows, theta, coefs) * self.term(rows.varying)


@dataclass(frozen=True, eq=False)
class UnitLevels(Component):
    """What lasts through a unit's rows, and is its own."""

    count: int

    role, is_sparse, is_smooth = "level", True, False

    @property
    def name(self) -> str:
        return "unit levels"

    @property
    def parameters(self) -> dict[str, Parameter]:
        return {self.name: LogVariance(0.2)}

    def columns(self, rows: Rows, theta: Theta) -> sparse.csr_array:
        return sparse.csr_array(sparse.diags_array(1.0 - rows.apart) @ rows.links)

    def precision(self, theta: Theta) -> sparse.csr_array:
        return sparse.eye_array(self.count, format="csr")

    def unseen_root(self, rows: Rows, theta: Theta, coefs: Array) -> Array:
        return as_root(1.0 * rows.apart)
