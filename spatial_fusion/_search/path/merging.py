"""Refinement of one candidate partition: merge, reassign, and score each size."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._support.typing import Array
from .mixture import Field, Mixture
from .moments import Merger

_SWEEPS, _POLISH_SWEEPS = 12, 60
_SEED_ROWS = 0.5  # the weight, in observations, of a group's own ADMM coefficients
_MOST_SEEDS = 150
_HOPELESS = 5  # stop merging once the criterion is this many regimes' prices too high


@dataclass(frozen=True)
class Rules:
    """What a partition must satisfy, and how many regimes refinement starts from."""

    min_size: int
    n_regimes: int | None
    width: int


@dataclass(frozen=True)
class Candidate:
    """A refined partition, with what is needed to go on improving it."""

    criterion: float
    membership: Array
    coefs: Array
    global_coefs: Array
    variance: float
    strength: float

    @property
    def count(self) -> int:
        return len(self.coefs)


def regime_price(field: Field) -> float:
    """The charge for a regime: 2 for each coefficient, and 2 log n for its place."""
    return 2 * (field.problem.p + float(np.log(field.problem.n_used)))


def rank(count: int, criterion: float, n_regimes: int | None) -> tuple[int, float]:
    """The sort key of a partition: first the distance from the K asked for."""
    return (0 if n_regimes is None else abs(count - n_regimes), criterion)


def one_regime(field: Field) -> Candidate:
    problem = field.problem
    mixture = Mixture(
        field, np.ones((problem.n, 1)), np.zeros((1, problem.p)), np.zeros(problem.q), 1.0
    )
    mixture.settle(_POLISH_SWEEPS, 1e-3)
    return _snapshot(mixture)


def refine(
    field: Field, groups: Array, group_coefs: Array, rules: Rules, fallback: Candidate
) -> Candidate:
    """The best partition on the way down from the fused groups to ``fallback``.

    ``groups`` is -1 for units that stayed out of ADMM.
    """
    mixture = _seed(field, groups, group_coefs, rules.width)
    price, best, lowest = regime_price(field), fallback, np.inf
    floor = rules.n_regimes or 1
    tol = max(0.05, 2e-5 * field.problem.n)

    def consider() -> None:
        nonlocal best
        key = rank(mixture.count, _criterion(mixture), rules.n_regimes)
        better = key < rank(best.count, best.criterion, rules.n_regimes)
        if better and mixture.sizes().min() >= rules.min_size:
            best = _snapshot(mixture)

    while mixture.count > 1:
        if mixture.count == floor:
            # Regimes that the data do not need fade out, so keep them while they last.
            for _ in range(_SWEEPS):
                mixture.settle(1, tol)
                consider()
        mixture.settle(_SWEEPS, tol)
        consider()
        if rules.n_regimes is not None:
            if best.count == floor:
                break
        elif _criterion(mixture) > lowest + _HOPELESS * price:
            break
        if mixture.sizes().min() >= rules.min_size:
            lowest = min(lowest, _criterion(mixture))
        mixture.merge(_next_merges(mixture, rules.min_size, floor, price))
    return best


def polish(field: Field, candidate: Candidate, min_size: int) -> Candidate:
    """Run the winner to convergence, unless that would leave a regime too small."""
    if candidate.count == 1:
        return candidate
    mixture = Mixture(
        field,
        candidate.membership,
        candidate.coefs,
        candidate.global_coefs,
        candidate.variance,
    )
    mixture.beliefs.strength = candidate.strength
    mixture.settle(_POLISH_SWEEPS, max(1e-3, 1e-6 * field.problem.n))
    return _snapshot(mixture) if mixture.sizes().min() >= min_size else candidate


def rescored(
    field: Field,
    membership: Array,
    coefs: Array,
    global_coefs: Array,
    variance: float,
    min_size: int,
) -> Candidate:
    """Score a partition by one sweep, keeping its moves unless a regime gets too small."""
    mixture = Mixture(field, membership, coefs, global_coefs, variance)
    mixture.settle(1, 0)
    swept = _snapshot(mixture)
    if mixture.sizes().min() >= min_size:
        return swept
    return replace(swept, membership=membership)


def _criterion(mixture: Mixture) -> float:
    """Minus twice the leave-one-out log-likelihood, plus the regimes' price.

    Claiming that there are regimes at all costs no less than BIC would charge.
    """
    problem, price = mixture.field.problem, regime_price(mixture.field)
    first = max(price, (problem.p + 1) * float(np.log(problem.n_used)))
    charge = 0 if mixture.count == 1 else first + (mixture.count - 2) * price
    return -2 * mixture.score + charge


def _snapshot(mixture: Mixture) -> Candidate:
    return Candidate(
        _criterion(mixture),
        mixture.beliefs.membership.copy(),
        mixture.coefs,
        mixture.global_coefs,
        mixture.variance,
        mixture.beliefs.strength,
    )


def _next_merges(mixture: Mixture, min_size: int, floor: int, price: float) -> Array:
    """Merge one pair, an undersized regime first, then all that cannot pay their way."""
    merger = Merger(mixture.coefs, mixture.moments.gram())
    small = mixture.sizes() < min_size
    merger.merge(*merger.cheapest(small if small.any() else None)[1:])
    while merger.count > floor:
        cost, a, b = merger.cheapest()
        if cost > price * mixture.variance / 2:
            break
        merger.merge(a, b)
    return merger.result()[0]


def _seed(field: Field, groups: Array, group_coefs: Array, width: int) -> Mixture:
    """Gather the largest fused groups into ``width`` regimes; the rest start undecided."""
    problem, p = field.problem, field.problem.p
    inside = groups >= 0
    sizes = np.bincount(groups[inside], problem.used[inside], len(group_coefs))
    wanted = max(4 * width, min(problem.n // 50, _MOST_SEEDS))
    seeds = np.argsort(-sizes, kind="stable")[:wanted]
    seeds = seeds[: max(np.count_nonzero(sizes[seeds] > 1), width)]
    position = np.full(len(group_coefs) + 1, len(seeds))
    position[seeds] = np.arange(len(seeds))
    labels = position[groups]

    partial = problem.partial_residual(group_coefs[groups] * inside[:, None])
    global_coefs = problem.fixed.T @ partial
    moments = field.gatherer.of_partition(labels, len(seeds))
    grams = moments.gram(_SEED_ROWS)
    sums = moments.by_regime[:, :, p:] @ np.append(-global_coefs, 1)
    sums += _SEED_ROWS * group_coefs[seeds]
    merger = Merger(np.linalg.solve(grams, sums[..., None])[..., 0], grams)
    while merger.count > width:
        merger.merge(*merger.cheapest()[1:])
    into, coefs = merger.result()

    membership = np.vstack([into, np.full(len(coefs), 1 / len(coefs))])[labels]
    errors = problem.partial_residual(membership @ coefs) - problem.fixed @ global_coefs
    errors = errors[(labels < len(seeds)) & problem.used]
    residual_dof = max(len(errors) - coefs.size, len(errors) / 3, 1)
    return Mixture(
        field, membership, coefs, global_coefs, max(errors @ errors / residual_dof, 1e-6)
    )
