"""A candidate: a fit with a pattern for each term, and its score."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ..._data.encoding import CONSTANT
from ..._model.components.steps import Steps
from ..._model.estimate import Estimate, Rival, estimate
from ..._model.fit import Fit
from ..._model.held import held, let_go
from ..._model.optimiser import optimise
from ..._support.typing import Array
from .partitions import FAR, gap_error
from .regimes import price

PER_PARAMETER = 0.5  # a variance, range or pivot has seen the row that is left out
_NEAR = 1 / 3  # of a regime's price: a gap in score that says nothing

Terms = tuple[str, ...]


@dataclass(frozen=True)
class Searched:
    """What the search for a partition costs a candidate's score."""

    # Each unit's own outcome helped to place it. This is what that adds to its score.
    optimism: Array
    charge: float
    agreement: float


@dataclass(frozen=True, eq=False)
class Candidate:
    """A fit with what is needed to compare it with others, and none of its large arrays.

    ``searched`` is keyed by each partition's terms, or by () where one serves them all.
    """

    fit: Fit
    plain_scores: Array  # as if every membership were given
    left_out: Array  # residuals
    coefs: dict[str, Array]
    searched: dict[Terms, Searched] = field(default_factory=dict)
    rivals: dict[str, Rival] = field(default_factory=dict)

    @classmethod
    def of(cls, fit: Fit, searched: Mapping[Terms, Searched] | None = None) -> Candidate:
        several = (each for each in fit.partitions if each.membership.shape[1] > 1)
        own = {each.varies for each in several if not getattr(each, "given", False)}
        kept = {terms: each for terms, each in (searched or {}).items() if terms in own}
        found = cls(
            fit.light(), fit.unit_scores(), fit.posterior.left_out[0], fit.coefs(), kept
        )
        fit.sample.cache.keep(found.fit, fit.shared(), fit.posterior.bytes)
        return found

    @property
    def whole(self) -> Fit:
        """A copy of the fit to compute with, which has its arrays if there was room."""
        return (self.fit.sample.cache.get(self.fit) or self.fit).shared()

    def estimate(self) -> Estimate:
        constant = {term.name: "constant" for term in self.fit.sample.terms}
        return replace(
            estimate(self.whole, self.scores, self.charge),
            pattern=self.pattern,
            patterns=constant | self.patterns,
            rivals=self.rivals,
            agreement=min((s.agreement for s in self.searched.values()), default=np.nan),
        )

    @property
    def steps(self) -> list[Steps]:
        return [each for each in self.fit.partitions if isinstance(each, Steps)]

    @property
    def slopes_step(self) -> bool:
        return any(CONSTANT not in each.terms for each in self.steps)

    @property
    def patterns(self) -> dict[str, str]:
        """The pattern of each term that is not constant."""
        if whole := self._one_partition:
            return {term.name: whole for term in self.fit.sample.terms}
        found = {term: "smooth" for each in self.fit.components for term in each.varies}
        for each in self.steps:
            found |= dict.fromkeys(each.terms, "regions" if each.given else "regimes")
        return found

    @property
    def _one_partition(self) -> str | None:
        """The pattern of a fit whose terms all step together."""
        if self.steps or self.fit.count == 1:
            return None
        return "regimes" if self.searched else "regions"

    @property
    def pattern(self) -> str:
        """The one word for its slopes."""
        found = [kind for term, kind in self.patterns.items() if term != CONSTANT]
        ranked = (kind for kind in ("regimes", "regions", "smooth") if kind in found)
        return self._one_partition or next(ranked, "constant")

    @property
    def scores(self) -> Array:
        return self.plain_scores - sum(each.optimism for each in self.searched.values())

    @property
    def charge(self) -> float:
        surfaces = (each for each in self.fit.components if each.varies)
        fitted = {name for each in surfaces for name in each.parameters}
        searches = sum(each.charge for each in self.searched.values())
        searches += sum(t.charge for t in self.fit.sample.terms if t.name in self.patterns)
        return searches + PER_PARAMETER * len(fitted)

    @property
    def score(self) -> float:
        return float(self.scores.sum() - self.charge)

    @property
    def further_regimes(self) -> int:
        """The regimes beyond each partition's first. A surface counts as one."""
        counts = [each.membership.shape[1] - 1 for each in self.steps]
        return sum(counts) + [*self.patterns.values()].count("smooth")

    def labels(self, term: str) -> Array:
        return next(s for s in self.steps if term in s.terms).membership.argmax(axis=1)

    def moved(self, fit: Fit) -> Candidate:
        """Optimise a changed fit, which keeps this one's searches and rivals."""
        found = Candidate.of(optimise(fit), self.searched)
        kept = {term: each for term, each in self.rivals.items() if term in found.patterns}
        return replace(found, rivals=kept)

    def over(self, other: Candidate, term: str) -> Rival:
        """Describe ``other`` as the next best pattern for this term."""
        sample = self.fit.sample
        theirs, own = (each.fit.unit_coefs(each.coefs) for each in (other, self))
        gaps = sample.baseline.scale * (theirs - own)
        gaps = gaps[np.argsort(sample.order), sample.design.encoding.term_spans[term]]
        error = gap_error(self.scores, other.scores, sample.observed.sum())
        lead = (self.score - other.score) / max(error, 1e-12)
        return Rival(other.patterns[term], lead, gaps)

    def sought(
        self,
        terms: Collection[str],
        search: Callable[[Candidate], Candidate | None],
        rival: Candidate | None,
    ) -> Candidate | None:
        """What ``search`` makes of these terms, with the other terms' shapes held.

        It is then optimised in full, unless its gain with them held leaves it too far
        behind ``rival`` to be chosen.
        """
        fit = held(self.fit, self.coefs, lambda each: bool(set(each.varies) & set(terms)))
        if fit is self.fit:
            return search(self)
        if (found := search(start := Candidate.of(fit, self.searched))) is None:
            return None
        found = replace(
            found,
            fit=let_go(found.fit, self.fit),
            plain_scores=self.plain_scores + found.plain_scores - start.plain_scores,
            coefs=self.coefs | found.coefs,
        )
        return found if rival and found.hopeless(rival) else found.moved(found.fit.light())

    def hopeless(self, rival: Candidate) -> bool:
        """Whether it is too far behind to be worth more work."""
        doubt = FAR * gap_error(rival.scores, self.scores) + price(self.fit.sample, 1)
        return rival.score - self.score > doubt


def allowance(fit: Fit) -> float:
    """By how much a simpler account may trail, and still score as well."""
    return _NEAR * price(fit.sample, 1)
