"""Borders as the contours of smooth fields on the coordinates.

The Potts prior charges a border for its length, so it cuts corners and eats thin regimes.
A contour is charged for its bends instead. Each regime lies where a field of its own is
positive, and expectation propagation says how likely that is without a unit's own outcome.
"""

import numpy as np
from scipy.special import ndtr

from ..._model.components.distance_field import DistanceField
from ..._model.linalg.sparse_columns import SparseColumns
from ..._model.linalg.system import Owners, Shape
from ..._model.sample import Sample
from ..._support.typing import Array

# A range well beyond the map and a deviation far above the probit's leave the field with
# no scale of its own, like a thin plate, so their values hardly matter.
_THETA, _VARIANCE = {"distance range": 1.5}, 1e4
_ROUNDS, _DAMPING, _STILL = 15, 0.6, 0.002  # the last is a mean change in the chances
_FIRST_PRECISION, _FIRST_HEIGHT = 0.3, 1.5  # of a label, as an observation of the field
_SHARES = np.linspace(0, 0.9, 7)  # of the contours. The rest keeps lone patches possible


def with_contours(sample: Sample, potts: Array, likelihood: Array) -> Array:
    """Each unit's prior of each regime. With no coordinates it stays the Potts prior."""
    if sample.knots is None:
        return potts
    if _Contours not in sample.cache.columns:
        sample.cache.columns[_Contours] = _Contours(sample)
    return sample.cache.columns[_Contours].blended(potts, likelihood)


class _Contours:
    def __init__(self, sample: Sample) -> None:
        assert sample.knots is not None
        self._placed = np.isfinite(sample.knots.points).all(axis=1)
        shape, units = Shape(DistanceField(sample.knots), _THETA), np.arange(sample.n)
        self._prior = shape.matrix.data / _VARIANCE
        self._field = SparseColumns([shape], sample.units, Owners(units, sample.n))

    def blended(self, potts: Array, likelihood: Array) -> Array:
        """With the contours' share that predicts best."""
        joint, count = potts * likelihood, potts.shape[1]
        smooth = np.empty(potts.shape)
        for k in range(1 if count == 2 else count):
            others = np.arange(count) != k
            outside = joint[:, others].sum(axis=1) / potts[:, others].sum(axis=1)
            sides = 2 * joint[:, k] / joint.sum(axis=1) - 1
            smooth[:, k] = self._inside(likelihood[:, k], outside, sides)
        if count == 2:  # one field serves both
            smooth[:, 1] = 1 - smooth[:, 0]
        smooth /= smooth.sum(axis=1, keepdims=True)
        smooth[~self._placed] = potts[~self._placed]
        blends = (potts + share * (smooth - potts) for share in _SHARES)
        return max(blends, key=lambda prior: np.log(np.sum(prior * likelihood, 1)).sum())

    def _inside(self, inside: Array, outside: Array, sides: Array) -> Array:
        """Each unit's chance, from the others' likelihoods of being inside and outside."""
        field, precision = self._field, np.full(len(sides), _FIRST_PRECISION)
        pull, chance = precision * _FIRST_HEIGHT * sides, np.full(len(sides), np.inf)
        for _ in range(_ROUNDS):
            factor = field.factorise([self._prior], 1 / precision.clip(1e-12))
            assert factor is not None
            mean = field.matrix @ factor.solve(field.matrix.T @ pull[:, None])[:, 0]
            variance = field.row_variance(factor)
            residual_dof = np.maximum(1 - precision * variance, 1e-9)
            mean, variance = (
                (mean - variance * pull) / residual_dof,
                variance / residual_dof,
            )
            deviation = np.sqrt(1 + variance)
            last, chance = chance, ndtr(z := mean / deviation).clip(1e-12, 1 - 1e-12)
            if np.abs(chance - last).mean() < _STILL:
                break
            gradient = (inside - outside) / (outside + (inside - outside) * chance)
            gradient *= np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) / deviation
            # A unit that contradicts its neighbours would have a negative precision.
            bend = np.clip(gradient * (gradient + z / deviation), 0, 1 / (1 + variance))
            rest = 1 - bend * variance
            precision += _DAMPING * (bend / rest - precision)
            pull += _DAMPING * ((gradient + bend * mean) / rest - pull)
        return chance
