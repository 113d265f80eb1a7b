"""The procedure behind a spatial fit: which patterns are fitted, tested and chosen.

1. Fit constant slopes, and test them against surfaces.
2. If that test rejects, fit surfaces and search for regimes.
3. Test the level for steps, beside the best slopes.
4. Test each term, and give each that varies the pattern with the best score. Regimes in
   small pieces must also beat fine surfaces.
5. Weigh the patterns for prediction.

Each step asks for those that it needs, so a result costs only its own steps. A step reads
nothing but other steps' results, so the order of asking changes none of them.
"""

from __future__ import annotations

from dataclasses import fields, replace

import numpy as np

from .._data.design import Design
from .._data.encoding import CONSTANT
from .._data.options import Options
from .._data.patterns import PATTERNS, given_patterns
from .._model import assembly
from .._model.estimate import Estimate
from .._model.even import with_surfaces
from .._model.families.base import FLAT
from .._model.held import optimise_and_prune
from .._model.rule import straightened
from .._search.path.records import Search
from .._search.patterns.candidate import Candidate
from .._search.patterns.chooser import Chooser
from .._search.patterns.fine_surfaces import with_fine_surfaces
from .._search.patterns.members import search_for
from .._search.patterns.own_regimes import along_the_level, with_own_regimes
from .._search.patterns.regimes import with_regions
from .._search.patterns.search import Found
from .._support.typing import Array
from . import blending, by_term
from .analysis import Analysis, Blend, Model
from .budget import spare_memory
from .lag import spillover_tests
from .over_time import time_tests
from .quantities.within import Comparison, compared
from .steps import Work, step
from .tests import slopes
from .tests.jumps import Jumps
from .tests.parts import part_tests
from .tests.records import NO_TEST, RegimeTest
from .tests.variation import LEVEL


class Procedure(Analysis):
    """An analysis whose results are computed on demand."""

    def __init__(
        self,
        design: Design,
        model: Model,
        options: Options,
        unscaled: Procedure | None = None,
    ) -> None:
        """``unscaled`` is the same on the outcome's own scale, if this is on another."""
        self._given, self._unscaled = {}, unscaled
        if isinstance(model.pattern, dict):
            self._given = given_patterns(design, model.pattern, model.errors == "spatial")
        self._start, self._options = model.start(design), options
        self._sample = sample = self._start.sample
        sample.cache.make_room(spare_memory(sample, options))
        self.work, self._tested = Work(sample, options), not design.flaws
        self.baseline = sample.plain
        self.separated = sample.baseline.variance < FLAT
        self._membership = None  # of any regions given
        if design.regions is not None:
            names = design.region_names
            self._membership = np.eye(len(names))[design.regions[sample.order]]

    def finished(self) -> Analysis:
        """Run every step that is left, and return the results as a plain record."""
        with self.work.running():
            return Analysis(**{f.name: getattr(self, f.name) for f in fields(Analysis)})

    def _chooser(self) -> Chooser:
        return Chooser(self._options, self.work.tick, self._membership)

    # One pattern for all terms.

    @step
    def _constant(self) -> Candidate:
        return Candidate.of(optimise_and_prune(self._start.light(), self.work.tick))

    def left_out(self, pattern: str) -> tuple[Array, Array]:
        """Return the units' scores and the rows' predictions, each from the others.

        They are in the design's order. The scores are of the outcome itself on any scale.
        """
        sample, found = self._sample, getattr(self, f"_{pattern}")
        predicted = np.full(sample.design.n, np.nan)
        predicted[sample.positions] = (
            sample.family.y - sample.baseline.scale * found.left_out
        )
        scores = found.scores[np.argsort(sample.order)] + sample.design.log_jacobians
        return scores, predicted

    @property
    def seems_to_vary(self) -> bool:
        """Whether the first test rejects, before any steps in the level are sought."""
        return bool(self._first_test.test.p <= LEVEL)

    @step
    def _smooth(self) -> Candidate | None:
        fit = self._constant.fit
        if any(whole.is_many for whole in self._sample.shrunk.values()):
            fit = replace(fit.light(), sample=self._sample.focused(self._first_test.focus))
        if not (surfaces := assembly.surfaces(fit.sample, fit.sample.terms)):
            return None
        return Candidate.of(with_surfaces(fit, surfaces, self.work.tick))

    @step
    def _search(self) -> Found:
        sample = (guide := self._smooth or self._constant).fit.sample
        one = assembly.all_terms(sample, np.ones((sample.n, 1)))
        return search_for(sample, one, self._options, self.work.tick).run(guide.whole)

    @property
    def _regimes(self) -> Candidate | None:
        return self._search.candidate

    @step
    def _regions(self) -> Candidate | None:
        if self._membership is None:
            return None
        return Candidate.of(with_regions(self._constant.fit, self._membership))

    @step
    def constant(self) -> Estimate:
        return self._constant.estimate()

    @step
    def smooth(self) -> Estimate | None:
        return self._smooth.estimate() if self._smooth else None

    @step
    def regimes(self) -> Estimate | None:
        return self._regimes.estimate() if self._regimes else None

    @step
    def regions(self) -> Estimate | None:
        return self._regions.estimate() if self._regions else None

    @step
    def path(self) -> Search:
        return self._search.path

    @step
    def from_path(self) -> bool:
        return self._search.from_path

    # Do the slopes vary, and does the level step?

    @step
    def _first_test(self) -> slopes.Outcome:
        if not self._tested:
            return slopes.Outcome(NO_TEST, {})
        return slopes.any_varies(self._constant.whole, self._options.seed)

    @step
    def _level(self) -> by_term.Level | None:
        """The level is tested beside the best slopes, whose misfit could pass for steps."""
        if not (self._tested and self._sample.has_fields):
            return None
        fit = self._constant.whole
        if self.seems_to_vary:
            assert self._smooth is not None
            fit = self._smooth.whole
            if self._regimes and self._regimes.score > self._smooth.score:
                fit = by_term.without_intercepts(self._regimes, self._smooth)
        return by_term.Level(fit, {}, self._chooser())

    def _beside_level(self, candidate: Candidate) -> Candidate:
        return self._level.onto(candidate) if self._level else candidate

    @step
    def _overall(self) -> slopes.Outcome:
        """Steps in the level must not pass for slopes, so those are tested beside them."""
        if self.seems_to_vary and self._level and self._level.steps:
            null = self._beside_level(self._constant)
            return slopes.any_varies(null.whole, self._options.seed)
        return self._first_test

    @step
    def _free(self) -> Candidate:
        """Every term has its surfaces, and the level any steps."""
        return self._beside_level(self._smooth or self._constant)

    def _each_beside(
        self, others: Candidate, names: list[str]
    ) -> dict[str, slopes.Outcome]:
        terms = [term for term in self._sample.terms if term.name in names]
        return slopes.terms_vary(others, terms, self._overall.alone, self._options.seed)

    @step
    def _beside_surfaces(self) -> dict[str, slopes.Outcome]:
        """Each term's test, before any adjustment. If some vary, the others are free to."""
        names, overall = [t.name for t in self._sample.terms if self._tested], self._overall
        if len(names) < 2 or np.isnan(self.test.p):
            return dict.fromkeys(names, overall)
        if not self.varies:
            return {name: overall._replace(test=overall.alone[name]) for name in names}
        return self._each_beside(self._free, names)

    @step
    def _apart(self) -> Candidate:
        """Each term that those tests name has its best pattern, and its own partition."""
        wanted = dict.fromkeys(self._named_by(self._beside_surfaces))
        start = by_term.narrowed(self._free, wanted)
        return self._chooser().apart(start, wanted, self._labels)

    @step
    def _own(self) -> dict[str, slopes.Outcome]:
        """A surface fits steps badly, and another term's surface may have made up for it.

        So a smooth term must also vary beside the others' steps.
        """
        first = self._beside_surfaces
        if not self.varies or len(self._named_by(first)) < 2 or not self._apart.slopes_step:
            return first
        names = [term for term, kind in self._apart.patterns.items() if kind == "smooth"]
        again = self._each_beside(self._apart, names)
        return first | {
            n: each for n, each in again.items() if each.test.p > first[n].test.p
        }

    def _adjusted(self, own: dict[str, slopes.Outcome]) -> dict[str, RegimeTest]:
        return slopes.stepped_down({n: each.test for n, each in own.items()}, self.test.p)

    def _named_by(self, own: dict[str, slopes.Outcome]) -> list[str]:
        """The terms whose tests reject, with the clearest first."""
        tests = self._adjusted(own)
        found = [name for name, test in tests.items() if test.p <= LEVEL]
        return sorted(found, key=lambda name: -tests[name].statistic)

    @step
    def test(self) -> RegimeTest:
        return self._overall.test

    @step
    def term_tests(self) -> dict[str, RegimeTest]:
        return self._adjusted(self._own)

    @step
    def shared_by(self) -> tuple[str, ...]:
        if not self.varies or any(each.test.p <= LEVEL for each in self._own.values()):
            return ()
        return tuple(sorted(self._own, key=lambda name: self._own[name].test.p))

    @step
    def detectable(self) -> dict[str, float]:
        """Where slopes vary, a term's own test says: the others' variation is no noise."""
        return {name: each.detectable[name] for name, each in self._own.items()}

    @step
    def _straight(self) -> Candidate | None:
        """The chosen fit with no curves, where it has some and its slopes are constant."""
        fit = straightened(self._choice.fit)
        if not self.test.p > LEVEL or fit.components == self._choice.fit.components:
            return None
        return self._choice.moved(fit)

    @step
    def straight_p(self) -> float:
        if not (self.chosen.bends and self._straight):
            return np.nan
        null = self._straight.whole
        return slopes.SurfacesTest(null, self._sample.terms, self._options.seed).result.p

    @step
    def unscaled_p(self) -> float:
        if self._unscaled is None or self.varies:
            return np.nan
        return self._unscaled._first_test.test.p

    @step
    def level_test(self) -> RegimeTest:
        return self._level.test if self._level else NO_TEST

    @step
    def jumps(self) -> Jumps | None:
        return self._level.jumps if self._level else None

    @step
    def _regions_tests(self) -> tuple[RegimeTest, dict[str, RegimeTest]]:
        if self._membership is None or not self._tested:
            return NO_TEST, {}
        null, seed = self._constant.fit, self._options.seed
        return slopes.regions_tests(null, self._membership, seed)

    @step
    def regions_test(self) -> RegimeTest:
        return self._regions_tests[0]

    @step
    def term_regions_tests(self) -> dict[str, RegimeTest]:
        return self._regions_tests[1]

    # Each term's own pattern.

    @property
    def _varying(self) -> list[str]:
        return self._named_by(self._own) if self.varies else []

    @property
    def _labels(self) -> list[Array]:
        """Those of any regimes for all terms at once, from which searches also start."""
        found = self._regimes
        return [found.fit.slopes.membership.argmax(axis=1)] if found else []

    @property
    def _whole(self) -> dict[str, Candidate]:
        """The varying patterns for all terms at once."""
        found = {name: getattr(self, f"_{name}") for name in PATTERNS[1:]}
        return {name: each for name, each in found.items() if each}

    @step
    def _choice(self) -> Candidate:
        terms, count = self._varying, len(self._sample.terms)
        if not terms:
            return self._beside_level(self._constant)
        free, apart = (by_term.narrowed(each, terms) for each in (self._free, self._apart))
        found = self._chooser().together(free, apart, dict.fromkeys(terms), self._labels)
        whole = by_term.as_good(found, self._whole) if len(terms) == count else None
        found = whole or along_the_level(found)
        found = with_own_regimes(found, level_steps=self.level_test.p <= LEVEL)
        return with_fine_surfaces(found, self._free)

    @step
    def chosen(self) -> Estimate:
        choice = self._choice
        if choice is getattr(self, f"_{choice.pattern}"):
            return getattr(self, choice.pattern)
        return choice.estimate()

    @step
    def insisted(self) -> Estimate | None:
        if not self._given:
            return None
        wanted: dict[str, str | None] = {**dict.fromkeys(self._varying), **self._given}
        chooser, start = self._chooser(), self._free
        if level := wanted.pop(CONSTANT, None):
            starts = self._level.starts if self._level else []
            start = by_term.with_level(start, level, starts, chooser)
        if "smooth" in wanted.values() and self._smooth is None:
            raise ValueError(
                "No term can be smooth, since w has no piece large enough for a surface. "
                "Leave it out of pattern."
            )
        wanted = {term: kind for term, kind in wanted.items() if kind != "constant"}
        labels = self._labels if {None, "regimes"} & {*wanted.values()} else []
        start = by_term.narrowed(start, wanted)
        apart = chooser.apart(start, wanted, labels)
        return chooser.together(start, apart, wanted, labels).estimate()

    # Tests beside the chosen slopes, whose variation could pass for what they seek.

    @step
    def time_tests(self) -> dict[str, RegimeTest]:
        if not (self._tested and self._sample.spatial):
            return {}
        return time_tests(self._choice.fit, self._options.seed)

    @step
    def part_tests(self) -> dict[str, RegimeTest]:
        """A part's slope varies only if its composition's does."""
        found, wholes = (
            dict[str, RegimeTest](),
            self._sample.design.encoding.term_compositions,
        )
        for term in (term for term in self._sample.terms if term.name in wholes):
            if not np.isnan(least := self.term_tests.get(term.name, NO_TEST).p):
                own = part_tests(self._choice, term, self._options.seed).items()
                found |= {name: each._replace(p=max(each.p, least)) for name, each in own}
        return found

    @step
    def spillovers(self) -> dict[str, tuple[float, float]]:
        tested = self._tested and self._sample.spatial
        return spillover_tests(self._choice.whole) if tested else {}

    @step
    def comparison(self) -> Comparison | None:
        is_panel = self._sample.design.encoding.time
        return compared(self._constant.whole) if is_panel else None

    # Prediction.

    @step
    def weights(self) -> dict[str, float]:
        """Regimes are not sought unless the slopes vary."""
        names = [name for name in PATTERNS if self.varies or name != "regimes"]
        found = {name: each for name in names if (each := self._candidate(name))}
        return blending.pattern_weights(found, self._choice, self.test.p)

    def _candidate(self, name: str) -> Candidate | None:
        return self._choice if name == self._choice.pattern else getattr(self, f"_{name}")

    @step
    def blend(self) -> Blend:
        weighted = [(name, weight) for name, weight in self.weights.items() if weight]
        found = tuple((self.blend_of(self.candidate(n))[0][0], w) for n, w in weighted)
        if self._straight:
            found = blending.with_straight(found, self._straight, self._choice)
        if self._smooth and not np.isnan(self.test.p):
            found = blending.with_even(found, self._smooth, self._choice, self.work.tick)
        return found
