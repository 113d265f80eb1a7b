"""ADMM for the fusion objective on any list of pairs."""

from dataclasses import dataclass

import numpy as np
from numba import njit

from .._typing import Array
from .linear import System
from .pairs import Pairs
from .penalties import Penalty, shrinkage
from .problem import Problem, group_sums

_BLOCK = 512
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
        self._fused = np.empty(len(pairs), dtype=bool)
        self._residual = np.empty(problem.n)
        self.restart(start)

    def restart(self, start: Array) -> None:
        """Go back to ``start``, with its own differences and zero duals."""
        self.coefs = np.array(start.T, order="C")
        self._dual[:] = 0
        self._net_dual = np.zeros_like(self.coefs)
        self._pull = np.zeros_like(self.coefs)

    def solve(self, lam: float, stopping: Stopping) -> Solution:
        pairs, tol = self.pairs, stopping.tol
        offset, bend = self.penalty.ramp
        primal_floor = np.sqrt(self._dual.size) * tol / 100
        dual_floor = np.sqrt(self.coefs.size) * tol / 100
        complete, scales_lambda = pairs.complete, self.penalty.scales_lambda
        iteration, adaptations, converged = 0, 0, False
        while iteration < stopping.max_iter and not converged:
            iteration += 1
            step = self.system.step
            self.system.update(self.coefs, self._pull, self._residual)
            primal, primal_size = _pair_pass(
                self.coefs,
                self._dual,
                self._fused,
                self._pull,
                pairs.first,
                pairs.second,
                self.weights,
                complete,
                lam / step,
                offset,
                bend / step,
                scales_lambda,
            )
            dual, dual_size = _unit_pass(
                self._pull, self._net_dual, self._varying, self._residual, step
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
        return self._solution(lam, iteration, converged)

    def _balance(self, primal: float, dual: float) -> bool:
        """Move the step so that both residuals near their tolerances together."""
        factor = float(np.clip(np.sqrt((primal + 1e-12) / (dual + 1e-12)), 0.2, 5))
        if 0.5 < factor < 2 or not 1e-8 < self.system.step * factor < 1e8:
            return False
        self.system.set_step(self.system.step * factor)
        self._pull -= self._net_dual * (1 - 1 / factor)
        self._net_dual /= factor
        self._dual /= factor
        return True

    def _solution(self, lam: float, iterations: int, converged: bool) -> Solution:
        pairs = self.pairs
        count, groups = pairs.components(self._fused)
        # Fused units agree only to the tolerance; a regime has one set of coefficients.
        means = group_sums(self.coefs.T, groups, count) / np.bincount(groups)[:, None]
        coefs = means[groups]
        residual = self.problem.residual(coefs)
        rss = float(residual @ residual)
        paid = self.penalty.value(pairs.lengths(coefs), lam, self.weights).sum()
        return Solution(
            lam, groups, means, rss, rss / 2 + float(paid), iterations, bool(converged)
        )


@njit(cache=True, fastmath=True, error_model="numpy")
def _pair_pass(
    coefs: Array,
    dual: Array,
    fused: Array,
    net: Array,
    first: Array,
    second: Array,
    weights: Array,
    complete: bool,
    threshold: float,
    offset: float,
    bend: float,
    scales_lambda: bool,
) -> tuple[float, float]:
    """Update every pair's difference and dual, and sum the duals by unit into ``net``.

    The differences (delta) are never stored: the duals before and after determine
    them. Returns the primal residual and the size that it is relative to.
    """
    p, n = coefs.shape
    gaps = np.empty((p, _BLOCK))
    kept = np.empty(_BLOCK)
    for d in range(p):
        for i in range(n):
            net[d, i] = 0.0
    primal = gap_size = delta_size = 0.0
    for start in range(0, len(first), _BLOCK):
        stop = min(start + _BLOCK, len(first))
        size = stop - start
        heads, tails = first[start:stop], second[start:stop]
        for e in range(size):
            kept[e] = 0.0
        for d in range(p):
            gap, old = gaps[d], dual[d, start:stop]
            _gather(coefs[d], heads, tails, complete, gap)
            for e in range(size):
                kept[e] += (gap[e] + old[e]) ** 2
        omega, flags = weights[start:stop], fused[start:stop]
        for e in range(size):
            curve = bend if scales_lambda else bend * omega[e]
            factor = shrinkage(kept[e], threshold * omega[e], offset, curve)
            delta_size += factor * factor * kept[e]
            kept[e] = factor
        for e in range(size):
            flags[e] = kept[e] == 0.0
        for d in range(p):
            gap, new = gaps[d], dual[d, start:stop]
            for e in range(size):
                value = (1.0 - kept[e]) * (gap[e] + new[e])
                primal += (value - new[e]) ** 2
                gap_size += gap[e] ** 2
                new[e] = value
            _scatter(new, heads, tails, complete, net[d])
    return np.sqrt(primal), np.sqrt(max(gap_size, delta_size))


# Unsigned indices spare numba its check for negative ones, which blocks vectorising.
@njit(cache=True, fastmath=True)
def _gather(values: Array, heads: Array, tails: Array, complete: bool, out: Array) -> None:
    """The difference across each pair. In a complete list, partners come in runs."""
    if not complete:
        for e in range(len(heads)):
            out[e] = values[np.uint32(heads[e])] - values[np.uint32(tails[e])]
        return
    at = 0
    while at < len(heads):
        own, partner = values[heads[at]], tails[at]
        run = min(len(heads) - at, len(values) - partner)
        for e in range(run):
            out[np.uint64(at + e)] = own - values[np.uint64(partner + e)]
        at += run


@njit(cache=True, fastmath=True)
def _scatter(values: Array, heads: Array, tails: Array, complete: bool, out: Array) -> None:
    """The transpose of ``_gather``, added to ``out``."""
    if not complete:
        for e in range(len(heads)):
            out[np.uint32(heads[e])] += values[e]
            out[np.uint32(tails[e])] -= values[e]
        return
    at = 0
    while at < len(heads):
        total, partner = 0.0, tails[at]
        run = min(len(heads) - at, len(out) - partner)
        for e in range(run):
            value = values[np.uint64(at + e)]
            out[np.uint64(partner + e)] -= value
            total += value
        out[heads[at]] += total
        at += run


@njit(cache=True, fastmath=True, error_model="numpy")
def _unit_pass(
    pull: Array, net_dual: Array, varying: Array, residual: Array, step: float
) -> tuple[float, float]:
    """Turn the new net duals, held in ``pull``, into the next pull.

    Returns the dual residual and its size. It is taken as the gap in the stationarity
    condition, which equals the textbook form under an exact update and stays valid
    under a linearised one.
    """
    gap = size = 0.0
    for d in range(pull.shape[0]):
        for i in range(pull.shape[1]):
            new = pull[d, i]
            pull[d, i] = 2.0 * new - net_dual[d, i]
            net_dual[d, i] = new
            gap += (step * new - varying[d, i] * residual[i]) ** 2
            size += (step * new) ** 2
    return np.sqrt(gap), np.sqrt(size)
