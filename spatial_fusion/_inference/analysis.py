"""Every pattern's fit, and the tests, for one design."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from .._inputs.design import Design
from .._inputs.options import Options
from .._patterns.estimate import Estimate, estimate
from .._patterns.fit import Fit
from .._patterns.regimes import RegimeSearch, with_regions
from .._patterns.sample import Sample, Scales, basis_size, prepare
from .._patterns.structure import structure
from .._regimes.cost import require_search_memory
from .._regimes.records import Point, Search
from .._support.checks import check_choice, check_flag
from .._support.memory import require_memory
from .._support.running import progress_bar
from .._support.storage import stored_as
from .questions import NO_TEST, regions_test, surfaces_test, term_tests
from .stacking import MOST_EVEN_ROWS, Stack, against_regimes, stack_fits

PATTERNS = ("constant", "smooth", "regimes", "regions")
_PER_VARIANCE = 0.5  # the charge for each variance that a smooth fit adds


@stored_as("model")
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

    def prepare(self, design: Design) -> Sample:
        return prepare(design, spatial=self.errors == "spatial", curvature=self.curvature)


@stored_as("analysis")
@dataclass(frozen=True)
class Analysis:
    """Tests are a statistic and a p-value. ``path`` is the one behind the regimes."""

    estimates: dict[str, Estimate]
    scales: Scales
    test: tuple[float, float]
    term_tests: dict[str, tuple[float, float]]
    regions_test: tuple[float, float]
    path: Search
    from_path: bool  # False if no partition of the path survived, and surfaces were cut
    agreement: float  # the mean adjusted Rand index of the regimes with their close rivals
    unsettled: tuple[str, ...]  # patterns whose variances were still moving
    stack: Stack | None


def require_fit_memory(
    adjacency: sparse.csr_array, p: int, q: int, rows: int, options: Options
) -> None:
    n, links = adjacency.shape[0], adjacency.nnz
    require_search_memory(adjacency, p, q, rows, options)
    size, regimes = basis_size(n, rows, p), max(options.n_regimes or 0, 10)
    columns = q + size + min(p, 20) ** 2 / 2 + p * max(size, regimes)
    # The factor of a map's graph; three are alive at once, and one's inverse.
    fill = min(0.4 * links * np.log2(n) * max(links / n / 8, 1) ** 0.5, n * n / 2)
    copies = (
        17 if rows <= MOST_EVEN_ROWS else 9
    )  # of the columns; the stack holds more fits
    require_memory(
        8 * (copies * rows * columns + 8 * columns**2 + 4 * n * (p + 1) ** 2) + 70 * fill,
        options.max_memory,
        f"SpatialFusion on {rows:,} rows, {p + q:,} columns and {links:,} links",
        "Let fewer columns vary, use a sparser W, or fit parts of the map apart.",
    )


def analyse(
    design: Design, model: Model, options: Options, *, only: str | None = None
) -> Analysis:
    """With ``only``, just what that pattern needs is fitted, and nothing is tested."""
    estimates, seed, tested = {}, options.seed, only is None and not design.flaws
    test = by_region = NO_TEST
    stack = None
    by_term, path, from_path, agreement, unsettled = {}, Search((), 0), False, np.nan, []

    def keep(name: str, fit: Fit, *scored: Any) -> None:
        if only in (None, name):
            estimates[name] = estimate(design, fit, *scored)
        unsettled.extend([name] * (not fit.settled))
        bar.update()

    with progress_bar(4 + (design.regions is not None), "Fitting", options.progress) as bar:
        tick = partial(bar.update, 0)  # moves the clock
        sample = model.prepare(design)
        bar.update()
        guide = constant = Fit(sample, structure(sample)).settle(tick)
        keep("constant", guide)
        if tested:
            test = surfaces_test(guide, list(sample.terms), seed)
        guide.forget()
        if sample.regions is not None and only in (None, "regions"):
            membership = np.eye(len(design.region_names))[sample.regions]
            keep("regions", with_regions(guide, membership))
            if tested:
                by_region = regions_test(guide, membership, seed)
        if sample.terms and sample.basis.size and only in (None, "smooth", "regimes"):
            guide = guide.branch(structure(sample, smooth=tuple(sample.terms))).settle(tick)
            keep("smooth", guide, None, _PER_VARIANCE * (len(sample.terms) + 1))
            if tested:
                by_term = term_tests(guide, test, seed)
                if len(guide.shares) > 1:  # a continuous outcome, with the full noise
                    stack, left_out = stack_fits(design, constant, guide)
        if only in (None, "regimes"):
            search = RegimeSearch(sample, options, tick)
            if found := search.run(guide):
                keep("regimes", found.fit, found.scores, found.charge)
                agreement, from_path = search.agreement, found.origin is not None
                stack = stack and against_regimes(stack, left_out, found.fit)
            path = _in_design_order(search.path_of(found), sample)
    return Analysis(
        {name: estimates[name] for name in PATTERNS if name in estimates},
        sample.scales,
        (test.statistic, test.p),
        {term: (each.statistic, each.p) for term, each in by_term.items()},
        (by_region.statistic, by_region.p),
        path,
        from_path,
        agreement,
        tuple(unsettled),
        stack,
    )


def _in_design_order(path: Search, sample: Sample) -> Search:
    back, scales = np.argsort(sample.order), sample.scales
    points = tuple(
        replace(
            point,
            labels=point.labels[back],
            coefs=scales.base[: sample.p] + point.coefs @ scales.to_white,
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
