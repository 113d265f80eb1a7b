"""Whether the level steps, beside its smooth fields, along borders that are not given.

A quick search maximises the log likelihood ratio that two levels gain beside weaker fields,
less a charge for the length of the border. The same search on outcomes drawn from the fit
gives its null distribution.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

import numpy as np
from scipy import sparse, stats
from scipy.special import expit

from .._model.fit import Fit
from .._select.partitions import best_cut, distinct
from .._select.regimes import pieces_of
from .._support.typing import Array
from .records import RegimeTest

_WEAKER = 0.4  # of the fields' variances, which have grown to take in any step
_STARTS = np.linspace(0.1, 0.9, 9)  # quantiles of the fitted level, to cut it at
_ROUNDS, _SWEEPS, _DAMPING = 4, 2, 0.7  # of the search, by mean field
_PULL, _BORDER = 7.0, 2.2  # of all a unit's neighbours on it, and for parting from them all
_CELLS = 45  # that change sides singly. Smaller ones go together
_CUTS = (2.4, 3.0, 3.6)  # charges for parting from all neighbours, in typical pulls
_OFFERED = 4  # of the best distinct labels, for the full model to refine
_BATCH, _BATCHES = 20, 5  # of draws. More are drawn while p is between these two:
_UNCLEAR = (1e-3, 0.3)


class StepsTest:
    """``starts`` are labels of two levels that the search found, the best first."""

    def __init__(self, null: Fit, seed: int) -> None:
        levels = [c.name for c in null.components if c.role == "level" and c.is_smooth]
        theta = {n: v + np.log(_WEAKER) * (n in levels) for n, v in null.theta.items()}
        self._null, self._weaker = null, replace(null, theta=theta, kept=dict(null.kept))
        self._ones, rng = (
            null.serial(np.ones((len(null.error), 1))),
            np.random.default_rng(seed),
        )
        outcomes = [
            null.posterior.target[:, None],
            *(self._drawn(rng) for _ in range(_BATCHES)),
        ]
        real, *batches = map(self._under_null, outcomes)
        null.release()  # two posteriors at once would double the memory
        self._own = self._weaker.posterior.unit_products(self._ones)[:, 0]
        graph = null.sample.graph
        self._graph = sparse.csr_array(graph / max(graph.nnz / graph.shape[0], 1))
        found = self._summary(*real)
        for batch in batches:
            found = np.vstack([found, self._summary(*batch)])
            excess, p = _beyond_draws(found[:, 0], found[:, 1:])
            if not _UNCLEAR[0] < p < _UNCLEAR[1]:
                break
        self.result = RegimeTest(excess, max(p, _UNCLEAR[0]))
        self.starts = self._starts(real[0], real[2])

    def _summary(self, outcomes: Array, squares: Array, level: Array) -> Array:
        """Each outcome's statistic, a one, and its sums of squares under both models."""
        pulls = self._weaker.posterior.project(outcomes)
        weaker = np.sum(outcomes * pulls, axis=0)
        gains = self._search(self._by_unit(pulls), level)[0].max(axis=0)
        return np.column_stack([gains, np.ones(len(gains)), squares, weaker])

    def _starts(self, outcome: Array, level: Array) -> list[Array]:
        """Cutting the level misses a border that a hill hides. Its pulls still show it."""
        pulls = self._by_unit(self._weaker.posterior.project(outcome))
        scaled = pulls[:, 0] / (np.sqrt(np.mean(pulls**2)) + 1e-300)
        cuts = [best_cut(self._graph, scaled / charge)[:, None] for charge in _CUTS]
        gains, highs = self._search(pulls, level, cuts)
        ranked = highs[np.argsort(-gains[:, 0], kind="stable"), :, 0].astype(int)
        return distinct(ranked)[:_OFFERED]

    def _drawn(self, rng: np.random.Generator) -> Array:
        fit, posterior = self._null, self._null.posterior
        coefs, field = (
            np.zeros((len(v), _BATCH)) for v in (posterior.coefs, posterior.field)
        )
        for each in (each for each in fit.components if each.parameters):
            draws = np.column_stack(
                [posterior.shapes[each.name].draw(rng) for _ in coefs.T]
            )
            into = field if each.is_sparse else coefs
            into[posterior.spans[each.name]] = np.sqrt(posterior.sizes[each.name]) * draws
        errors = np.sqrt(posterior.variance)[:, None] * rng.normal(
            size=(len(fit.error), _BATCH)
        )
        fields = posterior.fields.matrix @ field if len(field) else 0
        return posterior.columns @ coefs + fields + errors

    def _under_null(self, outcomes: Array) -> tuple[Array, Array, Array]:
        """The outcomes, their weighted sums of squares, and their fitted levels."""
        fit, posterior = self._null, self._null.posterior
        pulls = posterior.project(outcomes)
        coefs = posterior.root @ (
            posterior.spread.T @ (outcomes / posterior.variance[:, None])
        )
        for each in (c for c in fit.components if c.role == "level" and not c.is_sparse):
            coefs[posterior.spans[each.name]] = 0
        rows = outcomes - posterior.variance[:, None] * pulls - posterior.columns @ coefs
        total = fit.sample.owners.total
        level = total(self._ones * rows) / np.maximum(total(self._ones**2), 1e-300)
        return outcomes, np.sum(outcomes * pulls, axis=0), level

    def _search(
        self, pulls: Array, level: Array, more: Sequence[Array] = ()
    ) -> tuple[Array, Array]:
        """For each start, the gains and the labels that each column came to."""
        graph = self._graph

        def step(high: Array) -> tuple[Array, Array]:
            """Its size, and the pulls that it leaves."""
            taken = self._taken(high)
            size = np.sum(high * pulls, axis=0) / (np.sum(high * taken, axis=0) + 1e-6)
            return size.clip(0), pulls - size.clip(0) * taken

        def settled(high: Array) -> tuple[Array, Array]:
            """By mean field, with its gain."""
            for _ in range(_ROUNDS):
                size, left = step(high)
                odds = size * left + size**2 * self._own * (high - 0.5)
                for _ in range(_SWEEPS):
                    pushed = expit(odds + _PULL * (graph @ (2 * high - 1)))
                    high = high + _DAMPING * (pushed - high)
            high = high.round()
            gain = step(high)[0] * np.sum(high * pulls, axis=0) / 2
            return high, gain - _BORDER * np.sum(high * (graph @ (1 - high)), axis=0)

        starts = (level > cut for cut in np.quantile(level, _STARTS, axis=0))
        found = [settled(1.0 * start) for start in chain(starts, more)]
        each_outcome = zip(np.transpose([high for high, _ in found]), pulls.T, strict=True)
        found.append(settled(np.column_stack([self._recombined(*k) for k in each_outcome])))
        highs, gains = map(np.array, zip(*found, strict=True))
        return gains, highs

    def _taken(self, high: Array) -> Array:
        """From each unit's pull, by a step of 1 in these units."""
        rows = self._ones * self._null.sample.owners.spread(high)
        return self._by_unit(self._weaker.posterior.project(rows))

    def _by_unit(self, pulls: Array) -> Array:
        return self._null.sample.owners.total(self._ones * pulls)

    def _recombined(self, highs: Array, pulls: Array) -> Array:
        """Each start finds some borders, so the cells between them all are sorted."""
        codes = (highs @ 2 ** np.arange(highs.shape[1])).astype(int)
        pieces = pieces_of(self._graph, codes)
        ranks = np.argsort(np.argsort(-np.bincount(pieces), kind="stable"))[pieces]
        pooled = np.where(ranks < _CELLS, ranks, _CELLS + highs.sum(axis=1))
        cells = 1.0 * (pooled[:, None] == np.unique(pooled))
        gram, links = cells.T @ self._taken(cells), cells.T @ (self._graph @ cells)
        scores, flips = pulls @ cells, np.eye(len(gram) + 1, len(gram), -1, dtype=bool)

        def gains(sides: Array) -> Array:
            fit = (sides @ scores).clip(0) ** 2 / (
                np.sum(sides @ gram * sides, axis=-1) + 1e-6
            )
            return fit / 2 - _BORDER * np.sum(sides @ links * ~sides, axis=-1)

        sides = highs.T @ cells > cells.sum(axis=0) / 2
        for _ in scores:
            tried = sides[:, None] ^ flips
            if not (moves := gains(tried).argmax(axis=1)).any():
                break
            sides = tried[np.arange(len(sides)), moves]
        return cells @ sides[gains(sides).argmax()]


def _beyond_draws(gains: Array, sums: Array) -> tuple[float, float]:
    """The first gain's excess over what the others lead one to expect, and its p.

    The variances were fitted to the real outcome and not to the draws, whose gains also
    vary with how large their fields and errors came out. So that part is regressed out.
    """
    left = gains - sums @ np.linalg.lstsq(sums[1:], gains[1:])[0]
    # As the largest of many ratios, it has about Gumbel's law.
    width = max(np.std(left[1:], ddof=sums.shape[1]) * np.sqrt(6) / np.pi, 1e-9)
    return float(left[0]), float(stats.gumbel_r.sf(left[0], -np.euler_gamma * width, width))
