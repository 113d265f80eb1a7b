"""Choosing each term's pattern in turn, with the other terms' held."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np

from .._inputs.encoding import CONSTANT
from .._inputs.options import Options
from .._model import assembly
from .._model.components.steps import Steps
from .._model.fit import Fit
from .._support.lanes import Lanes, Task
from .._support.typing import Array
from .mixes import Mix, Searched, Terms, allowance
from .partitions import agreement, gap_error
from .regimes import price, with_slopes
from .search import RegimeSearch

_MOST_VISITS = 3  # to each term, on average. Gains have all but ended by then
_ALIKE = 0.3  # the adjusted Rand index from which two partitions may be one


@dataclass
class Chooser:
    """``regions`` is the membership of any that were given.

    ``rivals`` collects, for each term, the mixes with its best and its next pattern.
    """

    options: Options
    tick: Callable[[], object]
    regions: Array | None = None
    lanes: Lanes = field(default_factory=Lanes)
    rivals: dict[str, tuple[Mix, Mix]] = field(default_factory=dict)

    def refined(
        self, mix: Mix, steps: Steps, starts: Iterable[Array], *, with_path: bool = False
    ) -> Mix | None:
        """With a searched partition for these steps, if any survives."""

        def search(start: Mix) -> Mix | None:
            found = self._search(start.whole, steps, starts, with_path=with_path)
            return _concluded(start, found)

        return mix.sought(steps.terms, search, None)

    def _search(
        self, fit: Fit, steps: Steps, starts: Iterable[Array], *, with_path: bool
    ) -> RegimeSearch:
        options = self.options
        if CONSTANT in steps.terms:
            options = replace(options, n_regimes=None)
        search = RegimeSearch(fit.sample, steps, options, self.tick)
        search.collect(fit.shared(), starts, with_path=with_path)
        return search

    def stepped(
        self,
        mix: Mix,
        terms: Collection[str],
        starts: Iterable[Array],
        *,
        with_path: bool = False,
        rival: Mix | None = None,
        lead: float = 0.0,
    ) -> Mix | None:
        """With one partition for these terms, to ``lead`` any rival by so many errors.

        Regimes that are sought with their own intercepts split to follow the errors. So
        they get them only afterwards, and only where that scores higher.
        """
        sample, one = mix.fit.sample, np.ones((mix.fit.sample.n, 1))
        bare, full = (
            assembly.steps(sample, terms, one, with_level=k) for k in (False, True)
        )

        def search(start: Mix) -> Mix | None:
            bar = None
            if rival is not None:  # by way of the start, whose shapes are held alike
                bar = _to_beat(start, terms) + rival.scores - mix.scores
                bar -= (rival.charge - mix.charge) / len(bar)
            found = self._search(start.whole, bare, starts, with_path=with_path)
            if full.width > bare.width and not found.hopeless(bar, lead):
                best = found.best
                other = self._search(best.fit, full, [best.labels], with_path=False)
                if other.found and other.best.score > best.score + allowance(best.fit):
                    found = other
            return _concluded(start, found, bar, lead)

        return mix.sought(terms, search, rival)

    def regional(self, mix: Mix, term: str) -> Mix | None:
        """With the given regions for this term too."""
        if self.regions is None:
            return None
        others = [
            t for t, kind in mix.patterns.items() if kind == "regions" and t != CONSTANT
        ]
        terms = [term] if term == CONSTANT else [term, *others]
        steps = assembly.steps(mix.fit.sample, terms, self.regions, given=True)
        return mix.moved(with_slopes(mix.fit, steps))

    def best_for(self, mix: Mix, term: str, wanted: str | None, starts: list[Array]) -> Mix:
        return self._best(term, self._tried(mix, term, wanted, starts))

    def _tried(
        self, mix: Mix, term: str, wanted: str | None, starts: list[Array]
    ) -> list[Mix]:
        """``mix`` has this term smooth. Any ``wanted`` pattern is the only one tried."""
        rival = None if wanted else mix
        ways = {
            "smooth": lambda: mix,
            "regimes": lambda: self.stepped(
                mix, [term], starts, with_path=True, rival=rival
            ),
            "regions": lambda: self.regional(mix, term),
        }
        tried = (way() for name, way in ways.items() if wanted in (None, name))
        return sorted(filter(None, tried), key=lambda each: -each.score)

    def _best(self, term: str, found: list[Mix]) -> Mix:
        if not found:
            raise ValueError(
                f"{term!r} has no fit in regimes, since no partition has min_size fitted "
                "units in every regime and lasts. Leave it out of pattern."
            )
        if len(found) > 1:
            self.rivals[term] = found[0], found[1]
        return found[0]

    def apart(self, mix: Mix, wanted: Mapping[str, str | None], whole: list[Array]) -> Mix:
        """From surfaces for these terms. ``whole`` holds any labels found for all terms."""
        return self._revisited(self._in_turn(mix, wanted, whole), wanted)

    def together(
        self, smooth: Mix, mix: Mix, wanted: Mapping[str, str | None], whole: list[Array]
    ) -> Mix:
        """``mix`` is what ``apart`` made of ``smooth``. Now terms may share a partition."""
        free = [term for term, pattern in wanted.items() if pattern in (None, "regimes")]
        mix = self._shared(mix)
        if len(free) > 1 and tuple(sorted(free)) not in map(_sorted, mix.searched):
            # Differences too faint for a partition of their own may still share one.
            start = smooth if len(free) == len(wanted) else mix
            joint = self.stepped(start, free, whole, rival=mix)
            if joint is not None and _shares_well(joint, mix):
                changed = [term for term in free if mix.patterns[term] != "regimes"]
                self.rivals |= dict.fromkeys(changed, (joint, mix))
                return joint
        return mix

    def _in_turn(
        self, mix: Mix, wanted: Mapping[str, str | None], whole: list[Array]
    ) -> Mix:
        """Later terms are tried ahead, which serves for as long as the mix stays."""
        tasks = dict[str, Task[list[Mix]]]()
        for k, term in enumerate(terms := [*wanted]):
            if not tasks:
                first = Task(self._tried, mix, term, wanted[term], whole)
                tasks = {term: first} | {
                    later: self.lanes.ahead(self._tried, mix, later, wanted[later], whole)
                    for later in terms[k + 1 :]
                }
            before, mix = mix, self._best(term, tasks.pop(term).result())
            while tasks and mix is not before:
                tasks.popitem()[1].drop()
        return mix

    def _revisited(self, mix: Mix, wanted: Mapping[str, str | None]) -> Mix:
        """Earlier partitions were sought while later ones' steps were still noise.

        So each is sought again, for as long as another has gained a regime's price since.
        """
        terms = [CONSTANT] * ((CONSTANT,) in mix.searched) + [*wanted]
        stepping = [k for k, term in enumerate(terms) if mix.patterns[term] != "smooth"]
        waiting = terms[: max(stepping, default=0)]
        for _ in range(_MOST_VISITS * len(terms)):
            if not waiting:
                break
            term, before = waiting.pop(0), mix
            if (term,) in mix.searched:
                steps = next(each for each in mix.steps if term in each.terms)
                found = self.refined(mix, steps, [mix.labels(term)], with_path=True)
                mix = found if found and found.score > mix.score else mix
            elif mix.patterns[term] == "smooth" and wanted[term] is None:
                mix = self.best_for(mix, term, None, [])
            if mix.score > before.score + price(mix.fit.sample, 1):
                waiting += [each for each in terms if each not in (term, *waiting)]
        return mix

    def _shared(self, mix: Mix) -> Mix:
        for first, second in combinations(
            (t for t in mix.searched if CONSTANT not in t), 2
        ):
            labels = [mix.labels(terms[0]) for terms in (first, second)]
            if agreement(*labels) > _ALIKE:
                crossed = labels[0] * (labels[1].max() + 1) + labels[1]
                joint = self.stepped(mix, first + second, [crossed], rival=mix)
                if joint is not None and _shares_well(joint, mix):
                    return self._shared(joint)
        return mix

    def with_intercepts(self, mix: Mix, labels: Array) -> list[Mix]:
        """Each searched partition that is like the level's labels, made to serve both."""
        sample, found = mix.fit.sample, []
        for each in (each for each in mix.steps if not each.given):
            steps = assembly.steps(sample, each.terms, each.membership)
            if steps.has_level and agreement(mix.labels(each.terms[0]), labels) > _ALIKE:
                found.append(self.refined(mix, steps, [labels]))
        return list(filter(None, found))

    def again(self, mix: Mix, like: Steps, membership: Array) -> Mix | None:
        """For another outcome. The level's search starts from ``membership``."""
        sample, own = mix.fit.sample, like.has_level
        steps = assembly.steps(
            sample, like.terms, membership, given=like.given, with_level=own
        )
        if like.given:
            return mix.moved(with_slopes(mix.fit, steps))
        starts = [membership.argmax(axis=1)] * (CONSTANT in like.terms)
        return self.refined(mix, steps, starts, with_path=not starts)


def _concluded(
    start: Mix, search: RegimeSearch, bar: Array | None = None, lead: float = 0.0
) -> Mix | None:
    """What is far behind the scores of ``bar`` is not polished."""
    if not search.found:
        return None
    found = search.best if search.hopeless(bar, lead) else search.conclude()
    own = Searched(found.fit.unit_scores() - found.scores, found.charge, search.agreement)
    return Mix.of(found.fit, start.searched | {search.slopes.varies: own})


def _to_beat(mix: Mix, terms: Collection[str]) -> Array:
    """Its scores as a search for these terms counts them, with other partitions given."""
    own = (each for key, each in mix.searched.items() if set(key) & set(terms))
    return mix.plain_scores - sum(e.flattery + e.charge / len(e.flattery) for e in own)


def _sorted(terms: Terms) -> Terms:
    return tuple(sorted(terms))


def _shares_well(joint: Mix, apart: Mix) -> bool:
    """Unless it saves a regime, it is partitions crossed, and must lead by its error."""
    if joint.further_regimes < apart.further_regimes:
        return joint.score > apart.score - allowance(apart.fit)
    return joint.score - apart.score > gap_error(joint.scores, apart.scores)
