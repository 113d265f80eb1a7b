"""From the tests to a pattern for the level and for each term."""

from __future__ import annotations

from collections.abc import Collection, Mapping

from .._data.encoding import CONSTANT
from .._model import assembly
from .._model.fit import Fit
from .._model.held import optimise_from, optimise_noise
from .._model.optimiser import optimise
from .._model.skewed import left_out_heights, skewed
from .._search.patterns.candidate import Candidate, Searched, Terms, allowance
from .._search.patterns.chooser import Chooser
from .._search.patterns.partitions import gap_error
from .._search.patterns.regimes import price, regime_coefs, with_slopes
from .._support.typing import Array
from .tests.jumps import Jumps, jumps
from .tests.level import StepsTest
from .tests.records import RegimeTest
from .tests.variation import LEVEL


class Level:
    """The test for steps in the level beside the slopes of ``fit``, and any steps found.

    Real fields are rougher in some places than in others, which the quick search takes for
    steps. So its gain counts only if the full model scores higher with steps too. Otherwise
    the statistic is zero, which every outcome reaches, and p is 1.

    With regions there are two tests, and each is held to half the level.
    """

    def __init__(
        self, fit: Fit, searched: Mapping[Terms, Searched], chooser: Chooser
    ) -> None:
        null, search = Candidate.of(fit, searched), StepsTest(fit, chooser.options.seed)
        self._beside = fit.components
        self.jumps: Jumps | None = None
        self.found, tests = null, [search.result]
        if chooser.regions is not None:
            self.jumps = jumps(null.fit, chooser.regions)
            tests.append(self.jumps.test)
        tests = [each._replace(p=min(len(tests) * each.p, 1.0)) for each in tests]
        self.starts = [search.labels()] if tests[0].p <= LEVEL else []
        del search
        fit.release()
        if tests[0].p <= LEVEL:
            found = null.sought(
                [CONSTANT], lambda current: _with_steps(current, self.starts, chooser), null
            )
            if found is not None and _steps_stand(found, null):
                self.found = found
            else:
                tests[0] = RegimeTest(0.0, 1.0)
        given = chooser.regional(null, CONSTANT) if tests[-1].p <= LEVEL else None
        if given and (
            self.found is null or given.score > self.found.score - allowance(null.fit)
        ):
            self.found = given
        self.test: RegimeTest = min(tests, key=lambda each: each.p)

    @property
    def steps(self) -> bool:
        return self.test.p <= LEVEL

    def onto(self, other: Candidate) -> Candidate:
        """Add any steps that were found to another candidate."""
        if not self.steps:
            return other
        if other.fit.components == self._beside:
            return self.found
        for each in (each for each in self.found.steps if CONSTANT in each.terms):
            fit = with_slopes(other.fit, each, self.found.coefs[each.name])
            other = Candidate.of(optimise_from(fit, other.coefs), self.found.searched)
        return other


def _steps_stand(found: Candidate, null: Candidate) -> bool:
    """Whether steps score higher than a smooth level, be it skewed or not.

    The peaks of a skewed level are rough, and steps would gain by drawing rings round them.
    Steps in a level that is skewed as well must lead by a standard error.
    """
    paid = price(null.fit.sample, 1)  # the test has allowed for seeking one step
    if found.score + paid <= null.score:
        return False
    heights = left_out_heights(null.whole)

    def with_skew(each: Candidate) -> Candidate:
        fit = optimise_noise(skewed(each.fit, heights), each.coefs)
        return Candidate.of(fit, each.searched)

    if found.score + paid > (rival := with_skew(null)).score:
        return True
    both = with_skew(found)
    return both.score - rival.score > gap_error(both.scores, rival.scores)


def _with_steps(null: Candidate, starts: list[Array], chooser: Chooser) -> Candidate | None:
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


def without_intercepts(regimes: Candidate, smooth: Candidate) -> Fit:
    """Fit these regimes with no intercepts of their own, to test the level beside them."""
    sample, found = regimes.fit.sample, regimes.fit
    terms = sample.design.encoding.term_spans
    steps = assembly.steps(sample, terms, found.slopes.membership, with_level=False)
    start = with_slopes(found.using(smooth.fit.components), steps)
    return optimise(with_slopes(start, steps, regime_coefs(start.light())))


def as_good(found: Candidate, whole: Mapping[str, Candidate]) -> Candidate | None:
    """Return the best pattern for all terms at once, if ``found`` is no gain on it."""
    if CONSTANT in found.patterns:  # only regimes' own intercepts can stand for steps
        own = found.fit.sample.design.encoding.regime_constant
        whole = {name: each for name, each in whole.items() if own and name != "smooth"}
    if (best := max(whole.values(), key=lambda each: each.score, default=None)) is None:
        return None
    leeway = allowance(found.fit) * ({best.pattern} == set(found.patterns.values()))
    if best.fit.count - 1 > found.further_regimes:  # partitions crossed
        leeway = -gap_error(best.scores, found.scores)
    return best if best.score > found.score - leeway else None


def narrowed(current: Candidate, terms: Collection[str]) -> Candidate:
    """Make all other terms constant."""
    idle = [each for each in current.patterns if each not in (CONSTANT, *terms)]
    return current.moved(current.fit.without(*idle)) if idle else current


def with_level(
    current: Candidate, pattern: str, starts: list[Array], chooser: Chooser
) -> Candidate:
    """Give the level the pattern that the user insists on, from its test's ``starts``."""
    if current.patterns.get(CONSTANT, "smooth") == pattern:
        return current
    fit = current.fit.without(CONSTANT)
    if pattern == "constant":
        fit = fit.using(tuple(each for each in fit.components if each.role != "level"))
    current = current.moved(fit)
    if pattern in ("constant", "smooth"):
        return current
    return chooser.best_for(current, CONSTANT, pattern, starts)
