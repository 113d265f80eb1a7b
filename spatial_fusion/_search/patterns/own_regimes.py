"""Giving each term only the regimes that differ in that term.

A partition that several terms or the level share has a border wherever any of them steps.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import combinations

import numpy as np

from ..._data.encoding import CONSTANT
from ..._model import assembly
from ..._model.components.linear import Slopes
from ..._model.components.steps import Steps
from ..._model.fit import Fit
from ..._model.optimiser import optimise
from ..._search.path.records import size_order
from ..._support.typing import Array
from .candidate import Candidate, Searched, allowance
from .regimes import price, regime_coefs, with_slopes


def _told_apart(fit: Fit, shared: Slopes, term: str) -> Array:
    """Merge regimes while the term's gap is not worth a regime. Return old ones by new."""
    (own,) = (each for each in fit.sample.terms if each.name == term)
    to_term = np.linalg.pinv(own.to_white) @ shared.to_white
    coefs, root = fit.posterior.of(shared.name), fit.posterior.root
    root, sizes = root[fit.posterior.spans[shared.name]], shared.membership.sum(axis=0)
    into = np.eye(len(sizes))

    def cost(pair: tuple[int, int]) -> float:
        means = sizes[:, None] * into[:, pair] / (sizes @ into[:, pair])
        contrast = np.kron(means @ [1, -1], to_term)
        gap, spread = contrast @ coefs, contrast @ root
        return float(gap @ np.linalg.solve(spread @ spread.T, gap) / 2)

    while into.shape[1] > 2:
        first, second = pair = min(combinations(range(into.shape[1]), 2), key=cost)
        if cost(pair) > price(fit.sample, len(to_term)):
            break
        into[:, first] += into[:, second]
        into = np.delete(into, second, axis=1)
    return into[:, size_order((shared.membership @ into).argmax(axis=1), into.shape[1])]


def with_own_regimes(found: Candidate, *, level_steps: bool) -> Candidate:
    """Split each searched partition into those of its terms and, if it steps, the level."""
    for shared in found.fit.partitions:
        sample, count = found.fit.sample, shared.membership.shape[1]
        if shared.varies not in found.searched or CONSTANT in shared.varies or count < 3:
            continue
        fit, terms = found.whole, shared.varies or [term.name for term in sample.terms]
        merged = {term: _told_apart(fit, shared, term) for term in terms}
        if all(into.shape[1] == count for into in merged.values()):
            continue
        alike = dict[bytes, list[str]]()
        for term, into in merged.items():
            alike.setdefault(into.tobytes(), []).append(term)
        steps = [
            assembly.steps(
                sample, own, shared.membership @ merged[own[0]], with_level=False
            )
            for own in alike.values()
        ]
        has_level = getattr(shared, "has_level", sample.design.encoding.regime_constant)
        if has_level and level_steps:
            steps.append(assembly.steps(sample, [CONSTANT], shared.membership))
        found = _replaced(found, shared, steps, found.searched[shared.varies])
    return found


def along_the_level(found: Candidate) -> Candidate:
    """Let a term's regimes be unions of the level's, where that scores as well.

    A step in the level shows its border in every unit, and one in a slope only in some.
    """
    if (CONSTANT,) not in found.searched:
        return found
    sample, level = found.fit.sample, next(s for s in found.steps if CONSTANT in s.terms)
    for own in (s for s in found.steps if s is not level and s.terms in found.searched):
        if len(own.terms) > 1:
            continue
        finest = assembly.steps(sample, own.terms, level.membership, with_level=False)
        into = _told_apart(with_slopes(found.fit, finest), finest, own.terms[0])
        steps = replace(finest, membership=level.membership @ into)
        charge = price(sample, steps.width) * (into.shape[1] - 1)
        searched = replace(
            found.searched[CONSTANT,], optimism=np.zeros(sample.n), charge=charge
        )
        other = _replaced(found, own, [steps], searched)
        found = other if other.score > found.score - allowance(found.fit) else found
    return found


def _replaced(
    found: Candidate, shared: Slopes, steps: list[Steps], own: Searched
) -> Candidate:
    """Put these steps in the place of ``shared``, and charge ``own`` once for them all."""
    fit, sample = found.fit, found.fit.sample
    if not shared.varies:
        one = assembly.slopes(sample, np.ones((sample.n, 1)), sample.baseline.variance)
        fit = with_slopes(fit, one)
    for each in steps:
        fit = with_slopes(fit, each)
    for each in steps:  # now with the doubt about each row's regime
        fit = with_slopes(fit, each, regime_coefs(with_slopes(fit, each).light()))
    free = replace(own, optimism=0 * own.optimism, charge=0.0)
    searched = {each.varies: free for each in steps} | {steps[0].varies: own}
    return replace(
        Candidate.of(optimise(fit), found.searched | searched), rivals=found.rivals
    )
