"""Every pattern's fit, and the tests, for one design."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from .._families.base import FLAT, Moments
from .._inputs.design import Design
from .._inputs.new_data import Rows
from .._inputs.options import Options
from .._model import assembly
from .._model.estimate import Estimate, estimate
from .._model.fit import Fit
from .._model.optimiser import settle
from .._model.predictor import Predictor
from .._model.sample import Sample, basis_size, prepare
from .._regimes.cost import require_search_memory
from .._regimes.records import Point, Search
from .._select.regimes import with_regions
from .._select.search import RegimeSearch
from .._support.checks import check_choice, check_flag
from .._support.memory import require_memory
from .._support.running import progress_bar
from .._support.typing import Array
from .blending import evened, pattern_weights, stacked_share
from .prediction import Forecast, mixture
from .questions import NO_TEST, regions_test, surfaces_test, term_tests

PATTERNS = ("constant", "smooth", "regimes", "regions")
_PER_VARIANCE = 0.5  # the charge for each term's surface, and for their ranges


@dataclass(frozen=True)
class Model:
    """See ``SpatialFusion`` for the meaning of each field."""

    pattern: str = "auto"
    errors: str = "spatial"
    curvature: bool = True

    def __post_init__(self) -> None:
        check_choice("pattern", self.pattern, ("auto", *PATTERNS))
        check_choice("errors", self.errors, ("spatial", "independent"))
        check_flag("curvature", self.curvature)

    def start(self, design: Design) -> Fit:
        """The fit with constant slopes, before any parameter is estimated."""
        sample = prepare(design, spatial=self.errors == "spatial")
        return Fit.start(sample, assembly.constant(sample, curvature=self.curvature))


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

    @property
    def shares(self) -> dict[str, float]:
        """Each pattern's whole weight. The even fit has constant slopes."""
        return {
            name: (1 - self.even_share) * weight + self.even_share * (name == "constant")
            for name, weight in self.weights.items()
        }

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
    columns = q + min(p, 20) ** 2 / 2 + max(p * size, p * regimes)
    # The factor of a map's graph; three are alive at once, and one's inverse.
    fill = min(0.4 * links * np.log2(n) * max(links / n / 8, 1) ** 0.5, n * n / 2)
    require_memory(
        8 * (12 * rows * columns + 8 * columns**2) + 100 * fill,
        options.max_memory,
        f"SpatialFusion on {rows:,} rows, {p + q:,} columns and {links:,} links",
        "Let fewer columns vary, use a sparser W, or fit parts of the map apart.",
    )


def analyse(
    design: Design, model: Model, options: Options, *, only: str | None = None
) -> Analysis:
    """With ``only``, just what that pattern needs is fitted, and nothing is tested."""
    estimates, residuals, seed = {}, {}, options.seed
    test = by_region = NO_TEST
    even_fit, even_share = None, 0.0
    tested = only is None and not design.flaws
    by_term, path, from_path, agreement, unsettled = {}, Search((), 0), False, np.nan, []

    def keep(name: str, fit: Fit, *scored: Any) -> None:
        if only in (None, name):
            estimates[name] = estimate(fit, *scored)
            residuals[name] = fit.posterior.left_out[0]
        unsettled.extend([name] * (not fit.settled))
        bar.update()

    with progress_bar(4 + (design.regions is not None), "Fitting", options.progress) as bar:
        tick = partial(bar.update, 0)  # moves the clock
        guide = model.start(design)
        sample = guide.sample
        bar.update()
        keep("constant", guide := settle(guide, tick))
        if tested:
            test = surfaces_test(guide, sample.terms, seed)
        guide = guide.light()
        # Where a unit has other rows, a left-out row says little of how a fit predicts.
        if tested and len(guide.stand_ins.shares) > 1 and not sample.owners.several:
            even = settle(evened(guide), tick)
            even_fit, own = estimate(even).predictor, even.posterior.left_out[0]
            even.release()
        if design.regions is not None and only in (None, "regions"):
            membership = np.eye(len(design.region_names))[design.regions[sample.order]]
            keep("regions", with_regions(guide, membership))
            if tested:
                by_region = regions_test(guide, membership, seed)
        if only in (None, "smooth", "regimes") and (
            added := assembly.surfaces(sample, sample.terms)
        ):
            guide = settle(guide.using((*guide.components, *added)), tick)
            keep("smooth", guide, None, _PER_VARIANCE * (len(sample.terms) + 1))
            if tested:
                by_term = term_tests(guide, test, seed)
        if only in (None, "regimes"):
            search = RegimeSearch(sample, options, tick)
            if found := search.run(guide):
                keep("regimes", found.fit, found.scores, found.charge)
                agreement, from_path = search.agreement, found.origin is not None
            path = _in_design_order(search.path_of(found), sample)
    estimates = {name: estimates[name] for name in PATTERNS if name in estimates}
    weights = pattern_weights(design, estimates, test.p) if estimates else {}
    if even_fit is not None:
        even_share = stacked_share(
            own, np.sum([w * residuals[n] for n, w in weights.items()], 0)
        )
    return Analysis(
        estimates,
        weights,
        sample.baseline.coefs,
        sample.baseline.variance < FLAT,
        (test.statistic, test.p),
        {term: (each.statistic, each.p) for term, each in by_term.items()},
        (by_region.statistic, by_region.p),
        path,
        from_path,
        agreement,
        tuple(unsettled),
        even_fit,
        even_share,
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
