"""Other components, each held to its fitted shape as one column."""

from dataclasses import dataclass

from ..._data.new_data import Rows
from ..._support.typing import Array
from ..parameters import Theta
from .base import Component


@dataclass(frozen=True, eq=False)
class Held(Component):
    """Only the fitted rows have its columns. Their coefficients start at 1."""

    parts: tuple[Component, ...]
    signals: Array
    penalties: Array

    role = "held"

    @property
    def name(self) -> str:
        return "held"

    def columns(self, rows: Rows, theta: Theta) -> Array:
        return self.signals

    def precision(self, theta: Theta) -> Array:
        return self.penalties
