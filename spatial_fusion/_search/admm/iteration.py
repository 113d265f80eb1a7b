"""ADMM for the fusion objective on any list of pairs."""

from dataclasses import dataclass

import numpy as np

from ..._support.typing import Array
from .linear import System
from .pairs import Pairs
from .passes import unit_pass
from .penalties import Penalty
from .problem import Problem, group_sums
from .screening import PairUpdate

_ADAPT_EVERY = 25
_MOST_ADAPTATIONS = 40  # the convergence proof needs the step to settle


@dataclass(frozen=True)
class Stopping:
    """Relative tolerance ``tol`` and absolute ``tol / 100`` on both residuals."""

    tol: float
    max_iter: int
    adapt_step: bool = False


@dataclass(frozen=True)
class Solution:
    """The fused groups at one ``lam``, and each group's mean coefficients."""

    lam: float
    groups: Array
    group_coefs: Array
    rss: float
    objective: float
    iterations: int
    converged: bool

    @property
    def n_fused(self) -> int:
        return len(self.group_coefs)


class Admm:
    """The iterates of one run. Solving again continues from them: a warm start."""

    def __init__(
        self,
        problem: Problem,
        pairs: Pairs,
        weights: Array,
        penalty: Penalty,
        system: System,
        start: Array,
    ) -> None:
        self.problem, self.pairs, self.weights = problem, pairs, weights
        self.penalty, self.system = penalty, system
        self._varying = np.ascontiguousarray(problem.varying.T)
        self._dual = np.empty((problem.p, len(pairs)))  # alpha / step
        self._residual = np.empty(problem.n)
        self.restart(start)

    def restart(self, start: Array) -> None:
        """Go back to ``start``, with its own differences and zero duals."""
        self.coefs = np.array(start.T, order="C")
        self._dual[:] = 0
        self._net_dual = np.zeros_like(self.coefs)
        self._tension = np.zeros_like(self.coefs)

    def solve(self, lam: float, stopping: Stopping) -> Solution:
        tol = stopping.tol
        primal_floor = np.sqrt(self._dual.size) * tol / 100
        dual_floor = np.sqrt(self.coefs.size) * tol / 100
        update = PairUpdate(self.pairs, self.weights, self._dual, self.penalty, lam)
        iteration, adaptations, converged = 0, 0, False
        while iteration < stopping.max_iter and not converged:
            iteration += 1
            step = self.system.step
            self.system.update(self.coefs, self._tension, self._residual)
            primal, primal_size = update.run(self.coefs, self._tension, step)
            dual, dual_size = unit_pass(
                self._tension, self._net_dual, self._varying, self._residual, step
            )
            primal /= primal_floor + tol * primal_size
            dual /= dual_floor + tol * dual_size
            converged = primal <= 1 and dual <= 1
            if (
                stopping.adapt_step
                and iteration % _ADAPT_EVERY == 0
                and adaptations < _MOST_ADAPTATIONS
            ):
                adaptations += self._balance(primal, dual)
        return self._solution(lam, update.finish(), iteration, converged)

    def _balance(self, primal: float, dual: float) -> bool:
        """Move the step so that both residuals near their tolerances together."""
        factor = float(np.clip(np.sqrt((primal + 1e-12) / (dual + 1e-12)), 0.2, 5))
        if 0.5 < factor < 2 or not 1e-8 < self.system.step * factor < 1e8:
            return False
        self.system.set_step(self.system.step * factor)
        self._tension -= self._net_dual * (1 - 1 / factor)
        self._net_dual /= factor
        self._dual /= factor
        return True

    def _solution(
        self, lam: float, fused: Array, iterations: int, converged: bool
    ) -> Solution:
        pairs = self.pairs
        count, groups = pairs.components(fused)
        # Fused units agree only to the tolerance; a regime has one set of coefficients.
        means = group_sums(self.coefs.T, groups, count) / np.bincount(groups)[:, None]
        coefs = means[groups]
        residual = self.problem.residual(coefs)
        rss = float(residual @ residual)
        paid = self.penalty.value(pairs.lengths(coefs), lam, self.weights).sum()
        return Solution(
            lam, groups, means, rss, rss / 2 + float(paid), iterations, bool(converged)
        )
