"""Smooth functions of the coordinates, which keep their slope at the map's edge."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.interpolate import CubicSpline
from scipy.spatial.distance import cdist

from ..._support.cached import cached_property
from ..._support.typing import Array
from .knots import Knots

_KNOTS_PER_FUNCTION = 5  # enough that the last function is drawn smoothly
# Logs of ranges, in median distances between places: from finer than any basis draws, to
# where a surface is a plane.
LOG_RANGES = np.linspace(-3.0, 2.5, 12)
_CHUNK = 10_000
_WIDTH = 6  # of the bumps, in spacings of as many knots as there are functions


def kernel(ratio: Array) -> Array:
    """The squared exponential. At the range the correlation is 0.14."""
    return np.exp(-2 * ratio**2)


@dataclass(frozen=True, eq=False)
class PlaneBasis:
    """A plane, and then the leading eigenfunctions of a wide, smooth kernel.

    ``spectra`` holds, for each of ``LOG_RANGES``, the log variance that a surface with that
    range has along each function, and last in all that the basis lacks.
    """

    knots: Knots
    width: float
    weights: Array  # of the bump at each knot, and then of 1 and the two axes
    spectra: Array

    @classmethod
    def build(cls, knots: Knots, size: int) -> PlaneBasis:
        places = knots.places[: _KNOTS_PER_FUNCTION * size]
        count, gaps = len(places), cdist(places, places)
        linear = np.column_stack([np.ones(count), places @ knots.axes])
        plane = linalg.orth(linear, 1e-9)
        spacing = np.median(np.sort(gaps[:size, :size], axis=1)[:, min(1, size - 1)])
        width = float(_WIDTH * spacing)
        bumps = kernel(gaps / width)
        bends = bumps - plane @ (plane.T @ bumps)
        values, vectors = linalg.eigh(bends - (bends @ plane) @ plane.T, driver="evd")
        # Equal eigenvalues have no order, so they are kept or left out together.
        least = max(values[-min(size + 1, count)] * (1 + 1e-6), 1e-10 * values[-1])
        values, vectors = values[values > least], vectors[:, values > least]
        weights = vectors / values * np.sqrt(count)
        weights = np.vstack([weights, -np.linalg.lstsq(linear, bumps @ weights, 1e-9)[0]])
        spectra = []
        for reach in np.exp(LOG_RANGES):
            near = kernel(gaps / reach)
            along = np.sum(vectors * (near @ vectors), axis=0) / count
            flat = np.sum(plane * (near @ plane)) / count
            spectra.append([*along, 1 - flat - along.sum()])
        return cls(knots, width, weights, np.log(np.maximum(spectra, 0) + 1e-12))

    @cached_property
    def spectrum(self) -> CubicSpline:
        return CubicSpline(LOG_RANGES, self.spectra)

    @cached_property
    def at_units(self) -> Array:
        """The trend and then the bends, with zeros where a unit has no place."""
        points, knots = self.knots.points, self.knots.places[: len(self.weights) - 3]
        bends = []
        for some in (slice(k, k + _CHUNK) for k in range(0, len(points), _CHUNK)):
            places = self.knots.scaled(points[some])
            terms = [
                kernel(cdist(places, knots) / self.width),
                np.ones(len(places)),
                places @ self.knots.axes,
            ]
            bends.append(np.nan_to_num(np.column_stack(terms) @ self.weights))
        return np.hstack([self.knots.flat(points), np.vstack(bends)])

    @cached_property
    def means(self) -> Array:
        return self.at_units.mean(axis=0)
