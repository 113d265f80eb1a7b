"""A quick search for two levels beside the fields, for many outcomes at once.

Its gain is the log likelihood ratio of a step between some units and the rest, at fixed
variances, less a charge for the length of the border.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, maximum_flow
from scipy.special import expit

from ..._model.fit import Fit
from ..._model.space.blocks import blocks
from ..._support.cached import cached_property
from ..._support.compiled import compiled
from ..._support.threads import in_parts
from ..._support.typing import Array
from .regimes import pieces_of

_ROUNDS, _SWEEPS, _DAMPING = 4, 2, 0.7  # of mean field
_COHESION = 7.0  # the log odds that all of a unit's neighbours together give it
_BORDER = 2.2  # the charge for parting a unit from all its neighbours
_FIRST_CUTS = (2.4, 3.0, 3.6)  # charges for parting from all neighbours, in typical pulls
_CUT_ROUNDS = 2
_BOLDNESS = (0.7, 1.0)  # shares of the charge for a border, when cutting again
_KEPT = 10  # of the best labels
_MOST_CUT = 20_000  # nodes. A cut among more is slow, so neighbours go together
_WHOLE = 1000  # flows are whole numbers, so capacities go in thousandths


class TwoLevels:
    """``high`` marks the upper level's units, and ``pulls`` are V^-1 y summed by unit."""

    def __init__(self, fit: Fit) -> None:
        self._fit, graph = fit, fit.sample.graph
        self._effort = fit.sample.effort
        self._starts = np.linspace(0.1, 0.9, self._effort.level_starts)
        self.ones = fit.serial(np.ones((len(fit.error), 1)))
        self._own = fit.posterior.unit_products(self.ones)[:, 0]
        self._graph = sparse.csr_array(graph / max(graph.nnz / graph.shape[0], 1))

    def by_unit(self, pulls: Array) -> Array:
        return self._fit.sample.owners.total(self.ones * pulls)

    def gains(self, pulls: Array, level: Array) -> Array:
        """Return the highest gain found for each column, starting from its ``level``."""
        cuts = np.quantile(level, self._starts, axis=0)
        highs, gains = zip(
            *in_parts(lambda cut: self._mean_field(1.0 * (level > cut), pulls), cuts),
            strict=True,
        )
        each_outcome = zip(np.transpose(highs), pulls.T, strict=True)
        recombined = in_parts(lambda each: self._recombined(*each), each_outcome)
        return np.max(
            [*gains, self._mean_field(np.column_stack(recombined), pulls)[1]], axis=0
        )

    def labels(self, pulls: Array, level: Array) -> Array:
        """A longer search, for one column.

        Cutting the level misses a border that a hill hides. The pulls still show it, and a
        graph cut can move a whole side of it at once.
        """
        scaled = pulls[:, 0] / (np.sqrt(np.mean(pulls**2)) + 1e-300)
        starts = [
            *(level[:, 0] > cut for cut in np.quantile(level, self._starts)),
            *(self._cut(scaled / charge) for charge in _FIRST_CUTS),
        ]
        best = self._best(starts, pulls)
        for _ in range(_CUT_ROUNDS):
            again = best.T[: self._effort.level_recuts]
            cuts = (cut for high in again for cut in self._recut(high, pulls))
            best = self._best([*best.T, *cuts], pulls)
        return best[:, 0].astype(int)

    @cached_property
    def _blocks(self) -> tuple[Array, sparse.csr_array]:
        """Each unit's block, and the sums of the links between blocks."""
        block_of = blocks(self._fit.sample.graph, _MOST_CUT)[0]
        links = self._graph.tocoo()
        first, second = block_of[links.row], block_of[links.col]
        size = block_of.max() + 1
        summed = links.data * (first != second), (first, second)
        return block_of, sparse.csr_array(summed, (size, size))

    def _cut(self, gains: Array) -> Array:
        block_of, links = self._blocks
        return best_cut(links, np.bincount(block_of, gains))[block_of]

    def _best(self, starts: list[Array], pulls: Array) -> Array:
        """Improve and recombine these labels, and return the best first."""
        highs, gains = self._mean_field(1.0 * np.column_stack(starts), pulls)
        high, gain = self._mean_field(self._recombined(highs, pulls[:, 0])[:, None], pulls)
        first = np.unique(-np.append(gains, gain).round(6), return_index=True)[1]
        return np.hstack([highs, high])[:, first[:_KEPT]]

    def _taken(self, high: Array) -> Array:
        """Return what a step of 1 in these units takes from each unit's pull."""
        rows = self.ones * self._fit.sample.owners.spread(high)
        return self.by_unit(self._fit.posterior.project(rows))

    def _step(self, high: Array, pulls: Array) -> tuple[Array, Array]:
        """Return the best step's size, and the pulls that it leaves."""
        taken = self._taken(high)
        size = np.sum(high * pulls, axis=0) / (np.sum(high * taken, axis=0) + 1e-6)
        return size.clip(0), pulls - size.clip(0) * taken

    def _mean_field(self, high: Array, pulls: Array) -> tuple[Array, Array]:
        """Improve labels by mean field, and return them with their gains."""
        for _ in range(_ROUNDS):
            size, left = self._step(high, pulls)
            odds = size * left + size**2 * self._own * (high - 0.5)
            for _ in range(_SWEEPS):
                pushed = expit(odds + _COHESION * (self._graph @ (2 * high - 1)))
                high = high + _DAMPING * (pushed - high)
        high = high.round()
        gain = self._step(high, pulls)[0] * np.sum(high * pulls, axis=0) / 2
        border = np.sum(high * (self._graph @ (1 - high)), axis=0)
        return high.astype(np.int8), gain - _BORDER * border

    def _recut(self, high: Array, pulls: Array) -> list[Array]:
        """The best labels if a step's misfit grew with its border's length, as here."""
        (size,), left = self._step(high[:, None], pulls)
        across = high * self._graph.sum(axis=1) - self._graph @ high
        misfit = size * (high @ pulls[:, 0]) / max(high @ across, 1e-9)
        gains = (size * left[:, 0] + misfit * across) / (misfit / 2 + _BORDER)
        return [self._cut(gains / charge) for charge in _BOLDNESS]

    def _recombined(self, highs: Array, pulls: Array) -> Array:
        """Each start finds some borders, so the cells between them all are sorted."""
        codes = highs @ 2 ** np.arange(highs.shape[1])
        pieces = pieces_of(self._graph, codes)
        ranks = np.argsort(np.argsort(-np.bincount(pieces), kind="stable"))[pieces]
        most = self._effort.level_cells
        pooled = np.where(ranks < most, ranks, most + highs.sum(axis=1))
        cells = 1.0 * (pooled[:, None] == np.unique(pooled))
        gram, links = cells.T @ self._taken(cells), cells.T @ (self._graph @ cells)
        sides = highs.T @ cells > cells.sum(axis=0) / 2
        return cells @ _best_sides(1.0 * sides, pulls @ cells, gram, _BORDER * links)


def _best_sides(starts: Array, scores: Array, gram: Array, links: Array) -> Array:
    """From each start, the cell that gains most changes sides, for as long as one gains."""
    sides = np.array(starts, float, order="C")
    gram, links = np.ascontiguousarray(gram), np.ascontiguousarray(links)
    pulled, linked = sides @ gram.T, sides @ links.T
    gains = np.empty(len(sides))
    _climb(sides, scores, gram, links, pulled, linked, links.sum(axis=1), gains)
    return sides[gains.argmax()]


@compiled()
def _climb(
    sides: Array,
    scores: Array,
    gram: Array,
    links: Array,
    pulled: Array,
    linked: Array,
    reach: Array,
    gains: Array,
) -> None:
    for at in range(len(sides)):
        for _ in range(len(scores) + 1):
            score, square, border, flip = 0.0, 1e-6, 0.0, -1
            for k in range(len(scores)):
                score += sides[at, k] * scores[k]
                square += sides[at, k] * pulled[at, k]
                border += sides[at, k] * (reach[k] - linked[at, k])
            gains[at] = (score > 0) * score * score / square / 2 - border
            for k in range(len(scores)):
                sign = 1 - 2 * sides[at, k]
                fit = score + sign * scores[k]
                fit *= (fit > 0) * fit / (square + 2 * sign * pulled[at, k] + gram[k, k])
                other = (
                    fit / 2 - border - sign * (reach[k] - 2 * linked[at, k]) + links[k, k]
                )
                if other > gains[at]:
                    gains[at], flip = other, k
            if flip < 0:
                break
            sign = 1 - 2 * sides[at, flip]
            sides[at, flip] += sign
            for k in range(len(scores)):
                pulled[at, k] += sign * gram[k, flip]
                linked[at, k] += sign * links[k, flip]


def best_cut(links: sparse.csr_array, gains: Array) -> Array:
    """The units whose gains, less their links to all the others, have the highest sum."""
    n, most = len(gains), links.sum(axis=1) + 1  # beyond which a unit's side is certain
    source, sink = (sparse.csr_array(g.clip(0, most)[None]) for g in (gains, -gains))
    none = sparse.csr_array((1, 1))
    network = sparse.block_array(
        [[links, None, sink.T], [source, none, None], [None, None, none]], format="csr"
    )
    network = (_WHOLE * network).rint().astype(np.int32)
    left = network - maximum_flow(network, n, n + 1).flow
    reached = breadth_first_order(left > 0, n, return_predecessors=False)
    return np.isin(np.arange(n), reached)
