"""A mixture of regressions with independent errors, whose labels follow a Potts model."""

from __future__ import annotations

import numpy as np

from ..._support.typing import Array
from ..admm.problem import Problem
from .contaminated import FIRST_OUTLIERS, densities, outlier_share
from .moments import Gatherer, Moments
from .potts import Beliefs, Edges


class Field:
    """The data and graph, laid out for the compiled passes."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.edges = Edges(problem.adjacency, problem.used)
        self.gatherer = Gatherer(problem)


class Mixture:
    """Parameters and beliefs for a fixed number of regimes, improved in place."""

    moments: Moments  # of the last sweep

    def __init__(
        self,
        field: Field,
        membership: Array,
        coefs: Array,
        global_coefs: Array,
        variance: float,
    ) -> None:
        self.field = field
        self.beliefs = Beliefs(field.edges, membership)
        self.coefs, self.global_coefs, self.variance = coefs, global_coefs, variance
        self.outliers = FIRST_OUTLIERS
        self.score = -np.inf

    @property
    def count(self) -> int:
        return len(self.coefs)

    def sizes(self) -> Array:
        return self.beliefs.sizes()

    def settle(self, sweeps: int, tol: float) -> None:
        """Alternate reassignment and least squares until the score moves by under tol."""
        for sweep in range(sweeps):
            before = self.score
            self._sweep()
            if sweep >= 2 and abs(self.score - before) < tol:
                return

    def merge(self, into: Array) -> None:
        self.beliefs.merge(into)
        self.moments = self.moments.merged(into)
        self._estimate()

    def _sweep(self) -> None:
        problem = self.field.problem
        density, outlying = densities(
            problem.y - problem.combine(self.global_coefs),
            problem.varying,
            np.ascontiguousarray(self.coefs),
            self.variance,
            self.outliers,
        )
        n_used = problem.n_used
        self.score = self.beliefs.sweep(density).sum() - n_used * np.log(self.variance) / 2
        self.moments, outliers = self.field.gatherer.gather(
            self.beliefs.membership, outlying
        )
        self.outliers = outlier_share(outliers, n_used)
        self._estimate()

    def _estimate(self) -> None:
        problem = self.field.problem
        self.coefs, self.global_coefs, rss = self.moments.solve()
        residual_dof = problem.n_used - self.coefs.size - problem.q
        self.variance = max(rss / max(residual_dof, 1), 1e-12)
