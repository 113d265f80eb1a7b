"""Smooth functions of one term's columns, from which its curves are built."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import softmax

from ..._data.design import Design
from ..._data.parts.record import Composition
from ..._search.admm.problem import whitening
from ..._support.cached import cached_property
from ..._support.typing import Array

# More quantiles would put their own sampling error into a curve's slope.
_QUANTILES = np.array([0, 0.1, 0.3, 0.5, 0.7, 0.9, 1])
_MARGIN = 0.03  # of a column's range: this far beyond it, every bend has levelled off
_FIRST_BEND = 0.4  # its size in an interaction, beside a straight line's
_BEYOND = 1.0  # parts level off this far outside the typical row, in deviations


@dataclass(frozen=True, eq=False)
class Scale:
    """A column on [0, 1], halfway between its values and its ranks.

    A curve then has detail both where a skewed column is crowded and along its tail.
    """

    knots: Array
    places: Array

    @classmethod
    def of(cls, values: Array) -> Scale:
        quantiles = np.quantile(values, _QUANTILES)
        along = (quantiles - quantiles[0]) / np.ptp(quantiles)
        _, first, tied = np.unique(along.round(9), return_index=True, return_inverse=True)
        places = (along[first] + np.bincount(tied, _QUANTILES) / np.bincount(tied)) / 2
        places = (places - places[0]) / np.ptp(places)
        margin = _MARGIN * np.ptp(quantiles)
        return cls(
            np.r_[quantiles[0] - margin, quantiles[first], quantiles[-1] + margin],
            np.r_[0, places + _MARGIN / 2, 1 + _MARGIN] / (1 + _MARGIN),
        )

    @cached_property
    def _warp(self) -> PchipInterpolator:
        return PchipInterpolator(self.knots, self.places)

    def __call__(self, values: Array) -> Array:
        return self._warp(self.clipped(values))

    def clipped(self, values: Array) -> Array:
        return values.clip(self.knots[0], self.knots[-1])


def bend(places: Array, order: int) -> Array:
    """An eigenfunction of the cubic smoothing spline, times its prior deviation."""
    wave = (order + 0.5) * np.pi
    ends = np.exp(-wave * places) - (-1) ** order * np.exp(wave * (places - 1))
    shape = np.sqrt(2) * np.cos(wave * places + np.pi / 4) + ends
    return _FIRST_BEND * shape * (1.5 * np.pi / wave) ** 2


@dataclass(frozen=True, eq=False)
class TermBasis:
    """Blocks of centred functions: the term itself, and then ever finer departures from it.

    The functions of a block are alike, so the order of parts or of labels has no effect.
    """

    name: str
    at: Array  # among the varying and then the global columns
    centre: Array
    to_white: Array
    composition: Composition | None
    scales: tuple[Scale, ...]  # of the column, or of each part's share; none for labels
    means: tuple[Array, ...] = ()  # of each block

    @classmethod
    def build(cls, design: Design, name: str, columns: Array, bends: int) -> TermBasis:
        encoding = design.encoding
        at = encoding.term_columns[name]
        centre = columns[:, at].mean(axis=0)
        found = cls(
            name,
            at,
            centre,
            whitening(columns[:, at] - centre),
            encoding.term_compositions.get(name),
            (),
        )
        if name in design.numeric_terms:
            found = replace(found, scales=tuple(map(Scale.of, found._values(columns).T)))
        count = found.first_bend + bends * bool(found.scales)
        blocks = found._blocks(columns, range(count))
        return replace(found, means=tuple(each.mean(axis=0) for each in blocks))

    @property
    def first_bend(self) -> int:
        """The first block that is part of a spline. Before it come the raw shares."""
        return 1 + (self.composition is not None)

    def white(self, columns: Array) -> Array:
        return (columns[:, self.at] - self.centre) @ self.to_white

    def _values(self, columns: Array) -> Array:
        if (whole := self.composition) is None:
            return columns[:, self.at]
        return softmax(columns[:, self.at] @ whole.basis + whole.centre, axis=1)

    def _blocks(self, columns: Array, wanted: range | list[int]) -> list[Array]:
        white, values = self.white(columns), self._values(columns)
        if not self.scales:
            return [white / np.sqrt(len(self.at))] * len(wanted)
        pairs = zip(self.scales, values.T, strict=True)
        places = np.column_stack([scale(column) for scale, column in pairs])
        even = np.sqrt(12) * (places - 0.5)
        if self.composition is None:
            line = (self.scales[0].clipped(values) - self.centre) @ self.to_white
            first = [(line + even) / 2, (line - even) / 2]
        else:
            limit = np.sqrt(len(self.at)) + _BEYOND
            size = np.maximum(np.linalg.norm(white, axis=1, keepdims=True) / limit, 1)
            spread = np.linalg.norm([np.ptp(scale.knots) for scale in self.scales])
            first = [
                white / size / np.sqrt(len(self.at)),
                values / spread,
                _FIRST_BEND * even / np.sqrt(len(self.scales)),
            ]
        return [
            first[k]
            if k < len(first)
            else bend(places, k + 1 - len(first)) / np.sqrt(len(self.scales))
            for k in wanted
        ]

    def __call__(self, columns: Array, wanted: range | list[int]) -> dict[int, Array]:
        blocks = zip(wanted, self._blocks(columns, wanted), strict=True)
        return {k: block - self.means[k] for k, block in blocks}
