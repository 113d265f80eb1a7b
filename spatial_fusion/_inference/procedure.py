"""The order in which the patterns are fitted and the tests are made."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np
from scipy.special import expit

from .._families.base import FLAT
from .._inputs.design import Design
from .._inputs.encoding import CONSTANT
from .._inputs.options import Options
from .._inputs.patterns import PATTERNS, given_patterns
from .._model import assembly
from .._model.estimate import Estimate, estimate, predictor_of
from .._model.even import evened, with_surfaces
from .._model.fit import Fit
from .._model.held import settle_from_afar, settle_noise
from .._model.optimiser import settle
from .._model.rule import pruned, straightened
from .._model.sample import Sample
from .._regimes.records import Point, Search
from .._select.mixes import PER_VARIANCE, Chooser, Mix, allowance
from .._select.partitions import gap_error
from .._select.regimes import regime_coefs, with_regions, with_slopes
from .._select.search import RegimeSearch
from .._support.running import progress_bar
from .._support.typing import Array
from . import by_term
from .analysis import GIVEN, MIXED, Analysis, Model
from .blending import pattern_weights, stacked_share, tempered_lead
from .lag import spillover_tests
from .over_time import time_tests
from .questions import (
    NO_TEST,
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
        self, sample: Sample, options: Options, only: str | None, bar: Any
    ) -> None:
        self.sample, self.options, self.only, self.bar = sample, options, only, bar
        self.tick = partial(bar.update, 0)  # moves the clock
        design, self.regions = sample.design, None
        if design.regions is not None:
            self.regions = np.eye(len(design.region_names))[design.regions[sample.order]]
        self.fits: dict[str, Fit] = {}
        self.left_out: dict[str, Array] = {}  # each fit's residuals
        self.estimates: dict[str, Estimate] = {}
        self._own_tests: dict[str, RegimeTest] = {}
        self.level: by_term.Level | None = None
        self.found: dict[str, Any] = {
            "test": tuple(NO_TEST),
            "term_tests": {},
            "regions_test": tuple(NO_TEST),
            "path": Search((), 0),
            "from_path": False,
            "agreement": np.nan,
            "agreements": {},
            "even": None,
            "even_share": 0.0,
        }

    @property
    def varies(self) -> bool:
        return bool(self.found["test"][1] <= LEVEL)

    def say(self, doing: str) -> None:
        self.bar.set_postfix_str(doing, refresh=False)

    def chooser(self) -> Chooser:
        return Chooser(self.options, self.tick, self.regions)

    def keep(self, name: str, fit: Fit, *scored: Any) -> None:
        if self.only in (None, name):
            self.estimates[name] = estimate(fit, *scored)
        self.fits[name], self.left_out[name] = fit.light(), fit.posterior.left_out[0]
        self.bar.update()

    def keep_mix(self, name: str, mix: Mix) -> None:
        self.estimates[name], self.fits[name] = by_term.estimate_of(mix), mix.fit
        self.left_out[name] = mix.left_out
        least = min((each.agreement for each in mix.searched.values()), default=np.nan)
        self.found["agreements"][name] = least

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
        if result.p > LEVEL and self.estimates["constant"].bends:
            straight = SurfacesTest(settle(straightened(constant)), terms, seed)
            self.found["straight_p"] = straight.result.p

    def test_each(self, others: Fit, names: Collection[str]) -> None:
        """A term that was tested before keeps the larger p."""
        own = self._own_tests
        self.say("testing each term")
        for term in (each for each in self.sample.terms if each.name in names):
            test = own_test(others, term, self.options.seed)
            own[term.name] = max(
                test.result, own.get(term.name, test.result), key=attrgetter("p")
            )
            if self.varies:  # the others' variation is then no longer noise
                self.found["detectable"][term.name] = test.reach(term).detectable
            del test
        adjusted = stepped_down(own, self.found["test"][1])
        self.found["term_tests"] = {name: tuple(each) for name, each in adjusted.items()}
        if self.varies and not any(each.p <= LEVEL for each in own.values()):
            self.found["shared_by"] = tuple(sorted(own, key=lambda name: own[name].p))

    def test_regions(self, constant: Fit) -> None:
        assert self.regions is not None
        overall, own = regions_tests(constant, self.regions, self.options.seed)
        self.found["regions_test"] = tuple(overall)
        self.found["term_regions_tests"] = {n: tuple(each) for n, each in own.items()}

    def _best_slopes(self) -> Fit:
        """With no intercepts for any regimes."""
        if not self.varies:
            return self.fits["constant"].light()
        smooth = self.fits["smooth"].light()
        if max(("smooth", "regimes"), key=self._score) == "smooth":
            return smooth
        sample, regimes = self.sample, self.fits["regimes"]
        terms = sample.design.encoding.term_spans
        steps = assembly.steps(sample, terms, regimes.slopes.membership, with_level=False)
        start = with_slopes(regimes.using(smooth.components), steps)
        return settle(with_slopes(start, steps, regime_coefs(start.light())))

    def _score(self, name: str) -> float:
        return self.estimates[name].score if name in self.estimates else -np.inf

    def test_level(self) -> None:
        """Steps in the level must not pass for slopes, so those are tested beside them."""
        self.say("testing the level")
        self.level = by_term.Level(self._best_slopes(), {}, self.chooser())
        if self.level.steps and self.varies:
            self.test_all(self.level.onto(self.fits["constant"]).fit.light())

    def beside_level(self, name: str) -> Mix:
        fit = self.fits.get(name, self.fits["constant"]).light()
        return self.level.onto(fit) if self.level else Mix.of(fit, {})

    def search(self, guide: Fit) -> None:
        sample = self.sample
        self.say("seeking regimes")
        slopes = assembly.slopes(
            sample, np.ones((sample.n, 1)), sample.family.regime_variance
        )
        search = RegimeSearch(sample, slopes, self.options, self.tick)
        if found := search.run(guide, likely=not self.found["test"][1] > LEVEL):
            self.keep("regimes", found.fit, found.scores, found.charge)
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
        found = self.fits.get("regimes")
        return [] if found is None else [found.slopes.membership.argmax(axis=1)]

    def choose(self, smooth: Mix) -> None:
        """Where one pattern for all terms scores as well, that is the one."""
        chooser, terms = self.chooser(), self._varying
        steps = self.level is not None and self.level.steps
        if not steps and (not terms or len(self.sample.terms) == 1):
            return
        self.say("choosing each term's pattern")
        mix = by_term.with_wanted(smooth, dict.fromkeys(terms), chooser, self._whole)
        slopes_step = any(CONSTANT not in each.terms for each in mix.steps)
        surfaces = [term for term in terms if mix.patterns[term] == "smooth"]
        if slopes_step and surfaces:
            # A surface fits steps badly, and another term may have made up for it.
            self.test_each(mix.fit, surfaces)
            idle = [term for term in surfaces if term not in self._varying]
            mix = mix.moved(mix.fit.without(*idle)) if idle else mix
            chooser.rivals = {t: r for t, r in chooser.rivals.items() if t not in idle}
            terms = [term for term in terms if term not in idle]
        if self.level and slopes_step and (steps or self.regions is not None):
            self.level, mix = by_term.level_again(mix, chooser)
        if len(terms) == len(self.sample.terms) and (whole := self._as_good(mix)):
            self.found["picked"] = whole
            return
        self.keep_mix(MIXED, mix)
        self.found |= {"picked": MIXED, "rivals": by_term.rivals_of(chooser)}

    def _as_good(self, mix: Mix) -> str | None:
        """The best pattern for all terms, if the mix is no gain on it."""
        names = [name for name in PATTERNS[1:] if name in self.estimates]
        if CONSTANT in mix.patterns:  # only regimes' own intercepts can stand for steps
            own = self.sample.design.encoding.regime_constant
            names = [name for name in names if own and name != "smooth"]
        if not names:
            return None
        best = max(names, key=self._score)
        leeway = allowance(mix.fit) * ({best} == set(mix.patterns.values()))
        if self.fits[best].count - 1 > mix.further_regimes:  # partitions crossed
            scores = self.estimates[best].scores[self.sample.order]
            leeway = -gap_error(scores, mix.scores)
        return best if self._score(best) > mix.score - leeway else None

    def insist(self, smooth: Mix, given: dict[str, str]) -> None:
        chooser, wanted = self.chooser(), {**dict.fromkeys(self._varying), **given}
        if level := wanted.pop(CONSTANT, None):
            starts = [] if self.level is None else self.level.starts
            smooth = by_term.with_level(smooth, level, starts, chooser)
        wanted = {term: kind for term, kind in wanted.items() if kind != "constant"}
        if "smooth" in wanted.values() and "smooth" not in self.fits:
            raise ValueError(
                "No term can be smooth, since w has no piece large enough for a surface. "
                "Leave it out of pattern."
            )
        self.keep_mix(GIVEN, by_term.with_wanted(smooth, wanted, chooser, self._whole))

    def conclude(self, design: Design) -> Analysis:
        if self.level:
            self.found |= {"level_test": tuple(self.level.test), "jumps": self.level.jumps}
        names = [name for name in (*PATTERNS, MIXED, GIVEN) if name in self.estimates]
        found = Analysis(
            {name: self.estimates[name] for name in names},
            {self.only or "constant": 1.0},
            self.sample.baseline.coefs,
            self.sample.baseline.variance < FLAT,
            unsettled=tuple(name for name, fit in self.fits.items() if not fit.settled),
            **self.found,
        )
        if self.only:
            return found
        found = replace(
            found,
            weights=pattern_weights(design, found),
            too_fine=too_fine(self.sample, found.estimates[found.chosen], found.chosen),
        )
        if self.sample.spatial and not design.flaws:
            found = self._with_other_tests(found)
        if np.isnan(found.test[1]):
            return found
        return self._stacked(found if self.varies else self._with_straight(found))

    def _with_other_tests(self, found: Analysis) -> Analysis:
        """Beside the chosen slopes, so that their variation is not taken for either."""
        fit = self.fits[found.chosen]
        changes = time_tests(fit.light(), self.options.seed)
        return replace(
            found,
            time_tests={name: (test.statistic, test.p) for name, test in changes.items()},
            spillover_tests=spillover_tests(fit.light()),
        )

    def _with_straight(self, found: Analysis) -> Analysis:
        """With few rows a curve may follow an outlier, and is wild at the next extreme."""
        fit = straightened(full := self.fits[found.chosen])
        if not (variances := len(full.theta) - len(fit.theta)):
            return found
        bent = found.estimates[found.chosen]
        straight = estimate(
            settle(fit, self.tick), None, bent.charge - PER_VARIANCE * variances
        )
        share = expit(tempered_lead(self.sample.design, straight, bent))
        return replace(found, straight=straight.predictor, straight_share=float(share))

    def _stacked(self, found: Analysis) -> Analysis:
        fit = self.fits["smooth"]
        # Where a unit has other rows, a left-out row says little of how a fit predicts.
        if len(fit.stand_ins.proportions) == 1 or self.sample.owners.several:
            return found
        others = sum(weight * self.left_out[name] for name, weight in found.weights.items())
        # No other fit is needed again, and the largest of all is still to come.
        self.fits, self.level = {}, None
        smooth = self.estimates["smooth"].predictor
        assert smooth is not None
        coefs = {
            c.name: own for c, own in zip(smooth.components, smooth.coefs, strict=True)
        }
        even = settle_noise(evened(fit), coefs, self.tick)
        share = stacked_share(even.posterior.left_out[0], np.asarray(others))
        return replace(found, even=predictor_of(even), even_share=share)


def analyse(
    design: Design, model: Model, options: Options, *, only: str | None = None
) -> Analysis:
    """With ``only``, just what that pattern needs is fitted, and nothing is tested."""
    tested, given = only is None and not design.flaws, {}
    if only is None and isinstance(model.pattern, dict):
        given = given_patterns(design, model.pattern, model.errors == "spatial")
    with progress_bar(5 + (design.regions is not None), "Fitting", options.progress) as bar:
        guide = model.start(design)
        run, sample = _Run(guide.sample, options, only, bar), guide.sample
        run.say("constant slopes")
        bar.update()
        run.keep("constant", guide := pruned(settle_from_afar(guide, run.tick)))
        if tested:
            run.test_all(guide)
        if only is None and design.encoding.time:
            run.found["comparison"] = compared(guide)
        guide.release()
        if run.regions is not None and only in (None, "regions"):
            run.keep("regions", with_regions(guide, run.regions))
            if tested:
                run.test_regions(guide)
        if only in (None, "smooth", "regimes") and (
            added := assembly.surfaces(sample, sample.terms)
        ):
            run.say("smooth slopes")
            guide = with_surfaces(guide, added, run.tick)
            run.keep("smooth", guide, None, PER_VARIANCE * (len(sample.terms) + 1))
        if only in (None, "regimes"):
            run.search(guide)
        guide.release()
        if tested and sample.has_fields:
            run.test_level()
        if tested or given:
            smooth = run.beside_level("smooth")
        if tested and len(sample.terms) > 1 and "smooth" in run.fits:
            run.test_each(smooth.fit, design.encoding.term_spans)
        if tested and model.by_term:
            run.choose(smooth)
        if given:
            run.insist(smooth, given)
        bar.update()
        return run.conclude(design)


def refit(
    design: Design, model: Model, options: Options, key: str, like: Estimate
) -> Estimate | None:
    """The same patterns for another outcome, unless a partition does not survive."""
    if key in PATTERNS:
        return analyse(design, model, options, only=key).estimates.get(key)
    constant = pruned(settle_from_afar(model.start(design)))
    return by_term.refitted(constant, like, Chooser(options, lambda: None))


def _in_design_order(path: Search, sample: Sample) -> Search:
    back, base = np.argsort(sample.order), sample.baseline.coefs[: sample.p]
    points = tuple(
        replace(
            point, labels=point.labels[back], coefs=base + point.coefs @ sample.to_white
        )
        for point in path.points
    )
    return Search(points, path.selected)


def best_partition(design: Design, model: Model, options: Options) -> Point:
    """The regimes candidate, as a point of its path."""
    analysis = analyse(design, model, options, only="regimes")
    if "regimes" not in analysis.estimates or not analysis.path.points:
        raise ValueError(f"No partition survives at r={options.r[0]:g}. Try other values.")
    found = analysis.estimates["regimes"]
    return replace(
        analysis.path.chosen,
        labels=found.labels,
        coefs=found.coefs,
        criterion=-2 * found.score,
    )
