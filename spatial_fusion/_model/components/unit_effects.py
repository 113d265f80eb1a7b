"""Levels that keep a panel's slopes from resting on differences between places."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._data.new_data import Rows
from ..._support.typing import Array
from ..parameters import OPTIONAL, Parameter, Theta
from .base import Component, as_root
from .surfaces import Term


@dataclass(frozen=True, eq=False)
class FixedLevels(Component):
    """A free level for each unit that has a row."""

    observed: Array
    variance: float | Array  # of all, or of each

    role, is_sparse, is_smooth = "level", True, False

    @property
    def name(self) -> str:
        return "fixed effects"

    def _known(self, rows: Rows) -> Array:
        return ~rows.apart * (rows.links @ (1.0 * self.observed))

    def columns(self, rows: Rows, theta: Theta) -> sparse.csr_array:
        own = sparse.diags_array(1.0 - rows.apart) @ rows.links
        return sparse.csr_array(own[:, np.flatnonzero(self.observed)])

    def precision(self, theta: Theta) -> sparse.csr_array:
        return sparse.diags_array(
            np.ones(self.observed.sum()) / self.variance, format="csr"
        )

    def unseen_root(self, rows: Rows, theta: Theta, coefs: Array) -> Array:
        return as_root((1 - self._known(rows)) * np.var(coefs))


@dataclass(frozen=True, eq=False)
class Between(Component):
    """The part of a place's level that goes with its own mean of a term, as in Mundlak.

    Its coefficient is the gap between the slopes between and within places. That gap's
    variance is estimated, so places are compared as far as the two agree.
    """

    term: Term  # of the varying and then the global columns
    means: Array  # each unit's
    given: float | None = None  # that variance, if it is not to be estimated

    role, is_smooth = "level", False

    @property
    def name(self) -> str:
        return f"between: {self.term.name}"

    @property
    def parameters(self) -> dict[str, Parameter]:
        return {} if self.given else {self.name: OPTIONAL}

    @property
    def reads_columns(self) -> bool:
        return True

    def columns(self, rows: Rows, theta: Theta) -> Array:
        """All that is known of a new place's mean is its row."""
        own = self.term(np.hstack([rows.varying, rows.fixed]))
        return np.where(rows.apart[:, None], own, rows.links @ self.means)

    def precision(self, theta: Theta) -> Array:
        return np.full(self.means.shape[1], self.means.shape[1] / (self.given or 1.0))
