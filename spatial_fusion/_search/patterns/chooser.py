"""Choosing each term's pattern in turn, with the other terms' held."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from ..._data.encoding import CONSTANT
from ..._data.options import Options
from ..._model import assembly
from ..._model.components.steps import Steps
from ..._model.fit import Fit
from ..._support.typing import Array
from .candidate import Candidate, Terms, allowance
from .members import search_for
from .partitions import agreement, gap_error
from .regimes import with_slopes
from .search import RegimeSearch

_ALIKE = 0.3  # the adjusted Rand index from which two partitions may be one


@dataclass
class Chooser:
    """Chooses terms' patterns. ``regions`` is the membership of any that were given."""

    options: Options
    tick: Callable[[], object]
    regions: Array | None = None

    def refined(
        self,
        current: Candidate,
        steps: Steps,
        starts: Iterable[Array],
        *,
        with_path: bool = False,
    ) -> Candidate | None:
        """Search for these steps' partition. Return None if none survives."""

        def search(start: Candidate) -> Candidate | None:
            found = self._search(start.whole, steps, starts, with_path=with_path)
            return _concluded(start, found)

        return current.sought(steps.terms, search, None)

    def _search(
        self, fit: Fit, steps: Steps, starts: Iterable[Array], *, with_path: bool
    ) -> RegimeSearch:
        options = self.options
        if CONSTANT in steps.terms:
            options = replace(options, n_regimes=None)
        search = search_for(fit.sample, steps, options, self.tick)
        search.collect(fit.shared(), starts, with_path=with_path)
        return search

    def stepped(
        self,
        current: Candidate,
        terms: Collection[str],
        starts: Iterable[Array],
        *,
        with_path: bool = False,
        rival: Candidate | None = None,
        lead: float = 0.0,
    ) -> Candidate | None:
        """Search for one partition of these terms, to ``lead`` a rival by so many errors.

        Regimes that are sought with their own intercepts split to follow the errors. So
        they get them only afterwards, and only where that scores higher.
        """
        sample, one = current.fit.sample, np.ones((current.fit.sample.n, 1))
        bare, full = (
            assembly.steps(sample, terms, one, with_level=k) for k in (False, True)
        )

        def search(start: Candidate) -> Candidate | None:
            bar = None
            if rival is not None:  # by way of the start, whose shapes are held alike
                bar = _to_beat(start, terms) + rival.scores - current.scores
                bar -= (rival.charge - current.charge) / len(bar)
            found = self._search(start.whole, bare, starts, with_path=with_path)
            if full.width > bare.width and not found.hopeless(bar, lead):
                best = found.best
                other = self._search(best.fit, full, [best.labels], with_path=False)
                if other.found and other.best.score > best.score + allowance(best.fit):
                    found = other
            return _concluded(start, found, bar, lead)

        return current.sought(terms, search, rival)

    def regional(self, current: Candidate, term: str) -> Candidate | None:
        """Let this term, too, step between the given regions."""
        if self.regions is None:
            return None
        others = [
            t for t, kind in current.patterns.items() if kind == "regions" and t != CONSTANT
        ]
        terms = [term] if term == CONSTANT else [term, *others]
        steps = assembly.steps(current.fit.sample, terms, self.regions, given=True)
        return current.moved(with_slopes(current.fit, steps))

    def best_for(
        self, current: Candidate, term: str, wanted: str | None, starts: list[Array]
    ) -> Candidate:
        """Try each pattern, or only the ``wanted`` one, for a term that is now smooth."""
        to_beat = None if wanted else current
        ways = {
            "smooth": lambda: current,
            "regimes": lambda: self.stepped(
                current, [term], starts, with_path=True, rival=to_beat
            ),
            "regions": lambda: self.regional(current, term),
        }
        tried = (way() for name, way in ways.items() if wanted in (None, name))
        found = sorted(filter(None, tried), key=lambda each: -each.score)
        if not found:
            raise ValueError(
                f"{term!r} has no fit in regimes, since no partition has min_size fitted "
                "units in every regime and lasts. Leave it out of pattern."
            )
        best, *others = found
        rival = {term: best.over(others[0], term)} if others and term != CONSTANT else {}
        return replace(best, rivals=current.rivals | rival)

    def apart(
        self, current: Candidate, wanted: Mapping[str, str | None], whole: list[Array]
    ) -> Candidate:
        """Choose each term's pattern in turn, starting from surfaces for all of them.

        ``whole`` holds any labels that were found for all terms at once.
        """
        for term, pattern in wanted.items():
            current = self.best_for(current, term, pattern, whole)
        return current

    def together(
        self,
        smooth: Candidate,
        current: Candidate,
        wanted: Mapping[str, str | None],
        whole: list[Array],
    ) -> Candidate:
        """Let terms share a partition. ``apart`` made ``current`` out of ``smooth``."""
        free = [term for term, pattern in wanted.items() if pattern in (None, "regimes")]
        current = self._shared(current)
        if len(free) > 1 and tuple(sorted(free)) not in map(_sorted, current.searched):
            # Differences too faint for a partition of their own may still share one.
            start = smooth if len(free) == len(wanted) else current
            joint = self.stepped(start, free, whole, rival=current)
            if joint is not None and _shares_well(joint, current):
                changed = [term for term in free if current.patterns[term] != "regimes"]
                rivals = {term: joint.over(current, term) for term in changed}
                return replace(joint, rivals=current.rivals | rivals)
        return current

    def _shared(self, current: Candidate) -> Candidate:
        for first, second in combinations(
            (t for t in current.searched if CONSTANT not in t), 2
        ):
            labels = [current.labels(terms[0]) for terms in (first, second)]
            if agreement(*labels) > _ALIKE:
                crossed = labels[0] * (labels[1].max() + 1) + labels[1]
                joint = self.stepped(current, first + second, [crossed], rival=current)
                if joint is not None and _shares_well(joint, current):
                    return self._shared(replace(joint, rivals=current.rivals))
        return current

    def again(self, current: Candidate, like: Steps, membership: Array) -> Candidate | None:
        """Seek steps ``like`` these in another outcome; the level's from ``membership``."""
        sample, own = current.fit.sample, like.has_level
        steps = assembly.steps(
            sample, like.terms, membership, given=like.given, with_level=own
        )
        if like.given:
            return current.moved(with_slopes(current.fit, steps))
        starts = [membership.argmax(axis=1)] * (CONSTANT in like.terms)
        return self.refined(current, steps, starts, with_path=not starts)


def _concluded(
    start: Candidate, search: RegimeSearch, bar: Array | None = None, lead: float = 0.0
) -> Candidate | None:
    """Return the search's best, polished unless it is far behind the scores of ``bar``."""
    if not search.found:
        return None
    found = search.best if search.hopeless(bar, lead) else search.conclude()
    return Candidate.of(
        found.fit, start.searched | {search.slopes.varies: search.searched(found)}
    )


def _to_beat(current: Candidate, terms: Collection[str]) -> Array:
    """Return scores as a search for these terms counts them, other partitions given."""
    own = (each for key, each in current.searched.items() if set(key) & set(terms))
    return current.plain_scores - sum(e.optimism + e.charge / len(e.optimism) for e in own)


def _sorted(terms: Terms) -> Terms:
    return tuple(sorted(terms))


def _shares_well(joint: Candidate, apart: Candidate) -> bool:
    """Whether one partition serves as well as several.

    Unless it saves a regime, it is the others crossed, and must lead by its error.
    """
    if joint.further_regimes < apart.further_regimes:
        return joint.score > apart.score - allowance(apart.fit)
    return joint.score - apart.score > gap_error(joint.scores, apart.scores)
