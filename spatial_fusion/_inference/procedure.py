"""The order in which the patterns are fitted and the tests are made."""

from __future__ import annotations

from collections.abc import Collection
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np

from .._families.base import FLAT
from .._inputs.design import Design
from .._inputs.encoding import CONSTANT
from .._inputs.options import Options
from .._inputs.patterns import PATTERNS, given_patterns
from .._model import assembly
from .._model.components.surfaces import Term
from .._model.even import with_surfaces
from .._model.fit import Fit
from .._model.held import settle_and_prune
from .._model.optimiser import settle
from .._model.predictor import Predictor
from .._model.rule import bends, straightened
from .._model.sample import Sample
from .._regimes.records import Search
from .._select.chooser import Chooser
from .._select.mixes import Mix, allowance
from .._select.partitions import gap_error
from .._select.regimes import regime_coefs, with_regions, with_slopes
from .._select.search import Partition, RegimeSearch
from .._support.lanes import Lanes, Task
from .._support.running import progress_bar
from .._support.shelf import shelf
from .._support.typing import Array
from . import by_term
from .analysis import GIVEN, MIXED, Analysis, Model
from .blending import blended, even_rival
from .budget import spare_memory, steps_at_once
from .kept import KeptPatterns
from .lag import Spillovers
from .over_time import time_tests
from .questions import (
    NO_TEST,
    Reach,
    SurfacesTest,
    own_test,
    regions_tests,
    second_look,
    stepped_down,
)
from .records import RegimeTest
from .resolution import too_fine
from .variation import LEVEL
from .within import compared


class _Run:
    """The steps of one analysis. With ``only``, that pattern alone is kept."""

    def __init__(
        self, sample: Sample, options: Options, only: str | None, bar: Any, lanes: Lanes
    ) -> None:
        self.sample, self.options, self.only, self.bar = sample, options, only, bar
        self.lanes, self.tick = lanes, partial(bar.update, 0)  # a tick moves the clock
        design, self.regions = sample.design, None
        if design.regions is not None:
            self.regions = np.eye(len(design.region_names))[design.regions[sample.order]]
        self.tested = only is None and not design.flaws
        spillovers = Spillovers(sample) if self.tested and sample.spatial else None
        self.kept = KeptPatterns(only, lanes, spillovers)
        self._own_tests: dict[str, RegimeTest] = {}
        self.level: by_term.Level | None = None
        self.even: Task[tuple[Predictor, Array] | None] | None = None
        self.found: dict[str, Any] = {
            "test": tuple(NO_TEST),
            "term_tests": {},
            "regions_test": tuple(NO_TEST),
            "path": Search((), 0),
            "from_path": False,
            "agreement": np.nan,
            "even": None,
            "even_share": 0.0,
        }

    @property
    def varies(self) -> bool:
        return bool(self.found["test"][1] <= LEVEL)

    def say(self, doing: str) -> None:
        self.bar.set_postfix_str(doing, refresh=False)

    def chooser(self) -> Chooser:
        return Chooser(self.options, self.tick, self.regions, self.lanes)

    def keep(self, name: str, fit: Fit, found: Partition | None = None) -> None:
        self.kept.keep(name, fit, found)
        self.bar.update()

    def with_constant(self, fit: Fit) -> None:
        """All that is asked of constant slopes."""
        self.keep("constant", fit)
        if self.tested:
            self.test_all(fit)
        if self.only is None and self.sample.design.encoding.time:
            self.found["comparison"] = compared(fit)
        fit.release()
        if self.regions is not None and self.only in (None, "regions"):
            self.keep("regions", with_regions(fit, self.regions))
            if self.tested:
                self.test_regions(fit)

    def test_all(self, constant: Fit) -> None:
        terms, seed = self.sample.terms, self.options.seed
        self.say("testing the slopes")
        test = SurfacesTest(constant, terms, seed)
        reaches = {term.name: test.reach(term) for term in terms}
        self.found["detectable"] = {n: each.detectable for n, each in reaches.items()}
        self.found["distinct"] = {n: each.distinct for n, each in reaches.items()}
        result = test.result
        del test
        result = second_look(constant, result, seed)
        self.found["test"] = tuple(result)
        self.found["term_tests"] = {term.name: tuple(result) for term in terms}
        if result.p > LEVEL and bends(constant):
            straight = SurfacesTest(settle(straightened(constant)), terms, seed)
            self.found["straight_p"] = straight.result.p

    def test_each(self, others: Mix, names: Collection[str]) -> None:
        """A term that was tested before keeps the larger p."""
        own, terms = self._own_tests, [t for t in self.sample.terms if t.name in names]
        self.say("testing each term")

        def test_one(term: Term) -> tuple[RegimeTest, Reach | None]:
            test = own_test(others, term, self.options.seed)
            # Where slopes vary, the others' variation is no longer noise.
            return test.result, test.reach(term) if self.varies else None

        names = [term.name for term in terms]
        for name, (result, reach) in zip(
            names, self.lanes.map(test_one, terms), strict=True
        ):
            own[name] = max(result, own.get(name, result), key=attrgetter("p"))
            if reach:
                self.found["detectable"][name] = reach.detectable
        adjusted = stepped_down(own, self.found["test"][1])
        self.found["term_tests"] = {name: tuple(each) for name, each in adjusted.items()}
        if self.varies and not any(each.p <= LEVEL for each in own.values()):
            self.found["shared_by"] = tuple(sorted(own, key=lambda name: own[name].p))

    def test_regions(self, constant: Fit) -> None:
        assert self.regions is not None
        overall, own = regions_tests(constant, self.regions, self.options.seed)
        self.found["regions_test"] = tuple(overall)
        self.found["term_regions_tests"] = {n: tuple(each) for n, each in own.items()}

    def _stepping_slopes(self) -> Fit | None:
        """With no intercepts for their regimes, where those are the best slopes."""
        sample, kept = self.sample, self.kept
        if not self.varies or kept.best(["smooth", "regimes"]) != "regimes":
            return None
        smooth, found = kept["smooth"].fit, kept["regimes"].fit
        terms = sample.design.encoding.term_spans
        steps = assembly.steps(sample, terms, found.slopes.membership, with_level=False)
        start = with_slopes(found.using(smooth.components), steps)
        return settle(with_slopes(start, steps, regime_coefs(start.light())))

    def likely_level(self) -> Task[by_term.Level]:
        """Its test beside the best slopes that are known before the search for regimes."""
        fit = self.kept["smooth" if self.varies else "constant"].fit
        return self.lanes.ahead(by_term.Level, fit, {}, self.chooser())

    def test_level(self, likely: Task[by_term.Level]) -> None:
        """Steps in the level must not pass for slopes, so those are tested beside them."""
        self.say("testing the level")
        if (stepping := self._stepping_slopes()) is None:
            self.level = likely.result()
        else:
            likely.drop()
            self.level = by_term.Level(stepping, {}, self.chooser())
        if self.level.steps and self.varies:
            self.test_all(self.beside_level("constant").whole)

    def beside_level(self, name: str) -> Mix:
        mix = self.kept.get(name, self.kept["constant"]).mix
        return self.level.onto(mix) if self.level else mix

    def search(self, guide: Fit) -> None:
        sample = self.sample
        self.say("seeking regimes")
        slopes = assembly.slopes(
            sample, np.ones((sample.n, 1)), sample.family.regime_variance
        )
        search = RegimeSearch(sample, slopes, self.options, self.tick)
        if found := search.run(guide, likely=not self.found["test"][1] > LEVEL):
            self.keep("regimes", found.fit, found)
            self.found["agreement"] = search.agreement
            self.found["from_path"] = found.origin is not None
        self.found["path"] = _in_design_order(search.path_of(found), sample)

    @property
    def _varying(self) -> list[str]:
        """The clearest first."""
        tests = self.found["term_tests"]
        found = [name for name, (_, p) in tests.items() if p <= LEVEL]
        return sorted(found, key=lambda name: -tests[name][0])

    @property
    def _whole(self) -> list[Array]:
        found = self.kept.get("regimes")
        return [] if found is None else [found.fit.slopes.membership.argmax(axis=1)]

    def choose(self, smooth: Mix) -> None:
        """Where one pattern for all terms scores as well, that is the one."""
        chooser, terms = self.chooser(), self._varying
        steps = self.level is not None and self.level.steps
        if not steps and (not terms or len(self.sample.terms) == 1):
            return
        self.say("choosing each term's pattern")
        smooth = by_term.narrowed(smooth, terms)
        mix = chooser.apart(smooth, dict.fromkeys(terms), self._whole)
        surfaces = [term for term in terms if mix.patterns[term] == "smooth"]
        if mix.slopes_step and surfaces:
            # A surface fits steps badly, and another term may have made up for it.
            self.test_each(mix, surfaces)
            idle = [term for term in surfaces if term not in self._varying]
            chooser.rivals = {t: r for t, r in chooser.rivals.items() if t not in idle}
            terms = [term for term in terms if term not in idle]
            smooth, mix = (by_term.narrowed(each, terms) for each in (smooth, mix))
        mix = chooser.together(smooth, mix, dict.fromkeys(terms), self._whole)
        if self.level and mix.slopes_step and (steps or self.regions is not None):
            self.level, mix = by_term.level_again(mix, chooser)
        if len(terms) == len(self.sample.terms) and (whole := self._as_good(mix)):
            self.found["picked"] = whole
            return
        self.kept.keep_mix(MIXED, mix)
        self.found |= {"picked": MIXED, "rivals": by_term.rivals_of(chooser)}

    def _as_good(self, mix: Mix) -> str | None:
        """The best pattern for all terms, if the mix is no gain on it."""
        names = [*PATTERNS[1:]]
        if CONSTANT in mix.patterns:  # only regimes' own intercepts can stand for steps
            own = self.sample.design.encoding.regime_constant
            names = [name for name in names if own and name != "smooth"]
        if (best := self.kept.best(names)) is None:
            return None
        leeway = allowance(mix.fit) * ({best} == set(mix.patterns.values()))
        if self.kept[best].fit.count - 1 > mix.further_regimes:  # partitions crossed
            leeway = -gap_error(self.kept[best].scores, mix.scores)
        return best if self.kept[best].score > mix.score - leeway else None

    def insist(self, smooth: Mix, given: dict[str, str]) -> None:
        chooser, wanted = self.chooser(), {**dict.fromkeys(self._varying), **given}
        if level := wanted.pop(CONSTANT, None):
            starts = [] if self.level is None else self.level.starts
            smooth = by_term.with_level(smooth, level, starts, chooser)
        wanted = {term: kind for term, kind in wanted.items() if kind != "constant"}
        if "smooth" in wanted.values() and "smooth" not in self.kept:
            raise ValueError(
                "No term can be smooth, since w has no piece large enough for a surface. "
                "Leave it out of pattern."
            )
        self.kept.keep_mix(GIVEN, by_term.with_wanted(smooth, wanted, chooser, self._whole))

    def conclude(self) -> Analysis:
        if self.level:
            self.found |= {"level_test": tuple(self.level.test), "jumps": self.level.jumps}
        sample, kept = self.sample, self.kept
        found = Analysis(
            kept.estimates(),
            {self.only or "constant": 1.0},
            sample.baseline.coefs,
            sample.baseline.variance < FLAT,
            unsettled=kept.unsettled(),
            agreements=kept.agreements,
            **self.found,
        )
        if self.only:
            return found
        # Tests are made beside the chosen slopes, whose variation could pass for more.
        chosen, (best, spillovers) = kept[found.chosen].fit, kept.described(found.chosen)
        changes = (
            time_tests(chosen, self.options.seed) if sample.spatial and self.tested else {}
        )
        found = replace(
            found,
            too_fine=too_fine(sample, best, found.chosen),
            time_tests={name: (test.statistic, test.p) for name, test in changes.items()},
            spillover_tests=spillovers,
        )
        even = self.even.result() if self.even else None
        return blended(found, kept, even, self.tick)


def analyse(
    design: Design, model: Model, options: Options, *, only: str | None = None
) -> Analysis:
    """With ``only``, just what that pattern needs is fitted, and nothing is tested."""
    given = {}
    if only is None and isinstance(model.pattern, dict):
        given = given_patterns(design, model.pattern, model.errors == "spatial")
    with ExitStack() as stack:
        steps = 5 + (design.regions is not None)
        bar = stack.enter_context(progress_bar(steps, "Fitting", options.progress))
        sample = (guide := model.start(design)).sample
        lanes = stack.enter_context(Lanes(steps_at_once(sample, options) - 1))
        stack.enter_context(shelf(spare_memory(sample, options)))
        run = _Run(sample, options, only, bar, lanes)
        run.say("constant slopes")
        bar.update()
        guide = settle_and_prune(guide, run.tick)
        constant = lanes.now(run.with_constant, guide.shared())
        guide.release()
        if only in (None, "smooth", "regimes") and (
            added := assembly.surfaces(sample, sample.terms)
        ):
            run.say("smooth slopes")
            guide = with_surfaces(guide, added, run.tick)
            run.keep("smooth", guide)
        constant.result()
        level = run.likely_level() if run.tested and sample.has_fields else None
        if only in (None, "regimes"):
            run.search(guide)
        guide.release()
        if not np.isnan(run.found["test"][1]):
            run.even = lanes.ahead(even_rival, run.kept["smooth"].mix, run.tick)
        if level is not None:
            run.test_level(level)
        if run.tested or given:
            smooth = run.beside_level("smooth")
        if run.tested and len(sample.terms) > 1 and "smooth" in run.kept:
            run.test_each(smooth, design.encoding.term_spans)
        if run.tested:
            run.choose(smooth)
        if given:
            run.insist(smooth, given)
        bar.update()
        return run.conclude()


def _in_design_order(path: Search, sample: Sample) -> Search:
    back, base = np.argsort(sample.order), sample.baseline.coefs[: sample.p]
    points = tuple(
        replace(
            point, labels=point.labels[back], coefs=base + point.coefs @ sample.to_white
        )
        for point in path.points
    )
    return Search(points, path.selected)
