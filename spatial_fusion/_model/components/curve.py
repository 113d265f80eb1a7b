"""One second-order term for the whole map."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._inputs.design import Design
from ..._inputs.new_data import Rows
from ..._solver.problem import whitening
from ..._support.typing import Array
from ..parameters import OPTIONAL, Parameter, Theta
from .base import Component

_MOST_DIRECTIONS = 20  # 210 products
_BEYOND = 1.0  # the curve flattens this far outside the typical row, in deviations


@dataclass(frozen=True, eq=False)
class Curve(Component):
    """Squares and products of the whitened slopes' columns, less their linear parts.

    One variance for all of them gives the same model however the columns are coded.
    """

    centre: Array
    to_white: Array
    linear: Array
    size: float

    role = "shared"

    @classmethod
    def build(cls, design: Design, rows: Rows) -> Curve | None:
        """Neither the intercept nor a dummy can bend."""
        varying, fixed = rows.varying, rows.fixed
        bends = np.array([len(np.unique(column)) > 2 for column in varying.T])
        for span in design.encoding.spans:
            bends[span] = True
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

    @property
    def name(self) -> str:
        return "curve"

    @property
    def parameters(self) -> dict[str, Parameter]:
        return {self.name: OPTIONAL}

    def precision(self, theta: Theta) -> Array:
        return np.ones(self.linear.shape[1])

    def columns(self, rows: Rows, theta: Theta) -> Array:
        varying, fixed = rows.varying, rows.fixed
        products = _products((varying - self.centre) @ self.to_white)
        return (products - np.hstack([varying, fixed]) @ self.linear) / self.size


def _products(white: Array) -> Array:
    limit = np.sqrt(white.shape[1]) + _BEYOND
    white = white * (limit / np.maximum(np.linalg.norm(white, axis=1), limit))[:, None]
    first, second = np.triu_indices(white.shape[1])
    return white[:, first] * white[:, second] * np.where(first == second, 1, np.sqrt(2))
