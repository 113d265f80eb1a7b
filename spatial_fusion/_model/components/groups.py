"""A random level for each district, school or other group of rows."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._data.new_data import Rows
from ..._support.typing import Array
from ..parameters import LogVariance, Parameter, Theta
from .base import Component, as_root, shared_by_all


@dataclass(frozen=True, eq=False)
class GroupLevels(Component):
    label: str
    which: int  # of the design's groupings
    count: int
    flat: bool  # with no prior, so that REML is met exactly

    role, is_sparse, is_smooth = "shared", True, False

    @property
    def name(self) -> str:
        return f"groups: {self.label}"

    @property
    def parameters(self) -> dict[str, Parameter]:
        return {self.name: LogVariance(0.2, 0, 0) if self.flat else LogVariance(0.2)}

    def _codes(self, rows: Rows) -> Array:
        none = np.full(len(rows.varying), -1)
        return none if rows.groups is None else rows.groups[:, self.which]

    def columns(self, rows: Rows, theta: Theta) -> sparse.csr_array:
        codes = self._codes(rows)
        known = np.flatnonzero(codes >= 0)
        entries = (np.ones(len(known)), (known, codes[known]))
        return sparse.csr_array(entries, (len(codes), self.count))

    def precision(self, theta: Theta) -> sparse.csr_array:
        return sparse.eye_array(self.count, format="csr")

    def unseen_root(self, rows: Rows, theta: Theta, coefs: Array) -> Array:
        return as_root(1.0 * (self._codes(rows) < 0))

    def unseen_links(self, rows: Rows) -> sparse.csr_array:
        """New groups cannot be told apart, so they count as one, which is cautious."""
        return shared_by_all(rows)
