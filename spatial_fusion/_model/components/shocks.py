"""What neighbours share in one period: a field for each, autoregressive over time."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.special import expit

from ..._data.new_data import Rows
from ..._support.cached import cached_property
from ..._support.typing import Array
from ..linalg.factor import Factor
from ..linalg.pattern import Pattern
from ..parameters import LogVariance, Normal, Parameter, Theta
from ..serial import bridge
from ..space.blocks import between_blocks, blocks, membership
from .base import Component, as_root

_REACH, PERSISTENCE = "shocks' reach", "shocks' persistence"
# Of logits. A shock that never fades could not be told from the lasting level.
_PRIORS = {_REACH: Normal(2.0, 1.2, (-3.0, 5.5)), PERSISTENCE: Normal(0, 1.5, (-5.0, 3.5))}
_GROUPS_PERSIST = Normal(1.0, 1.5, (-5.0, 3.5))  # states and districts mostly drift
# Work grows as blocks ** 1.5 * periods ** 3. Up to the first number of blocks times periods
# squared it is slight. Beyond it the second keeps work in step with the rows.
_SLIGHT, _IN_STEP = 60_000, 25
_FEWEST_BLOCKS, _ENOUGH_BLOCKS, MOST_PERIODS = 12, 500, 100


def block_count(n: int, periods: int) -> int:
    squared = min(periods, MOST_PERIODS) ** 2
    slight = min(_SLIGHT / squared, _ENOUGH_BLOCKS)
    return int(max(slight, _IN_STEP * (n / squared) ** (2 / 3), _FEWEST_BLOCKS))


def shock_count(n: int, periods: int) -> int:
    """About how many values the fields have between them."""
    return min(block_count(n, periods), n) * min(periods, MOST_PERIODS)


@dataclass(frozen=True, eq=False)
class Shocks(Component):
    """In space its precision is the square of the graph's field's, as in Whittle's model.

    A rougher field leaves the broad part of a shock to clustered covariates.
    """

    graph: sparse.csr_array  # of the blocks
    block_of: Array
    periods: Array  # those fitted, in usual steps
    node_of: Array  # each one's field
    step: float  # the usual one
    persists: bool
    # Unit by block. Without it, each unit has its own block's shock.
    weights: sparse.csr_array | None = field(default=None, kw_only=True)

    role, is_sparse = "period", True

    @classmethod
    def build(cls, graph: sparse.csr_array, period: Array, *, persists: bool) -> Shocks:
        periods = np.unique(period)
        count, step = len(periods), float(np.median(np.diff(periods)))
        block_of, coarse = blocks(graph, block_count(graph.shape[0], count))
        node_of = np.arange(count) * min(count, MOST_PERIODS) // count
        weights = between_blocks(graph, block_of)
        return cls(
            coarse, block_of, periods / step, node_of, step, persists, weights=weights
        )

    @property
    def name(self) -> str:
        return "shocks"

    @property
    def _persistence_name(self) -> str:
        return PERSISTENCE

    @property
    def parameters(self) -> dict[str, Parameter]:
        names = [_REACH, *[PERSISTENCE] * self.persists]
        return {self.name: LogVariance(0.3), **{name: _PRIORS[name] for name in names}}

    @cached_property
    def _times(self) -> Array:
        return np.bincount(self.node_of, self.periods) / np.bincount(self.node_of)

    @cached_property
    def _powers(self) -> tuple[Pattern, Array]:
        """The entries of (D - rho A) D^-1 (D - rho A), for each power of rho."""
        graph, degree = self.graph, np.maximum(np.diff(self.graph.indptr), 1.0)
        own, twice = (
            sparse.diags_array(degree),
            graph @ sparse.diags_array(1 / degree) @ graph,
        )
        whole = sparse.csr_array(own + graph + twice).sorted_indices()
        at = whole.tocoo().coords
        parts = [sparse.csr_array(each)[at] for each in (own, -2 * graph, twice)]
        return Pattern(whole), np.array(parts) / degree.mean()

    def _space(self, theta: Theta) -> tuple[Array, Array]:
        """With its derivative. Over 1 - rho, its variance hardly depends on the reach."""
        rho, powers = expit(theta[_REACH]), self._powers[1]
        values = rho ** np.arange(3) @ powers / (1 - rho)
        return values, rho * (powers[1] + 2 * rho * powers[2] + values)

    def _persistence(self, theta: Theta) -> float:
        return float(expit(theta[self._persistence_name])) if self.persists else 0.0

    def _time(self, theta: Theta) -> tuple[Array, Array]:
        """Likewise: the diagonal, and then the entries beside it."""
        phi, gaps = self._persistence(theta), np.diff(self._times)
        carry = phi**gaps
        gain, moved = 1 / (1 - carry**2), gaps * carry * (1 - phi)

        def entries(diagonal: Array, beside: Array, one: float) -> Array:
            return np.append(
                one + np.pad(diagonal, (0, 1)) + np.pad(diagonal, (1, 0)), beside
            )

        return (
            entries(gain - 1, -carry * gain, 1),
            entries(2 * carry * gain**2 * moved, -(1 + carry**2) * gain**2 * moved, 0),
        )

    @cached_property
    def _layout(self) -> tuple[Pattern, Array, Array]:
        """Of the Kronecker product, with each entry's place in its two factors."""
        count, space = len(self._times), self._powers[0]
        places = 1.0 + np.arange(2 * count - 1)
        beside, width = places[count:], len(places) + 1
        time = sparse.diags_array([beside, places[:count], beside], offsets=[-1, 0, 1])
        time = sparse.csr_array(
            time if self.persists else sparse.diags_array(places[:count])
        )
        numbered = space.matrix(1.0 * np.arange(1, len(space.indices) + 1))
        both = width * sparse.kron(numbered, time.sign(), "coo")
        both = sparse.csr_array(both + sparse.kron(numbered.sign(), time, "coo"))
        both.eliminate_zeros()
        both.sort_indices()
        first, second = np.divmod(both.data.astype(int), width)
        return Pattern(both), first - 1, second - 1

    def _product(self, space: Array, time: Array) -> sparse.csr_array:
        pattern, first, second = self._layout
        return pattern.matrix(space[first] * time[second])

    def precision(self, theta: Theta) -> sparse.csr_array:
        return self._product(self._space(theta)[0], self._time(theta)[0])

    def derivatives(self, theta: Theta) -> dict[str, sparse.csr_array]:
        space, time = self._space(theta), self._time(theta)
        found = {_REACH: self._product(space[1], time[0])}
        if self.persists:
            found[self._persistence_name] = self._product(space[0], time[1])
        return {name: each for name, each in found.items() if name in self.parameters}

    def _in_time(self, rows: Rows, theta: Theta) -> tuple[Array, Array, Array]:
        """Each row's two nearest fields, their weights, and the share that they leave."""
        n, times, phi = len(rows.varying), self._times, self._persistence(theta)
        when = np.full(n, np.nan) if rows.period is None else rows.period / self.step
        at = np.searchsorted(self.periods, when).clip(max=len(self.periods) - 1)
        when = np.where(self.periods[at] == when, times[self.node_of[at]], when)
        after = np.searchsorted(times, when, "right")
        nodes = np.array([after - 1, after])
        real = (nodes >= 0) & (nodes < len(times)) & np.isfinite(when)
        nodes = nodes.clip(0, len(times) - 1)
        *weights, left = bridge(*np.where(real, phi ** np.abs(when - times[nodes]), 0))
        return nodes, np.array(weights), left * np.isfinite(when)

    @cached_property
    def _members(self) -> sparse.csr_array:
        return membership(self.block_of) if self.weights is None else self.weights

    def _in_space(self, rows: Rows) -> sparse.csr_array:
        return sparse.csr_array(sparse.diags_array(rows.kept) @ rows.links @ self._members)

    def columns(self, rows: Rows, theta: Theta) -> sparse.csr_array:
        (nodes, weights, _), links = (
            self._in_time(rows, theta),
            self._in_space(rows).tocoo(),
        )
        count, (row, block) = len(self._times), links.coords
        values = (links.data * weights[:, row]).ravel()
        at = np.tile(row, 2), (block * count + nodes[:, row]).ravel()
        found = sparse.csr_array((values, at), (links.shape[0], links.shape[1] * count))
        found.eliminate_zeros()
        return found

    def broad_part(self, coefs: Array) -> Array:
        """Each block's trend over time, and each period's mean beyond those."""
        by_block = coefs.reshape(-1, len(self._times), coefs.shape[1])
        line = (self._times - self._times.mean())[:, None]
        trends = line @ np.linalg.pinv(line) @ by_block
        return (trends + np.mean(by_block - trends, axis=0)).reshape(coefs.shape)

    def unseen_root(self, rows: Rows, theta: Theta, coefs: Array) -> Array:
        _, weights, left = self._in_time(rows, theta)
        lost = 1 - np.where(rows.apart, expit(theta[_REACH]) * rows.kept**2, 1)
        timed = weights.any(axis=0) | (left > 0)
        return as_root(timed * (left + lost * (1 - left)))

    def unseen_links(self, rows: Rows) -> sparse.csr_array:
        return sparse.csr_array(rows.links @ self._members)

    def unseen_precision(self, theta: Theta) -> Factor | None:
        return Factor(self._powers[0], self._space(theta)[0])


@dataclass(frozen=True, eq=False)
class GroupShocks(Shocks):
    """What a group's rows share in one period, autoregressive over time.

    Its graph has no links, and a node for each group.
    """

    label: str
    which: int  # of the design's groupings

    is_smooth = False

    @classmethod
    def of(cls, shocks: Shocks, label: str, which: int, count: int) -> GroupShocks:
        times = shocks.periods, shocks.node_of, shocks.step, shocks.persists
        return cls(sparse.csr_array((count, count)), np.arange(count), *times, label, which)

    @property
    def name(self) -> str:
        return f"shocks: {self.label}"

    @property
    def _persistence_name(self) -> str:
        return f"{PERSISTENCE}: {self.label}"

    @property
    def parameters(self) -> dict[str, Parameter]:
        own = {self._persistence_name: _GROUPS_PERSIST} if self.persists else {}
        return {self.name: LogVariance(0.2), **own}

    def _space(self, theta: Theta) -> tuple[Array, Array]:
        return np.ones(len(self.block_of)), np.zeros(len(self.block_of))

    def _codes(self, rows: Rows) -> Array:
        none = np.full(len(rows.varying), -1)
        return none if rows.groups is None else rows.groups[:, self.which]

    def _in_space(self, rows: Rows) -> sparse.csr_array:
        return sparse.csr_array(self.unseen_links(rows)[:, 1:])

    def broad_part(self, coefs: Array) -> Array:
        return 0 * coefs

    def unseen_root(self, rows: Rows, theta: Theta, coefs: Array) -> Array:
        left, known = self._in_time(rows, theta)[2], self._codes(rows) >= 0
        return as_root(np.where(known, left, rows.period is not None))

    def unseen_links(self, rows: Rows) -> sparse.csr_array:
        """The first column is for any new group."""
        n = len(codes := self._codes(rows))
        parts = np.ones(n), codes + 1, np.arange(n + 1)
        return sparse.csr_array(parts, (n, len(self.block_of) + 1))

    def unseen_precision(self, theta: Theta) -> None:
        return None
