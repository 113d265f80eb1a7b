"""The search for regimes among whole states or other areas, for ``regimes_of``."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._data.geography.graph import pattern
from ..._data.options import Options
from ..._model.components.linear import Slopes
from ..._model.fit import Fit
from ..._model.sample import Sample
from ..._support.typing import Array
from ..admm.problem import Problem
from ..path.potts import Beliefs, Edges
from .partitions import bands
from .proposals import layered, local_coefs
from .regimes import regime_coefs
from .search import SWEEPS, Partition, RegimeSearch

# The prior of the Potts strength. Like states need not be neighbours.
_COHESION = (1.0, 2.0, 0.05)
_BANDS = 4  # of the members' own slopes, from which one more descent starts


def search_for(
    sample: Sample, slopes: Slopes, options: Options, tick: Callable[[], object]
) -> RegimeSearch:
    """Return the search among units or, with ``regimes_of``, among its members."""
    kind = RegimeSearch if sample.members is None else MemberSearch
    return kind(sample, slopes, options, tick)


class MemberSearch(RegimeSearch):
    """The path and the beliefs run on the members' graph."""

    def __init__(
        self, sample: Sample, slopes: Slopes, options: Options, tick: Callable[[], object]
    ) -> None:
        super().__init__(sample, slopes, replace(options, min_size=None), tick)
        assert sample.members is not None
        self.nodes, self.min_size = sample.members, options.min_size or self.min_size
        self._adder = sparse.csr_array((np.ones(sample.n), (self.nodes, range(sample.n))))
        self._counts = self._adder @ sample.observed
        first, second = self.nodes[np.array(sample.graph.nonzero())]
        self._graph = pattern(first, second, len(self._counts))

    @cached_property
    def edges(self) -> Edges:
        return Edges(self._graph, self._counts > 0, _COHESION)

    def _sums(self, fit: Fit, pull: Array) -> tuple[Array, Array]:
        """Return each member's information on its coefficients, and its score for them."""
        varying = fit.serial(self.slopes.varying(self.sample.rows))
        scores = self._adder @ self.sample.owners.total(varying * pull[:, None])
        return fit.posterior.member_products(varying, self.nodes), scores

    def _problem(self, guide: Fit) -> Problem:
        """The guide's own variation goes back into the residuals."""
        sample, posterior = self.sample, guide.posterior
        if self.slopes.role == "level":
            signal = guide.level(sample.rows)
        else:
            coefs = sample.owners.spread(local_coefs(guide, self.slopes))
            signal = np.sum(self.slopes.varying(sample.rows) * coefs, axis=1)
        back = posterior.split(guide.serial(signal)[:, None])[1][:, 0] / posterior.variance
        grams, scores = self._sums(guide, posterior.pull + back)
        # Shrunk, so that the smallest members do not decide how the bands lie.
        own = np.linalg.solve(grams + grams.mean(axis=0) / 4, scores[:, :, None])[:, :, 0]
        self._bands = bands(own, max(_BANDS, self.floor))[self.nodes]
        return layered(grams, scores, self._graph)

    def _follow(self, problem: Problem, guide: Fit, *, brief: bool = False) -> None:
        """The path favours regimes that lie together, so bands are tried too."""
        super()._follow(problem, guide, brief=brief)
        self._descend(self._bands, guide, None)

    def _beliefs(self, membership: Array) -> Beliefs:
        totals = self._adder @ membership
        found = Beliefs(self.edges, totals / totals.sum(axis=1, keepdims=True))
        found.strength = _COHESION[0] / self.edges.degree
        return found

    def _sweep(self, fit: Fit, beliefs: Beliefs) -> Array:
        """A member's outcomes helped to place it. That costs its effective parameters."""
        (grams, scores), coefs = self._sums(fit, fit.posterior.pull), regime_coefs(fit)
        first = np.unique(self.nodes, return_index=True)[1]
        moves = coefs - (fit.slopes.membership[first] @ coefs)[:, None]
        logs = np.sum(moves * (scores[:, None] - moves @ grams / 2), axis=2)
        likelihood = np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), -200))
        for _ in range(SWEEPS):
            beliefs.sweep(likelihood)
        spread = fit.slopes.membership[first] * np.sum(moves * (moves @ grams), axis=2)
        optimism = spread.sum(axis=1) / self._counts.clip(1)
        return fit.unit_scores() - optimism[self.nodes] * self.sample.observed

    def _charge(self, membership: Array) -> float:
        """The members were given, so no piece has to be placed."""
        return self.price * (membership.shape[1] - 1)

    def _smoothed(self, best: Partition, fit: Fit, beliefs: Beliefs) -> Partition:  # noqa: ARG002
        return best
