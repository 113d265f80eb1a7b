"""Every pattern's fit, and the tests, for one design."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from .._families.base import FLAT, Moments
from .._inputs.design import Design
from .._inputs.new_data import Rows
from .._inputs.options import Options
from .._inputs.terms import bending_terms, read_curvature
from .._model import assembly
from .._model.components.curves import most_columns
from .._model.estimate import Estimate, estimate, predictor_of
from .._model.fit import Fit
from .._model.optimiser import settle
from .._model.predictor import Predictor
from .._model.rule import pruned
from .._model.sample import Sample, basis_size, prepare
from .._regimes.cost import require_search_memory
from .._regimes.records import Point, Search
from .._select.regimes import with_regions
from .._select.search import RegimeSearch
from .._support.checks import check_choice
from .._support.memory import require_memory
from .._support.running import progress_bar
from .._support.typing import Array
from .blending import chosen_pattern, evened, pattern_weights, stacked_share
from .prediction import Forecast, mixture
from .questions import (
    NO_TEST,
    SurfacesTest,
    own_test,
    regions_test,
    stepped_down,
    straight_test,
)
from .variation import LEVEL

PATTERNS = ("constant", "smooth", "regimes", "regions")
_PER_VARIANCE = 0.5  # the charge for each term's surface, and for their ranges


@dataclass(frozen=True)
class Model:
    """See ``SpatialFusion`` for the meaning of each field."""

    pattern: str = "auto"
    errors: str = "spatial"
    curvature: bool | tuple[str, ...] = True

    def __post_init__(self) -> None:
        check_choice("pattern", self.pattern, ("auto", *PATTERNS))
        check_choice("errors", self.errors, ("spatial", "independent"))
        object.__setattr__(self, "curvature", read_curvature(self.curvature))

    def start(self, design: Design) -> Fit:
        """The fit with constant slopes, before any parameter is estimated."""
        bending = bending_terms(design.encoding, self.curvature)
        sample = prepare(design, spatial=self.errors == "spatial")
        return Fit.start(sample, assembly.constant(sample, bending))


@dataclass(frozen=True)
class Analysis:
    """Tests are a statistic and a p-value. ``path`` is the one behind the regimes."""

    estimates: dict[str, Estimate]
    weights: dict[str, float]  # of the patterns, in predictions
    baseline: Array  # the coefficients of the scaled columns by OLS or the GLM
    separated: bool
    test: tuple[float, float]
    term_tests: dict[str, tuple[float, float]]
    regions_test: tuple[float, float]
    path: Search
    from_path: bool  # False if no partition of the path survived, and surfaces were cut
    agreement: float  # the mean adjusted Rand index of the regimes with their close rivals
    unsettled: tuple[str, ...]  # patterns whose variances were still moving
    even: Predictor | None  # see ``blending.evened``
    even_share: float
    detectable: dict[str, float] = field(default_factory=dict)  # see ``questions.Reach``
    distinct: dict[str, float] = field(default_factory=dict)
    shared_by: tuple[str, ...] = ()  # terms that vary together, though no one must
    straight_p: float = np.nan  # with no curves, where they could be why p is large

    @property
    def chosen(self) -> str:
        return chosen_pattern(self.estimates, self.test[1])

    def forecast(
        self, design: Design, rows: Rows, pattern: str | None, *, with_variance: bool = True
    ) -> Forecast:
        """By one pattern, or by all under their weights."""
        shares = self.weights if pattern is None else {pattern: 1.0}
        fits = [(self.estimates[name], share) for name, share in shares.items()]
        parts = [_moments(each, design, rows, with_variance) for each, _ in fits]
        weights = np.array([*shares.values()])[:, None]
        if not design.family_record.is_linear:
            # The link magnifies an overshoot, so a pattern counts less where it is unsure.
            weights = (
                weights / np.maximum([p.variance + p.error for p in parts], 1e-100) ** 2
            )
        found = mixture(parts, weights / weights.sum(axis=0))
        if pattern is None and self.even is not None:
            # It shares in the mean, but the errors keep their full model.
            even = self.even(design, rows, with_variance=with_variance)
            both = [found, even._replace(error=found.error)]
            found = mixture(both, np.array([[1 - self.even_share], [self.even_share]]))
        return Forecast(
            *found,
            np.sum([share * each.noise.widths for each, share in fits], axis=0),
            design.family_record,
            rows.exposure,
            averaged=any(part.role == "level" for part in fits[0][0].parts),
        )


def _moments(pattern: Estimate, design: Design, rows: Rows, with_variance: bool) -> Moments:
    assert pattern.predictor is not None
    return pattern.predictor(design, rows, with_variance=with_variance)


def require_fit_memory(
    adjacency: sparse.csr_array, p: int, q: int, rows: int, options: Options
) -> None:
    n, links = adjacency.shape[0], adjacency.nnz
    require_search_memory(adjacency, p, q, rows, options)
    size, regimes = basis_size(n, p - 1), max(options.n_regimes or 0, 10)
    columns = q + most_columns(p + q) + max(p * size, p * regimes)
    # The factor of a map's graph; three are alive at once, and one's inverse.
    fill = min(0.4 * links * np.log2(n) * max(links / n / 8, 1) ** 0.5, n * n / 2)
    require_memory(
        8 * (12 * rows * columns + 8 * columns**2) + 100 * fill,
        options.max_memory,
        f"SpatialFusion on {rows:,} rows, {p + q:,} columns and {links:,} links",
        "Let fewer columns vary, use a sparser W, or fit parts of the map apart.",
    )


class _Run:
    """The steps of one analysis. With ``only``, nothing is tested."""

    def __init__(self, options: Options, only: str | None, bar: Any) -> None:
        self.options, self.only, self.bar = options, only, bar
        self.tick = partial(bar.update, 0)  # moves the clock
        self.fits: dict[str, Fit] = {}
        self.estimates: dict[str, Estimate] = {}
        self.residuals: dict[str, Array] = {}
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

    def keep(self, name: str, fit: Fit, *scored: Any) -> None:
        if self.only in (None, name):
            self.estimates[name] = estimate(fit, *scored)
            self.residuals[name] = fit.posterior.left_out[0]
        self.fits[name] = fit.light()
        self.bar.update()

    def test_all(self, constant: Fit) -> None:
        terms, seed = constant.sample.terms, self.options.seed
        test = SurfacesTest(constant, terms, seed)
        self.found["test"] = tuple(test.result)
        self.found["term_tests"] = {term.name: tuple(test.result) for term in terms}
        reaches = {term.name: test.reach(term) for term in terms}
        self.found["detectable"] = {n: each.detectable for n, each in reaches.items()}
        self.found["distinct"] = {n: each.distinct for n, each in reaches.items()}
        if test.result.p > LEVEL and self.estimates["constant"].bends:
            del test
            self.found["straight_p"] = straight_test(constant, seed).p

    def test_each(self, smooth: Fit) -> None:
        own, overall = {}, self.found["test"][1]
        for term in smooth.sample.terms:
            test = own_test(smooth, term, self.options.seed)
            own[term.name] = test.result
            if overall <= LEVEL:  # the others' variation is then no longer noise
                self.found["detectable"][term.name] = test.reach(term).detectable
            del test
        adjusted = stepped_down(own, overall)
        self.found["term_tests"] = {name: tuple(each) for name, each in adjusted.items()}
        if overall <= LEVEL and not any(each.p <= LEVEL for each in own.values()):
            self.found["shared_by"] = tuple(sorted(own, key=lambda name: own[name].p))

    def search(self, guide: Fit) -> None:
        search = RegimeSearch(guide.sample, self.options, self.tick)
        if found := search.run(guide):
            self.keep("regimes", found.fit, found.scores, found.charge)
            self.found["agreement"] = search.agreement
            self.found["from_path"] = found.origin is not None
        self.found["path"] = _in_design_order(search.path_of(found), guide.sample)

    def stack(self, weights: dict[str, float]) -> None:
        fit = self.fits["smooth"]
        # Where a unit has other rows, a left-out row says little of how a fit predicts.
        if len(fit.stand_ins.shares) > 1 and not fit.sample.owners.several:
            even = settle(evened(fit), self.tick)
            others = np.sum(
                [w * self.residuals[name] for name, w in weights.items()], axis=0
            )
            self.found["even_share"] = stacked_share(even.posterior.left_out[0], others)
            self.found["even"] = predictor_of(even)


def analyse(
    design: Design, model: Model, options: Options, *, only: str | None = None
) -> Analysis:
    """With ``only``, just what that pattern needs is fitted, and nothing is tested."""
    tested = only is None and not design.flaws
    with progress_bar(4 + (design.regions is not None), "Fitting", options.progress) as bar:
        run, guide = _Run(options, only, bar), model.start(design)
        sample = guide.sample
        bar.update()
        run.keep("constant", guide := pruned(settle(guide, run.tick)))
        if tested:
            run.test_all(guide)
        guide.release()
        if design.regions is not None and only in (None, "regions"):
            membership = np.eye(len(design.region_names))[design.regions[sample.order]]
            run.keep("regions", with_regions(guide, membership))
            if tested:
                test = regions_test(guide, membership, options.seed)
                run.found["regions_test"] = tuple(test)
        if only in (None, "smooth", "regimes") and (
            added := assembly.surfaces(sample, sample.terms)
        ):
            guide = settle(guide.using((*guide.components, *added)), run.tick)
            run.keep("smooth", guide, None, _PER_VARIANCE * (len(sample.terms) + 1))
            if tested and len(sample.terms) > 1:
                run.test_each(guide)
        if only in (None, "regimes"):
            run.search(guide)
        estimates = {
            name: run.estimates[name] for name in PATTERNS if name in run.estimates
        }
        p = run.found["test"][1]
        weights = {only: 1.0} if only else pattern_weights(design, estimates, p)
        if not np.isnan(p):
            run.stack(weights)
    return Analysis(
        estimates,
        weights,
        sample.baseline.coefs,
        sample.baseline.variance < FLAT,
        unsettled=tuple(name for name, fit in run.fits.items() if not fit.settled),
        **run.found,
    )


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
