"""The columns of each pattern, and the priors of their coefficients."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._noise.families import SEPARATED_VARIANCE
from .._support.typing import Array
from .sample import Sample

FLAT, _BROAD_COLUMNS = 1e9, 50
# How fast a surface's variance falls with roughness.
_DECAY = 2.5


@dataclass(frozen=True)
class Block:
    """Columns whose coefficients share an estimated variance, and perhaps a range."""

    name: str
    span: slice
    roughness: Array | None = None
    range_name: str = ""

    def variances(self, theta: dict[str, float]) -> tuple[Array, Array]:
        """Each coefficient's variance, and its log's slope in the range's parameter."""
        size = self.span.stop - self.span.start
        if self.roughness is None:
            return np.full(size, np.exp(theta[self.name])), np.zeros(size)
        ratio = self.roughness / np.exp(theta[self.range_name])
        shape = (1 + ratio) ** -_DECAY
        shape /= shape.sum()
        slope = _DECAY * ratio / (1 + ratio)
        return np.exp(theta[self.name]) * shape, slope - shape @ slope

    def beyond(self, theta: dict[str, float], size: int) -> float:
        """One surface's variance in the rougher functions that a basis of ``size`` lacks.

        On a map, their number grows in step with their roughness.
        """
        assert self.roughness is not None
        ratio = max(self.roughness[-1] / np.exp(theta[self.range_name]), 1.0)
        return float(self.variances(theta)[0][-1] * size * (1 + 1 / ratio) / (_DECAY - 1))


@dataclass(frozen=True)
class Structure:
    """The columns are each regime's varying ones, the globals, and then the blocks."""

    columns: Array
    membership: Array
    given: Array  # the prior variances of the regimes' and the global coefficients
    blocks: dict[str, Block]
    coupling: Array | float = 0.0  # see ``Posterior``

    @property
    def count(self) -> int:
        return self.membership.shape[1]

    def prior(self, theta: dict[str, float]) -> Array:
        variances = [block.variances(theta)[0] for block in self.blocks.values()]
        return 1 / np.concatenate([self.given, *variances])


def surface(term: str) -> str:
    """The name of a term's block."""
    return f"slope {term}"


def broad_vectors(sample: Sample) -> Array:
    return sample.basis.smoothest(_BROAD_COLUMNS)


def surface_columns(sample: Sample, columns: Array) -> Array:
    vectors = sample.owners.spread(sample.basis.vectors)
    return (columns[:, :, None] * vectors[:, None]).reshape(len(columns), -1)


def structure(
    sample: Sample,
    membership: Array | None = None,
    *,
    smooth: tuple[str, ...] = (),
    spread: float | None = None,
) -> Structure:
    """``smooth`` names terms with surfaces; ``spread`` is the regimes' prior variance."""
    membership = np.ones((sample.n, 1)) if membership is None else membership
    shares, basis = sample.owners.spread(membership), sample.basis
    parts = [
        (shares[:, :, None] * sample.varying[:, None]).reshape(len(shares), -1),
        sample.fixed,
    ]
    flat = SEPARATED_VARIANCE if sample.scales.separated else FLAT
    given = np.repeat([spread or flat, flat], [part.shape[1] for part in parts])
    blocks = {}

    def add(name: str, columns: Array, *prior: Any) -> None:
        start = sum(part.shape[1] for part in parts)
        if columns.shape[1]:
            blocks[name] = Block(name, slice(start, start + columns.shape[1]), *prior)
            parts.append(columns)

    add("curve", sample.curve)
    if sample.spatial:
        vectors = sample.owners.spread(broad_vectors(sample))
        add(
            "broad",
            vectors,
            basis.roughness[: vectors.shape[1]],
            "broad range",
        )
    for term in smooth:
        roughness = np.tile(basis.roughness, sample.terms[term][0].shape[1])
        add(
            surface(term),
            surface_columns(sample, sample.terms[term][0]),
            roughness,
            "slope range",
        )
    return Structure(np.hstack(parts), membership, given, blocks)


def with_free_mean(sample: Sample, structure: Structure) -> Structure:
    """Leave the regimes' mean level as free as the one level of constant slopes is.

    A unit with a dummy of its own is scored under that prior, which patterns must share.
    """
    count, constant = (
        structure.count,
        np.linalg.lstsq(sample.varying, np.ones(len(sample.y)))[0],
    )
    if count == 1 or not np.allclose(sample.varying @ constant, 1):
        return structure
    flat = SEPARATED_VARIANCE if sample.scales.separated else FLAT
    along = np.tile(constant, count) / np.sqrt(count * constant @ constant)
    change = 1 / (count * flat) - 1 / structure.given[0]
    return replace(structure, coupling=change * np.outer(along, along))


def unit_coefs(
    sample: Sample, structure: Structure, coefs: Array, units: slice = slice(None)
) -> Array:
    """Units' whitened varying coefficients, unit x p x m, for m columns of ``coefs``."""
    count, p = structure.count, sample.p
    own = structure.membership[units] @ coefs[: count * p].reshape(count, -1)
    return own.reshape(-1, p, coefs.shape[1]) + departures(sample, structure, coefs, units)


def departures(sample: Sample, structure: Structure, coefs: Array, units: slice) -> Array:
    """The surfaces' part of ``unit_coefs``."""
    vectors = sample.basis.vectors[units]
    total = np.zeros((len(vectors), sample.p, coefs.shape[1]))
    for term, (columns, moves) in sample.terms.items():
        if block := structure.blocks.get(surface(term)):
            surfaces = vectors @ coefs[block.span].reshape(
                columns.shape[1], -1, coefs.shape[1]
            )
            total += np.tensordot(moves, surfaces, 1).transpose(1, 0, 2)
    return total
