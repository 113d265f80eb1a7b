"""Steps between regimes in some terms alone, or in the level, about the map's mean."""

from dataclasses import dataclass

import numpy as np

from ..._data.new_data import Rows
from ..._support.typing import Array
from ..parameters import Theta
from .base import Component
from .linear import Slopes


@dataclass(frozen=True, eq=False)
class Steps(Slopes):
    """``to_white`` picks the terms' columns."""

    terms: tuple[str, ...]
    given: bool  # by the user, as regions
    has_level: bool  # whether its regimes have their own intercepts

    @property
    def name(self) -> str:
        return f"steps: {', '.join(self.terms)}"

    @property
    def centre(self) -> Array:
        return self.membership.mean(axis=0)

    def replaces(self, other: Component) -> bool:
        return bool(set(other.varies) & set(self.terms))

    @property
    def varies(self) -> tuple[str, ...]:
        return self.terms

    def precision(self, theta: Theta) -> Array:
        return np.full(self.membership.shape[1] * self.width, 1 / self.variance)


@dataclass(frozen=True, eq=False)
class LevelSteps(Steps):
    role = "level"

    def varying(self, rows: Rows) -> Array:
        return np.ones((len(rows.varying), 1))
