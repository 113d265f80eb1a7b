"""From the tests to a pattern for the level and for each term."""

from __future__ import annotations

from collections.abc import Collection, Mapping

import numpy as np

from .._inputs.encoding import CONSTANT
from .._model import assembly
from .._model.fit import Fit
from .._model.held import settle_from
from .._model.optimiser import settle
from .._select.chooser import Chooser
from .._select.mixes import Mix, Searched, Terms, allowance
from .._select.partitions import gap_error
from .._select.regimes import price, with_slopes
from .._support.typing import Array
from .analysis import Rival
from .blending import lead
from .jumps import Jumps, jumps
from .level import StepsTest
from .records import RegimeTest
from .variation import LEVEL

# Real fields are rougher in some places than in others, which the quick search takes for
# steps. So the full model must score higher with them too, or the evidence is nil.
_NO_GAIN = RegimeTest(0.0, 0.5)


class Level:
    """Its test beside the slopes of ``fit``, and ``mix``, which has any steps found.

    With regions there are two tests, and each is held to half the level.
    """

    def __init__(
        self, fit: Fit, searched: Mapping[Terms, Searched], chooser: Chooser
    ) -> None:
        null, search = Mix.of(fit, searched), StepsTest(fit, chooser.options.seed)
        self._beside = fit.components
        self.jumps: Jumps | None = None
        self.mix, tests = null, [search.result]
        if chooser.regions is not None:
            self.jumps = jumps(null.fit, chooser.regions)
            tests.append(self.jumps.test)
        tests = [each._replace(p=min(len(tests) * each.p, 1.0)) for each in tests]
        self.starts = [search.labels()] if tests[0].p <= LEVEL else []
        del search
        fit.release()
        if tests[0].p <= LEVEL:
            found = null.sought(
                [CONSTANT], lambda mix: _with_steps(mix, self.starts, chooser), null
            )
            paid = price(null.fit.sample, 1)  # the test has allowed for seeking one step
            if found is not None and found.score + paid > null.score:
                self.mix = found
            else:
                tests[0] = _NO_GAIN
        given = chooser.regional(null, CONSTANT) if tests[-1].p <= LEVEL else None
        if given and (
            self.mix is null or given.score > self.mix.score - allowance(null.fit)
        ):
            self.mix = given
        self.test: RegimeTest = min(tests, key=lambda each: each.p)

    @property
    def steps(self) -> bool:
        return self.test.p <= LEVEL

    def onto(self, other: Mix) -> Mix:
        """The same steps, beside other slopes."""
        if other.fit.components == self._beside:
            return self.mix
        for each in (each for each in self.mix.steps if CONSTANT in each.terms):
            fit = with_slopes(other.fit, each, self.mix.coefs[each.name])
            other = Mix.of(settle_from(fit, other.coefs), self.mix.searched)
        return other


def _with_steps(null: Mix, starts: list[Array], chooser: Chooser) -> Mix | None:
    """The path may find more than two levels, and then must lead by a standard error.

    Among two, the score hardly tells a missed border from a hill, and the likelihood does.
    """
    two = chooser.stepped(null, [CONSTANT], starts, rival=null)
    if two is not None and two.hopeless(null):
        return two
    rival, lead = (null, 0) if two is None else (two, 1)
    other = chooser.stepped(null, [CONSTANT], [], with_path=True, rival=rival, lead=lead)
    if two is None or other is None:
        return two or other
    return other if other.score - two.score > gap_error(other.scores, two.scores) else two


def level_again(mix: Mix, chooser: Chooser) -> tuple[Level, Mix]:
    """Once slopes step, a surface's misfit at their borders is no evidence of the level's.

    The level keeps a partition of its own only where regimes' intercepts do not serve.
    """
    sample, bare = mix.fit.sample, mix.moved(mix.fit.without(CONSTANT))
    null = bare.fit
    for each in bare.steps:
        slopes = assembly.steps(
            sample, each.terms, each.membership, given=each.given, with_level=False
        )
        if each.has_level:
            coefs = null.light().posterior.of(each.name).reshape(-1, each.width)
            coefs = coefs @ (np.linalg.pinv(slopes.to_white) @ each.to_white).T
            null = with_slopes(null, slopes, coefs)
    level = Level(
        null.light() if null is bare.fit else settle(null), bare.searched, chooser
    )
    if not level.steps:
        return level, bare
    own = level.onto(bare)
    if CONSTANT in mix.patterns and mix.score > own.score:
        own = mix
    found = [bare] * (null is not bare.fit) + chooser.with_intercepts(
        bare, own.labels(CONSTANT)
    )
    shared = max(found, key=lambda each: each.score, default=own)
    return level, shared if shared.score > own.score - allowance(null) else own


def narrowed(mix: Mix, terms: Collection[str]) -> Mix:
    """With all other terms constant."""
    idle = [each for each in mix.patterns if each not in (CONSTANT, *terms)]
    return mix.moved(mix.fit.without(*idle)) if idle else mix


def with_wanted(
    smooth: Mix, wanted: Mapping[str, str | None], chooser: Chooser, whole: list[Array]
) -> Mix:
    """``smooth`` has every term's surfaces. Those that ``wanted`` lacks become constant."""
    smooth = narrowed(smooth, wanted)
    return chooser.together(smooth, chooser.apart(smooth, wanted, whole), wanted, whole)


def with_level(mix: Mix, pattern: str, starts: list[Array], chooser: Chooser) -> Mix:
    """As the user insists. ``starts`` are those of the level's test."""
    if mix.patterns.get(CONSTANT, "smooth") == pattern:
        return mix
    fit = mix.fit.without(CONSTANT)
    if pattern == "constant":
        fit = fit.using(tuple(each for each in fit.components if each.role != "level"))
    mix = mix.moved(fit)
    if pattern in ("constant", "smooth"):
        return mix
    return chooser.best_for(mix, CONSTANT, pattern, starts)


def rivals_of(chooser: Chooser) -> dict[str, Rival]:
    found = {}
    for term, (best, other) in chooser.rivals.items():
        sample = best.fit.sample
        theirs, own = (each.fit.unit_coefs(each.coefs) for each in (other, best))
        gaps = sample.baseline.scale * (theirs - own)
        gaps = gaps[np.argsort(sample.order), sample.design.encoding.term_spans[term]]
        found[term] = Rival(other.patterns[term], lead(sample.design, best, other), gaps)
    return found
