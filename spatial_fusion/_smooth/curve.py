"""One second-order term for the whole map."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._solver.problem import whitening
from .._support.storage import stored_as
from .._support.typing import Array

_MOST_DIRECTIONS = 20  # 210 products
_BEYOND = 1.0  # the curve flattens this far outside the typical row, in deviations


@stored_as("curve")
@dataclass(frozen=True)
class Curve:
    """Squares and products of the whitened slopes' columns, less their linear parts.

    One variance for all of them gives the same model however the columns are coded.
    """

    centre: Array
    to_white: Array
    linear: Array
    size: float

    @classmethod
    def fit(cls, varying: Array, fixed: Array, bends: Array) -> Curve | None:
        """``bends`` marks the varying columns that take part."""
        if not 0 < bends.sum() <= _MOST_DIRECTIONS:
            return None
        centre, to_white = varying.mean(axis=0), np.zeros((len(bends), bends.sum()))
        to_white[bends] = whitening((varying - centre)[:, bends])
        products, columns = (
            _products((varying - centre) @ to_white),
            np.hstack([varying, fixed]),
        )
        linear = np.linalg.lstsq(columns, products)[0]
        size = np.sqrt(np.sum((products - columns @ linear) ** 2) / len(products))
        return cls(centre, to_white, linear, float(size)) if size > 1e-6 else None

    def __call__(self, varying: Array, fixed: Array) -> Array:
        products = _products((varying - self.centre) @ self.to_white)
        return (products - np.hstack([varying, fixed]) @ self.linear) / self.size


def _products(white: Array) -> Array:
    limit = np.sqrt(white.shape[1]) + _BEYOND
    white = white * (limit / np.maximum(np.linalg.norm(white, axis=1), limit))[:, None]
    first, second = np.triu_indices(white.shape[1])
    return white[:, first] * white[:, second] * np.where(first == second, 1, np.sqrt(2))
