"""What a fit lets its user claim, in plain words."""

import numpy as np
from scipy import stats

from .._data.design import Design
from .._data.options import Options
from .._inference.quantities.effects import unknown_names
from .._inference.quantities.least_squares import Refit
from .._inference.tests.records import RegimeTest
from .._report.sections.remarks import undetermined, withheld
from .._search.path.records import Search
from .._search.path.refined import MOST_WIDTH, near_radius
from .._support.messages import Notes, counted
from .._support.typing import Array
from ..exceptions import ConvergenceWarning, InestimableWarning, RegimeCountWarning

_LEVEL = 0.05
_BLIND_SPOTS = (
    "The test can miss real variation when the covariates are smooth over the map, or "
    "when regions are broad and differ little; SpatialFusion's test sees more of both."
)


def is_weak(count: int, test: RegimeTest) -> bool:
    return count > 1 and not test.p <= _LEVEL


def verdict(
    count: int, test: RegimeTest, regime_constant: bool, flaws: tuple[str, ...] = ()
) -> str:
    """The reading of the regime test for a fit with ``count`` regimes."""
    if flaws:
        return withheld(flaws)
    levels = (
        " Regimes that differ only in level cannot be told from spatially "
        "autocorrelated errors."
    ) * regime_constant
    if np.isnan(test.p):
        reason = (
            "The test for constant slopes does not apply, as no slope varies or no fitted "
            "rows are neighbours."
        )
        if count == 1:
            return reason
        doubt = f"Weak regimes: nothing shows that these {count} regimes are real."
        return f"{doubt} {reason}{levels}"
    p = f"(p = {test.p:.3f})"
    if count == 1 and test.p <= _LEVEL:
        return (
            f"The slopes vary over the map {p}, but no partition was supported. They may "
            "change gradually: use spatial_fusion.compare to set this fit beside GWR."
        )
    if count == 1:
        return (
            f"There is no clear evidence that the slopes vary over the map {p}. That does "
            f"not show them to be equal. {_BLIND_SPOTS}"
        )
    if is_weak(count, test):
        return (
            f"Weak regimes: the search found {count} regimes, but the test does not "
            f"detect that the slopes vary {p}. A search finds regimes even in noise, so "
            f"do not report these as established differences. {_BLIND_SPOTS}{levels}"
        )
    return (
        f"The slopes vary over the map {p}. The test does not show that they change in "
        f"steps and not gradually, nor that {count} is the right number of regimes.{levels}"
    )


def review_fit(
    design: Design, search: Search, fit: Refit, options: Options, notes: Notes
) -> None:
    """Note whatever the search could not deliver."""
    chosen = search.chosen
    count = chosen.n_regimes
    if not chosen.converged:
        notes.add(
            f"ADMM stopped at max_iter={chosen.iterations:,} before converging at the "
            f"chosen fit (lam = {chosen.lam:.4g}). The regimes come from its last iterate; "
            "raise max_iter to see whether they change.",
            ConvergenceWarning,
        )
    if options.n_regimes not in (None, count):
        notes.add(
            f"n_regimes={options.n_regimes} could not be reached; the nearest fit, with "
            f"{counted(count, 'regime')}, was returned. Try a smaller min_size or other "
            "values of lam.",
            RegimeCountWarning,
        )
    elif options.n_regimes and count > 1:
        notes.add(
            f"The number of regimes was set by n_regimes={count}, and the data may support "
            "fewer. Leave it out to let the criterion choose."
        )
    n_used = int(design.used.sum())
    if (options.min_size or 0) > n_used:
        notes.add(
            f"min_size={options.min_size} exceeds the {n_used:,} rows fitted, so one "
            "regime was returned.",
            RegimeCountWarning,
        )
    if fit.dof <= 0:
        notes.add(
            f"The {counted(count, 'regime')} have {len(fit.betas):,} coefficients for "
            f"{n_used:,} rows, so standard errors and diagnostics are NaN. Use a larger "
            "lam."
        )
    elif not fit.estimable.all():
        own, shared = fit.unknown_terms(design.encoding.to_terms)
        # The published method leaves regimes of a row or two as a matter of course.
        large = np.bincount(chosen.labels, design.used) > design.p
        notes.add(
            undetermined(unknown_names(design, fit)),
            InestimableWarning if own[large].any() or shared.any() else None,
        )
    if fit.dof > 0 and _overstated_weights(design.weights[design.used], fit.u):
        notes.add(
            "Rows with large sample weights are not as much more precise as their weights "
            "say. A few rows then dominate, and standard errors are unreliable. Compare "
            "with a fit under milder weights, or none."
        )
    if options.method == "refined":
        if count >= 0.8 * MOST_WIDTH and options.n_regimes is None:
            notes.add(
                f"The search starts from at most {MOST_WIDTH} regimes and kept {count}, so "
                "there may be more, or a smooth surface. Use n_regimes to ask for more."
            )
        if options.scheme != "adjacency" and near_radius(design.adjacency) == 1:
            notes.add(
                "w has so many neighbours for each unit that only neighbours were paired, "
                "and not units two hops apart."
            )


def _overstated_weights(weights: Array, u: Array) -> bool:
    """Whether the weighted residuals grow with the weights beyond chance, and by much."""
    squares, heavy = weights * u**2, weights > np.median(weights)
    if not heavy.any() or squares[heavy].mean() <= 1.5 * squares[~heavy].mean():
        return False
    return bool(stats.kendalltau(weights, squares, alternative="greater").pvalue < 0.01)


def doubt(count: int, test: RegimeTest, flaws: tuple[str, ...]) -> str:
    """What a map's title must add."""
    if flaws:
        return " (unsuitable data: see the notes)"
    if not is_weak(count, test):
        return ""
    return " (untested)" if np.isnan(test.p) else f" (weak evidence, p = {test.p:.2f})"
