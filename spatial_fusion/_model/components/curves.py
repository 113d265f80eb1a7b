"""One rule for the whole map: each term's bends, and the terms' interactions."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations_with_replacement, product

import numpy as np

from ..._data.design import MOST_LABELS, Design
from ..._data.new_data import Rows
from ..._data.related import kin, parents
from ..._support.cached import cached_property
from ..._support.typing import Array
from ..linalg.dense import budget
from ..parameters import OPTIONAL, Normal, Parameter, Theta
from ..space.term_basis import TermBasis
from ..space.value_basis import ValueBasis
from .base import Component, products

# Columns cost their square for every row, so splines and interactions have budgets.
_SPLINE_COLUMNS, _FINE_PRODUCTS, MOST_INTERACTING = 160, 100, 35
_LEAST_BENDS, _MOST_BENDS = 5, 18  # of one spline. Between them, twice the rows' cube root
_RELEVANCE = Normal(0.0, 1.5)  # the log of a term's factor on its interactions' variance
_STRAIGHT = 1e-6  # the size below which nothing is left but a linear part

Factor = tuple[int, int]  # a basis, and one of its blocks
Piece = tuple[Factor, ...]  # one factor, or the products of two


@dataclass(frozen=True, eq=False)
class Curve(Component):
    """Pieces of the terms' bases, each less its least-squares line in those terms.

    Among several pairs of terms, each term scales the variance of the pairs that it is in,
    so that one real interaction is not shrunk with the idle ones.
    """

    label: str
    bases: tuple[TermBasis, ...]
    pieces: tuple[Piece, ...]
    lines: tuple[Array, ...]  # for each piece: on 1, and then on its terms' columns
    size: float
    # For each piece, the written columns that keep their own part: see ``related.kin``.
    beside: tuple[Array, ...] = ()

    role = "shared"

    @classmethod
    def build(
        cls,
        label: str,
        bases: Sequence[TermBasis],
        pieces: Sequence[Piece],
        columns: Array,
        made_of: dict[int, set[int]],
    ) -> Curve | None:
        own = ({j for k, _ in piece for j in bases[k].at.tolist()} for piece in pieces)
        beside = tuple(kin(each, made_of) for each in own)
        bare, lines, total = (
            cls(label, tuple(bases), tuple(pieces), (), 1.0, beside),
            [],
            0.0,
        )
        for values, straight in bare._parts(columns):
            lines.append(np.linalg.lstsq(straight, values)[0])
            total += np.sum((values - straight @ lines[-1]) ** 2) / len(columns)
        size = float(np.sqrt(total))
        return replace(bare, lines=tuple(lines), size=size) if size > _STRAIGHT else None

    @property
    def name(self) -> str:
        return self.label

    @cached_property
    def terms(self) -> list[tuple[str, ...]]:
        """Of each piece."""
        names = ((self.bases[k].name for k, _ in piece) for piece in self.pieces)
        return [tuple(dict.fromkeys(each)) for each in names]

    @cached_property
    def piece_of(self) -> Array:
        """For each column."""
        return np.repeat(np.arange(len(self.lines)), [line.shape[1] for line in self.lines])

    @cached_property
    def _memberships(self) -> dict[str, Array]:
        """How often each term is a factor of each column."""
        if len(self.bases) == 1:
            return {}
        pairs = np.array(self.pieces)[self.piece_of, :, 0]
        return {
            f"relevance: {self.bases[k].name}": np.sum(pairs == k, axis=1)
            for k in np.unique(pairs)
        }

    @property
    def parameters(self) -> dict[str, Parameter]:
        return {self.name: OPTIONAL, **dict.fromkeys(self._memberships, _RELEVANCE)}

    def precision(self, theta: Theta) -> Array:
        logs = sum(theta[name] * times for name, times in self._memberships.items())
        return np.exp(np.zeros(len(self.piece_of)) - logs)

    def derivatives(self, theta: Theta) -> dict[str, Array]:
        precision = self.precision(theta)
        return {name: -times * precision for name, times in self._memberships.items()}

    def _parts(self, columns: Array) -> Iterator[tuple[Array, Array]]:
        """Yield each piece's values, with the columns of its line."""
        factors = {f for piece in self.pieces for f in piece}
        blocks, white = dict[Factor, Array](), dict[int, Array]()
        for k in {owner for owner, _ in factors}:
            found = self.bases[k](columns, sorted(j for owner, j in factors if owner == k))
            blocks |= {(k, j): block for j, block in found.items()}
            white[k] = self.bases[k].white(columns)
        for place, piece in enumerate(self.pieces):
            own = [white[k] for k in dict.fromkeys(k for k, _ in piece)]
            own += [columns[:, at] for at in self.beside[place : place + 1]]
            yield _multiplied(piece, blocks), np.column_stack([np.ones(len(columns)), *own])

    def at(self, columns: Array) -> Array:
        pairs = zip(self._parts(columns), self.lines, strict=True)
        parts = [values - straight @ line for (values, straight), line in pairs]
        return np.hstack(parts) / self.size

    def columns(self, rows: Rows, theta: Theta) -> Array:
        return self.at(np.hstack([rows.varying, rows.fixed]))

    def keeping(self, pieces: Sequence[int]) -> Curve:
        return replace(
            self,
            pieces=tuple(self.pieces[k] for k in pieces),
            lines=tuple(self.lines[k] for k in pieces),
            beside=tuple(self.beside[k] for k in pieces),
        )


def _multiplied(piece: Piece, blocks: dict[Factor, Array]) -> Array:
    first, last = blocks[piece[0]], blocks[piece[-1]]
    if len(piece) == 1:
        return first
    if piece[0] != piece[1]:
        return products(first, last)
    a, b = np.triu_indices(first.shape[1])
    return first[:, a] * first[:, b] * np.where(a == b, np.sqrt(0.5), 1)


def curves(design: Design, rows: Rows, names: Collection[str]) -> list[Curve]:
    """For these terms."""
    columns = np.hstack([rows.varying, rows.fixed])
    widths = _widths(design, names)
    splines = sum(widths.get(name, 0) for name in design.numeric_terms)
    room = budget(_SPLINE_COLUMNS, len(columns))
    wanted = min(2 * np.cbrt(len(columns)), room / max(splines, 1))
    bends = int(np.clip(wanted, _LEAST_BENDS, _MOST_BENDS))
    bases = [TermBasis.build(design, name, columns, bends) for name in sorted(widths)]
    build = partial(
        Curve.build, made_of=parents(design, can_interact(design, names)) if bases else {}
    )
    found = []
    for basis in (each for each in bases if each.scales):
        own = [((0, k),) for k in range(basis.first_bend, len(basis.means))]
        found.append(build(f"curve: {basis.name}", [basis], own, columns))
        if basis.composition is not None:
            label = f"raw shares: {basis.name}"
            found.append(build(label, [basis], [((0, 1),)], columns))
        if shared := ValueBasis.of(basis, columns, rows):
            found.append(build(f"values: {basis.name}", [shared], [((0, 0),)], columns))
    if can_interact(design, names):
        found.append(build("interactions", bases, _pairs(bases, columns), columns))
    return list(filter(None, found))


def _widths(design: Design, names: Collection[str]) -> dict[str, int]:
    return {
        name: len(at)
        for name, at in design.encoding.term_columns.items()
        if name in names and (name in design.numeric_terms or len(at) < MOST_LABELS)
    }


def can_interact(design: Design, names: Collection[str]) -> bool:
    return sum(_widths(design, names).values()) <= MOST_INTERACTING


def _pairs(bases: Sequence[TermBasis], columns: Array) -> list[Piece]:
    """Each two terms' product, and then the largest products of their finer blocks."""
    sizes = [
        [
            block.var(axis=0).sum()
            for block in each(columns, range(len(each.means))).values()
        ]
        for each in bases
    ]
    plain: list[Piece] = []
    finer: list[tuple[float, Piece]] = []
    for a, b in combinations_with_replacement(range(len(bases)), 2):
        if a != b or (bases[a].scales and len(bases[a].at) > 1):
            plain.append(((a, 0), (b, 0)))
        for j, k in product(range(len(sizes[a])), range(len(sizes[b]))) if a != b else ():
            finer += [(sizes[a][j] * sizes[b][k], ((a, j), (b, k)))] * (j + k > 0)

    def width(piece: Piece) -> int:
        first, second = (len(bases[k].means[j]) for k, j in piece)
        return first * (first + 1) // 2 if piece[0] == piece[1] else first * second

    ranked = [piece for _, piece in sorted(finer, key=lambda each: -each[0])]
    room = min(budget(_FINE_PRODUCTS, len(columns)), len(columns) / 3)
    return (
        plain + ranked[: np.searchsorted(np.cumsum([*map(width, ranked)]), room, "right")]
    )


def most_columns(count: int, rows: int) -> float:
    """Roughly, of the curves for so many columns, once their idle pieces are dropped."""
    most = budget(_SPLINE_COLUMNS + _FINE_PRODUCTS, rows)
    return min(_LEAST_BENDS * count + count**2 // 2, most)
