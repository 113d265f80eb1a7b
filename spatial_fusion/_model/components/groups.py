"""A random level for each district, school or other group of rows."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._data.new_data import Rows
from ..._support.typing import Array
from ..parameters import LogVariance, Normal, Parameter, Theta
from .base import Component, as_root, by_link, shared_by_all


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


@dataclass(frozen=True, eq=False)
class GroupSlopes(GroupLevels):
    """A level and some slopes for each group, which may be correlated, as in lme4.

    Their precision is L L', where L is lower triangular and starts with 1.
    """

    at: Array  # of the columns, among the varying and then the global ones
    centre: Array
    names: tuple[str, ...]

    @property
    def reads_columns(self) -> bool:
        return True

    @property
    def _entries(self) -> dict[str, tuple[int, int]]:
        rows, columns = np.tril_indices(1 + len(self.at))
        pairs = zip(rows[1:].tolist(), columns[1:].tolist(), strict=True)
        return {f"{self.name}, {i} {j}": (i, j) for i, j in pairs}

    @property
    def parameters(self) -> dict[str, Parameter]:
        own = Normal(0.0, np.inf if self.flat else 1.5, (-8.0, 8.0))
        return super().parameters | dict.fromkeys(self._entries, own)

    def _root(self, theta: Theta) -> Array:
        root = np.eye(1 + len(self.at))
        for name, (i, j) in self._entries.items():
            root[i, j] = np.exp(theta[name]) if i == j else theta[name]
        return root

    def multipliers(self, rows: Rows) -> Array:
        return np.column_stack(
            [np.ones(len(rows.apart)), rows.columns[:, self.at] - self.centre]
        )

    def columns(self, rows: Rows, theta: Theta) -> sparse.csr_array:
        return by_link(super().columns(rows, theta), self.multipliers(rows))

    def _for_each_group(self, block: Array) -> sparse.csr_array:
        """Zeros stay in the pattern."""
        own = np.arange(self.count + 1)
        blocks = np.broadcast_to(block, (self.count, *block.shape))
        return sparse.csr_array(sparse.bsr_array((blocks, own[:-1], own)))

    def precision(self, theta: Theta) -> sparse.csr_array:
        return self._for_each_group((root := self._root(theta)) @ root.T)

    def derivatives(self, theta: Theta) -> dict[str, sparse.csr_array]:
        root, found = self._root(theta), {}
        for name, (i, j) in self._entries.items():
            half = np.zeros(root.shape)
            half[i] = root[:, j] * (root[i, j] if i == j else 1)
            found[name] = self._for_each_group(half + half.T)
        return found

    def unseen_root(self, rows: Rows, theta: Theta, coefs: Array) -> Array:
        own = self.multipliers(rows) @ np.linalg.inv(self._root(theta)).T
        return super().unseen_root(rows, theta, coefs) * own
