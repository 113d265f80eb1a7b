"""The patterns that have been fitted, while their estimates may still be in the making."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from .._inputs.patterns import PATTERNS
from .._model.estimate import Estimate, estimate
from .._model.fit import Fit
from .._select.mixes import Mix
from .._select.search import Partition
from .._support.lanes import Lanes, Task
from .._support.typing import Array
from .analysis import GIVEN, MIXED
from .lag import Spillovers

Described = tuple[Estimate, dict[str, float]]  # with each spillover's p


@dataclass(frozen=True)
class Kept:
    """What later steps need of a pattern."""

    mix: Mix
    scores: Array
    charge: float
    described: Task[Described] | None

    @property
    def fit(self) -> Fit:
        return self.mix.whole

    @property
    def score(self) -> float:
        return float(self.scores.sum() - self.charge)


class KeptPatterns(dict[str, Kept]):
    """With ``only``, that pattern alone gets an estimate.

    Each one's spillovers are tested while its posterior is at hand.
    """

    def __init__(
        self, only: str | None, lanes: Lanes, spillovers: Spillovers | None
    ) -> None:
        self._only, self._lanes, self._spillovers = only, lanes, spillovers
        self.agreements: dict[str, float] = {}

    def keep(self, name: str, fit: Fit, found: Partition | None = None) -> None:
        """One pattern for all terms. Where a search ``found`` it, that knows its score."""
        mix, described = Mix.of(fit, {}), None
        scored = (found or mix).scores, (found or mix).charge
        if self._only in (None, name):
            described = self._lanes.now(self._whole, fit.shared(), *scored)
        self[name] = Kept(mix, *scored, described)

    def keep_mix(self, name: str, mix: Mix) -> None:
        self[name] = Kept(mix, mix.scores, mix.charge, self._lanes.now(self._mixed, mix))
        searches = (each.agreement for each in mix.searched.values())
        self.agreements[name] = min(searches, default=np.nan)

    def _whole(self, fit: Fit, scores: Array, charge: float) -> Described:
        return estimate(fit, scores, charge), self._tests(fit)

    def _mixed(self, mix: Mix) -> Described:
        return estimate_of(mix, fit := mix.whole), self._tests(fit)

    def _tests(self, fit: Fit) -> dict[str, float]:
        return self._spillovers.tests(fit) if self._spillovers else {}

    def best(self, names: Iterable[str]) -> str | None:
        """Of those that there are. The first wins a tie."""
        return max(filter(self.get, names), key=lambda name: self[name].score, default=None)

    def described(self, name: str) -> Described:
        task = self[name].described
        assert task is not None
        return task.result()

    @property
    def _names(self) -> list[str]:
        """In one order, whichever thread was first."""
        return [name for name in (*PATTERNS, MIXED, GIVEN) if name in self]

    def estimates(self) -> dict[str, Estimate]:
        return {n: self.described(n)[0] for n in self._names if self[n].described}

    def unsettled(self) -> tuple[str, ...]:
        return tuple(name for name in self._names if not self[name].mix.fit.settled)


def estimate_of(mix: Mix, fit: Fit) -> Estimate:
    """``fit`` is the mix's own, with any arrays that it has."""
    patterns = {term.name: "constant" for term in fit.sample.terms} | mix.patterns
    return replace(estimate(fit, mix.scores, mix.charge), patterns=patterns)
