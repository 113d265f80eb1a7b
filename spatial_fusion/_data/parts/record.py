"""One composition, and the way between its shares and its coordinates."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import helmert
from scipy.special import softmax

from ..._support.typing import Array
from ..read.shares import fill_zeros
from .sampling import Sampling

FEW_PARTS = 6  # up to which there are too few slopes to learn how large they tend to be


@dataclass(frozen=True)
class Composition:
    """One set of parts. ``key`` is None for a composition that was not in a dict.

    Where the fit had zeros, every part gains ``shift`` before its log is taken: a share or,
    if the ``totals`` are known, a count. Otherwise a zero takes its part's stand-in.
    """

    key: str | None
    parts: tuple[str, ...]
    terms: tuple[str, ...]  # the parts' names in results, distinct from all other terms
    stand_ins: Array
    centre: Array
    shift: float = 0.0
    totals: Array | None = None  # of the design's rows
    ordered: bool = False
    families: dict[str, tuple[int, ...]] = field(default_factory=dict)
    sampling: Sampling | None = None  # if the design holds estimates of the true shares

    @property
    def argument(self) -> str:
        return composition_argument(self.key)

    @property
    def basis(self) -> Array:
        return helmert(len(self.parts))

    @property
    def names(self) -> list[str]:
        return [f"{self.key or 'helmert'}_{k}" for k in range(1, len(self.parts))]

    @property
    def is_many(self) -> bool:
        return len(self.parts) > FEW_PARTS

    def borrows(self, *, spatial: bool) -> bool:
        """Whether its parts' slopes share a prior. Least squares is left as it is."""
        return (self.is_many and spatial) or self.ordered or bool(self.families)

    @property
    def sets(self) -> dict[str, Array]:
        """Which parts each part, and then each family, is made of."""
        own = np.eye(len(self.parts), dtype=bool)
        families = {name: own[[*at]].max(axis=0) for name, at in self.families.items()}
        return dict(zip(self.terms, own, strict=True)) | families

    @property
    def described_shift(self) -> str:
        if self.totals is None:
            return f"{100 * self.shift:.2g} percentage points"
        return f"a count of {self.shift:.2g}"

    def _added(self, totals: Array | None) -> Array | float:
        if self.totals is None:
            return self.shift
        known = np.nanmedian(self.totals) if totals is None else totals[:, None]
        return self.shift / known

    def encode(self, shares: Array, totals: Array | None = None) -> Array:
        """Rows without ``totals`` are taken to have a typical one."""
        filled = fill_zeros(shares + self._added(totals), self.stand_ins)
        return (np.log(filled) - self.centre) @ self.basis.T

    def decode(self, coordinates: Array, totals: Array | None = None) -> Array:
        """Return the shares, with their zeros."""
        filled = softmax(coordinates @ self.basis + self.centre, axis=1)
        if self.shift:
            added = self._added(totals)
            bare = filled * (1 + len(self.parts) * added) - added
            bare = np.where(bare < 1e-12, 0, bare)
            return bare / bare.sum(axis=1, keepdims=True)
        bare = np.where(filled <= self.stand_ins, 0, filled)
        bare /= bare.sum(axis=1, keepdims=True)
        gaps = np.abs(self.encode(bare) - coordinates).max(axis=1, keepdims=True)
        return np.where(gaps < 1e-9, bare, filled)


def composition_argument(key: str | None) -> str:
    return "composition" if key is None else f"composition[{key!r}]"
