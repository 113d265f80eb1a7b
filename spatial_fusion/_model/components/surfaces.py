"""Smooth surfaces, on the graph or on the coordinates, for a term's slopes or the level."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from ..._data.new_data import Rows
from ..._search.admm.problem import whitening
from ..._support.typing import Array
from ..parameters import OPTIONAL, LogVariance, Normal, Parameter, Theta
from ..space.graph_basis import GraphBasis
from ..space.plane_basis import LOG_RANGES, PlaneBasis
from .base import Component, as_root, products

_DECAY = 2.5  # of variance with roughness, as for a Matérn field of smoothness 3/2
_HILLS = Normal(0.9, 1.5, (-8.0, 7.0))  # the log roughness at which the decay sets in
_RANGE = Normal(0.0, 1.0, (LOG_RANGES[0], LOG_RANGES[-1]))
_PIVOT = Normal(0.0, 1.5, longest=np.inf)  # in the term's deviations from its mean
_TREND = 1.0  # a plane's variance for a median distance, over the whole surface's


@dataclass(frozen=True)
class Term:
    """A term's columns, centred and whitened, so that the order of parts has no effect."""

    name: str
    centre: Array
    to_white: Array
    charge: float = 0.0  # on the score, for having chosen some of a composition's parts

    @classmethod
    def of(cls, name: str, columns: Array, at: Array | slice) -> Term:
        centre = columns.mean(axis=0)
        return cls(
            name, centre, np.eye(len(centre))[:, at] @ whitening((columns - centre)[:, at])
        )

    def __call__(self, varying: Array) -> Array:
        return (varying - self.centre) @ self.to_white


class Surface(Component):
    """A surface for each of some multipliers, of variance 1 in all."""

    @property
    def count(self) -> int:
        return 1

    @property
    @abstractmethod
    def _range_name(self) -> str: ...

    @abstractmethod
    def _spectrum(self, value: float) -> tuple[Array, Array]:
        """Each function's variance, and its log's gradient in the range's parameter."""

    @abstractmethod
    def _functions(self, rows: Rows, value: float) -> Array: ...

    @abstractmethod
    def _beyond(self, rows: Rows, value: float) -> Array:
        """The variance that the functions lack."""

    def _multipliers(self, rows: Rows) -> Array:
        return np.ones((len(rows.varying), 1))

    def weights(self, rows: Rows, theta: Theta) -> Array:
        """Of each row on each surface."""
        return self._multipliers(rows)

    def functions(self, rows: Rows, theta: Theta) -> Array:
        return self._functions(rows, theta.get(self._range_name, 0))

    def columns(self, rows: Rows, theta: Theta) -> Array:
        return products(self.weights(rows, theta), self.functions(rows, theta))

    def precision(self, theta: Theta) -> Array:
        return np.tile(self.count / self._spectrum(theta[self._range_name])[0], self.count)

    def derivatives(self, theta: Theta) -> dict[str, Array]:
        gradients = np.tile(self._spectrum(theta[self._range_name])[1], self.count)
        return {self._range_name: -gradients * self.precision(theta)}

    def unseen_root(self, rows: Rows, theta: Theta, coefs: Array) -> Array:
        beyond = self._beyond(rows, theta[self._range_name])
        return self._multipliers(rows) * as_root(beyond / self.count)


class TermSurface(Surface):
    """Its multipliers are a term's columns."""

    term: Term

    role = "slopes"

    @property
    def count(self) -> int:
        return self.term.to_white.shape[1]

    @property
    def varies(self) -> tuple[str, ...]:
        return (self.term.name,)

    def _multipliers(self, rows: Rows) -> Array:
        return self.term(rows.varying)


@dataclass(frozen=True, eq=False)
class _OnGraph(Surface):
    basis: GraphBasis

    def _spectrum(self, value: float) -> tuple[Array, Array]:
        ratio = self.basis.roughness / np.exp(value)
        shape, gradient = (1 + ratio) ** -_DECAY, _DECAY * ratio / (1 + ratio)
        shape /= shape.sum()
        return shape, gradient - shape @ gradient

    def _functions(self, rows: Rows, value: float) -> Array:
        return rows.kept[:, None] * (rows.links @ self.basis.vectors)

    def _beyond(self, rows: Rows, value: float) -> Array:
        """Rougher functions, which grow in number with roughness, and all of an island."""
        ratio = max(self.basis.roughness[-1] / np.exp(value), 1.0)
        fine = (
            self._spectrum(value)[0][-1] * self.basis.size * (1 + 1 / ratio) / (_DECAY - 1)
        )
        return rows.links @ np.where(self.basis.covered, fine, 1.0) + 1 - rows.kept**2


class BroadLevel(_OnGraph):
    """Where there are no coordinates, the level's smooth part."""

    role = "level"

    @property
    def name(self) -> str:
        return "broad level"

    @property
    def _range_name(self) -> str:
        return "broad range"

    @property
    def parameters(self) -> dict[str, Parameter]:
        return {self.name: LogVariance(0.05), self._range_name: _HILLS}

    def _beyond(self, rows: Rows, value: float) -> Array:
        return 1 - rows.kept**2  # the graph's field holds the rest


@dataclass(frozen=True, eq=False)
class GraphSurface(TermSurface, _OnGraph):
    """It follows the graph round water and barriers, and into cities."""

    term: Term

    @property
    def name(self) -> str:
        return f"graph surface: {self.term.name}"

    @property
    def _range_name(self) -> str:
        return "graph surfaces' range"

    @property
    def parameters(self) -> dict[str, Parameter]:
        return {self.name: OPTIONAL, self._range_name: _HILLS}


@dataclass(frozen=True, eq=False)
class PlaneSurface(TermSurface):
    """A linear trend, and very smooth bends with a range of their own.

    Places' lines need not cross at the term's mean. Where they cross is estimated, so that
    a level which only mirrors the slopes is not paid for twice, wherever zero may be.
    """

    basis: PlaneBasis
    term: Term

    @property
    def name(self) -> str:
        return f"surface: {self.term.name}"

    @property
    def _range_name(self) -> str:
        return f"range: {self.term.name}"

    @property
    def parameters(self) -> dict[str, Parameter]:
        pivots = dict.fromkeys(self._pivots, _PIVOT)
        return {self.name: OPTIONAL, self._range_name: _RANGE, **pivots}

    @property
    def _pivots(self) -> list[str]:
        return [f"pivot {k}: {self.term.name}" for k in range(self.count)]

    def weights(self, rows: Rows, theta: Theta) -> Array:
        return self.term(rows.varying) - [theta[name] for name in self._pivots]

    def column_derivatives(
        self, rows: Rows, theta: Theta
    ) -> list[tuple[dict[str, int], Array]]:
        change = -self.functions(rows, theta)
        return [
            ({name: k * change.shape[1] for k, name in enumerate(self._pivots)}, change)
        ]

    def range(self, theta: Theta) -> float:
        return float(np.exp(theta[self._range_name]) * self.basis.knots.extent)

    def _spectrum(self, value: float) -> tuple[Array, Array]:
        logs, gradients = (self.basis.spectrum(value, order)[:-1] for order in (0, 1))
        return np.r_[_TREND, _TREND, np.exp(logs)], np.r_[0, 0, gradients]

    def _functions(self, rows: Rows, value: float) -> Array:
        basis, knots = self.basis, self.basis.knots
        found = rows.carry(basis.at_units)
        if rows.points is not None and (free := rows.free).any():
            # The functions go wild away from the knots, so new places krige the bends.
            weights = knots.kriged(rows, np.exp(value))[0][free]
            bends = weights @ basis.at_units[knots.units, 2:]
            found[free] = np.hstack([knots.flat(rows.points[free]), bends])
        return found - basis.means

    def _beyond(self, rows: Rows, value: float) -> Array:
        knots, spectrum = self.basis.knots, np.exp(self.basis.spectrum(value))
        left = knots.kriged(rows, np.exp(value))[1]
        lost = np.where(rows.free, left, knots.unplaced(rows))
        return spectrum[-1] + lost * spectrum[:-1].sum()
