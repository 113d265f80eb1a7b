"""A fit in which each term has its own pattern, and its account of scores and charges."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace

from .._inputs.encoding import CONSTANT
from .._model.components.steps import Steps
from .._model.fit import Fit
from .._model.held import held, let_go
from .._model.optimiser import settle
from .._support.shelf import shelve, shelved
from .._support.typing import Array
from .partitions import FAR, gap_error
from .regimes import price

PER_PARAMETER = 0.5  # a variance, range or pivot has seen the row that is left out
_NEAR = 1 / 3  # of a regime's price: a gap in score that says nothing

Terms = tuple[str, ...]


@dataclass(frozen=True)
class Searched:
    """What a partition's search adds to the account."""

    # Each unit's own outcome helped to place it. This is what that adds to its score.
    flattery: Array
    charge: float
    agreement: float


@dataclass(frozen=True)
class Mix:
    """It holds none of the large arrays."""

    fit: Fit
    plain_scores: Array  # as if every membership were given
    left_out: Array  # residuals
    coefs: dict[str, Array]
    searched: dict[Terms, Searched] = field(default_factory=dict)

    @classmethod
    def of(cls, fit: Fit, searched: Mapping[Terms, Searched]) -> Mix:
        own = {each.varies for each in fit.partitions if not getattr(each, "given", True)}
        kept = {terms: each for terms, each in searched.items() if terms in own}
        left_out = fit.posterior.left_out[0]
        mix = cls(fit.light(), fit.unit_scores(), left_out, fit.coefs(), kept)
        shelve(mix.fit, fit.shared(), fit.posterior.bytes)
        return mix

    @property
    def whole(self) -> Fit:
        """A copy of the fit to compute with, which has its arrays if there was room."""
        return (shelved(self.fit) or self.fit).shared()

    @property
    def steps(self) -> list[Steps]:
        return [each for each in self.fit.partitions if isinstance(each, Steps)]

    @property
    def slopes_step(self) -> bool:
        return any(CONSTANT not in each.terms for each in self.steps)

    @property
    def patterns(self) -> dict[str, str]:
        """Of the terms that are not constant."""
        found = {term: "smooth" for each in self.fit.components for term in each.varies}
        for each in self.steps:
            found |= dict.fromkeys(each.terms, "regions" if each.given else "regimes")
        return found

    @property
    def scores(self) -> Array:
        return self.plain_scores - sum(each.flattery for each in self.searched.values())

    @property
    def charge(self) -> float:
        surfaces = (each for each in self.fit.components if each.varies)
        fitted = {name for each in surfaces for name in each.parameters}
        searches = sum(each.charge for each in self.searched.values())
        return searches + PER_PARAMETER * len(fitted)

    @property
    def score(self) -> float:
        return float(self.scores.sum() - self.charge)

    @property
    def further_regimes(self) -> int:
        """Beyond each partition's first. A surface counts as one."""
        counts = [each.membership.shape[1] - 1 for each in self.steps]
        return sum(counts) + [*self.patterns.values()].count("smooth")

    def labels(self, term: str) -> Array:
        return next(s for s in self.steps if term in s.terms).membership.argmax(axis=1)

    def moved(self, fit: Fit) -> Mix:
        return Mix.of(settle(fit), self.searched)

    def sought(
        self, terms: Collection[str], search: Callable[[Mix], Mix | None], rival: Mix | None
    ) -> Mix | None:
        """What ``search`` makes of these terms, with the other terms' shapes held.

        It is then settled in full, unless what it gained with them held leaves it too far
        behind ``rival`` to be chosen.
        """
        fit = held(self.fit, self.coefs, lambda each: bool(set(each.varies) & set(terms)))
        if fit is self.fit:
            return search(self)
        if (found := search(start := Mix.of(fit, self.searched))) is None:
            return None
        found = replace(
            found,
            fit=let_go(found.fit, self.fit),
            plain_scores=self.plain_scores + found.plain_scores - start.plain_scores,
            coefs=self.coefs | found.coefs,
        )
        return found if rival and found.hopeless(rival) else found.moved(found.fit.light())

    def hopeless(self, rival: Mix) -> bool:
        """Whether it is too far behind to be worth more work."""
        doubt = FAR * gap_error(rival.scores, self.scores) + price(self.fit.sample, 1)
        return rival.score - self.score > doubt


def allowance(fit: Fit) -> float:
    """By how much a simpler account may trail, and still score as well."""
    return _NEAR * price(fit.sample, 1)
