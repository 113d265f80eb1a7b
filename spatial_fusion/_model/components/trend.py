"""The level's broadest part: a tilt and a bowl across the whole map."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import ConvexHull

from ..._data.new_data import Rows
from ..._support.cached import cached_property
from ..._support.typing import Array
from ..parameters import LogVariance, Parameter, Theta
from ..space.knots import Knots
from .base import Component

# A map holds too few such shapes to show that they are absent, above all where a covariate
# has the shape of one. So the prior leans hard away from zero.
_VARIANCE = LogVariance(0.2, away=1.5)
_FADE = 0.25  # median distances between places: about an eighth of the map's width


@dataclass(frozen=True, eq=False)
class Trend(Component):
    """Without it, a covariate that is a distance is credited with any broad gradient."""

    knots: Knots
    crosses_gaps: bool = False  # in stored fits that lack this, it fades into them

    role = "level"

    @property
    def name(self) -> str:
        return "trend"

    @property
    def parameters(self) -> dict[str, Parameter]:
        return {self.name: _VARIANCE}

    def _at(self, points: Array) -> Array:
        u, v = self.knots.flat(points).T
        return np.column_stack([u, v, u**2, v**2, np.sqrt(2) * u * v])

    @cached_property
    def _at_units(self) -> Array:
        return self._at(self.knots.points)

    @cached_property
    def _edges(self) -> Array:
        """Of the places' convex hull, as outward normals and offsets."""
        places = self.knots.places @ self.knots.axes
        return ConvexHull(places, qhull_options="QJ").equations

    def _kept(self, points: Array) -> Array:
        """It holds across any gap in the data, and gives way to the mean beyond them."""
        places = self.knots.scaled(points) @ self.knots.axes
        beyond = (places @ self._edges[:, :2].T + self._edges[:, 2]).max(axis=1)
        return np.exp(-beyond.clip(0) / _FADE)

    def columns(self, rows: Rows, theta: Theta) -> Array:
        found, means = rows.carry(self._at_units), self._at_units.mean(axis=0)
        if rows.points is not None and (free := rows.free).any():
            points = rows.points[free]
            kept = self._kept(points) if self.crosses_gaps else rows.kept[free]
            found[free] = means + kept[:, None] * (self._at(points) - means)
        return found - means

    def precision(self, theta: Theta) -> Array:
        return np.ones(self._at_units.shape[1])
