"""The variance of each row's own error."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from .._data.design import Design
from .._data.new_data import Rows
from .._search.admm.problem import whitening
from .._support.typing import Array
from .parameters import LogVariance, Normal, Parameter, Theta
from .space.graph_basis import GraphBasis

# Powers. Weighted least squares takes the weight's to be 1, and it is seldom half that.
_DRIVERS = {
    "weight": Normal(0.3, 1.0, (-2.0, 3.0)),
    "extremeness": Normal(0, 0.7, (-3.0, 4.0)),
    "sample": Normal(0.3, 0.7, (-2.0, 3.0)),
}
_PATCHES = 30  # a variance is far harder to estimate than a mean, so its surface is coarse
_PATCH_HILLS = 3.0  # the roughness at which that surface's spectrum starts to fall
_WIDEST = 9.0  # the log of the most that a variance can differ from the typical one


@dataclass(frozen=True, eq=False)
class Errors:
    """Its log follows the weight, the row's extremeness, any sample and a surface."""

    centre: Array
    to_white: Array  # of the numeric columns, global ones too
    means: dict[str, float]  # of each driver that the data have
    patches: Array  # unit x function
    patch_shares: Array
    flat: bool  # with no prior, so that least squares is met exactly
    of_units: dict[str, Array] = field(default_factory=dict)  # drivers that go by place

    @classmethod
    def build(
        cls, design: Design, rows: Rows, order: Array, basis: GraphBasis, spatial: bool
    ) -> Errors:
        columns, spans = np.hstack([rows.varying, rows.fixed]), design.encoding.term_columns
        at = [k for name in design.numeric_terms for k in spans[name]]
        centre, to_white = columns.mean(axis=0), np.zeros((columns.shape[1], len(at)))
        if spatial and at:
            to_white[at] = whitening((columns - centre)[:, at])
        of_units = {k: v[order] for k, v in _sample_sizes(design).items() if spatial}
        found = _drivers(rows, centre, to_white)
        found |= {name: rows.links @ each for name, each in of_units.items()}
        means = {
            name: float(each.mean()) for name, each in found.items() if np.ptp(each) > 1e-9
        }
        coarse = basis.smoothest(_PATCHES * spatial)
        shares = (1 + coarse.roughness / _PATCH_HILLS) ** -2
        return cls(
            centre,
            to_white,
            means,
            coarse.vectors,
            shares / shares.sum(),
            not spatial,
            of_units,
        )

    @property
    def patch_names(self) -> list[str]:
        return [f"patch {k}" for k in range(len(self.patch_shares))]

    def parameters(self, patchiness: float) -> dict[str, Parameter]:
        """In the order of ``columns``. ``patchiness`` is the surface's variance."""
        deviations = np.sqrt(patchiness * self.patch_shares)
        return {
            "noise": LogVariance(0.5, 0, 0) if self.flat else LogVariance(0.5),
            **{name: _DRIVERS[name] for name in self.means},
            **{n: Normal(0, d) for n, d in zip(self.patch_names, deviations, strict=True)},
        }

    def columns(self, rows: Rows) -> Array:
        found = _drivers(rows, self.centre, self.to_white)
        found |= {name: rows.links @ each for name, each in self.of_units.items()}
        # A new row with no weight is a typical one.
        drivers = [
            np.nan_to_num(found[n] - mean, posinf=0) for n, mean in self.means.items()
        ]
        patches = rows.kept[:, None] * (rows.links @ self.patches)
        return np.column_stack([np.ones(len(patches)), *drivers, patches])

    def _logs(self, columns: Array, theta: Theta) -> Array:
        return columns[:, 1:] @ [theta[name] for name in (*self.means, *self.patch_names)]

    def variance(self, columns: Array, theta: Theta) -> Array:
        return np.exp(theta["noise"] + self._logs(columns, theta).clip(-_WIDEST, _WIDEST))

    def gradients(self, columns: Array, theta: Theta) -> Array:
        """Of each row's log variance. At its bound it follows only the typical one."""
        found = columns * (np.abs(self._logs(columns, theta)) < _WIDEST)[:, None]
        found[:, 0] = 1
        return found


def _drivers(rows: Rows, centre: Array, to_white: Array) -> dict[str, Array]:
    white = (np.hstack([rows.varying, rows.fixed]) - centre) @ to_white
    with np.errstate(divide="ignore"):
        return {
            "weight": -np.log(rows.weights),
            "extremeness": np.log1p(np.sum(white**2, axis=1) / max(white.shape[1], 1)),
        }


def _sample_sizes(design: Design) -> dict[str, Array]:
    """What a small sample hides of a place's shares is part of that place's error."""
    sizes = [c.sampling.sizes for c in design.encoding.compositions if c.sampling]
    if not sizes:
        return {}
    logs, n = -np.log(sizes).mean(axis=0)[design.used], len(design.ids)
    sums, counts = (np.bincount(design.units[design.used], v, n) for v in (logs, None))
    return {"sample": np.where(counts, sums / counts.clip(1), logs.mean())}
