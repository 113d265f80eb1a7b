"""What is kept of one pattern's fit: plain arrays, in the design's order and scales."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from .._data.encoding import CONSTANT
from .._data.new_data import Rows
from .._data.parts.record import Composition
from .._support.typing import Array
from .cells import cells
from .components.base import Component
from .components.graph_field import FineSurface
from .components.linear import Slopes
from .components.part_slopes import PartSlopes
from .components.steps import Steps
from .components.surfaces import Surface, Term
from .families.base import Moments
from .families.outliers import SCALES
from .fit import Fit
from .linalg.dense import chunks
from .linalg.system import spans_of
from .optimiser import kackar_harville
from .parameters import Theta
from .posterior import Posterior
from .predictor import Predictor
from .rule import Bend, bends

# Kenward and Roger count that term twice, and then use Student's t. A third stands for t.
_CORRECTIONS = 3


@dataclass(frozen=True)
class Part:
    """A component's line in the results. Its variance is over the rows fitted."""

    name: str
    role: str
    variance: float
    parameters: float
    range: float


@dataclass(frozen=True)
class Noise:
    """Variances are on the link's scale."""

    phi: float
    local: Array  # each unit's error variance, for a typical row
    error: Array  # each row's, were it no outlier
    widths: Array  # the proportions of normal errors and of the wider kinds
    outlying: Array  # each row's probability of being an outlier
    left_out: Array  # each row's left-out residual, over its deviation
    parameters: tuple[float, ...] = ()  # the family's own

    @property
    def variance(self) -> float:
        return float(np.nanmean(self.error) * (self.widths @ SCALES[: len(self.widths)]))


@dataclass(frozen=True)
class Rival:
    """A term's next best pattern."""

    pattern: str
    lead: float  # over it, in standard errors of the score
    gaps: Array  # to its slopes, for each unit and each of the term's scaled columns


@dataclass(frozen=True, eq=False)
class Estimate:
    """One candidate's results. Coefficients are those of the design's scaled columns."""

    membership: Array
    coefs: Array  # by regime; for surfaces, their means
    shared: Array  # the globals, and then the other shared components'
    root: Array  # of the covariance of ``coefs`` and then ``shared``
    unit_coefs: Array  # averaged over regimes
    unit_variance: Array  # of each unit's terms in the user's units, if it has surfaces
    effect: Array
    effect_se: Array
    parts: tuple[Part, ...]
    theta: Theta  # as fitted: mostly logs, in the working units
    noise: Noise
    scores: Array  # each unit's left-out log density
    charge: float
    fitted: Array  # each row's linear predictor
    predictor: Predictor | None  # None in a fit of format 2, which has its own rule
    rule: tuple[Component, ...]  # those whose coefficients are ``shared``
    bends: tuple[Bend, ...] = ()
    pattern: str = "constant"  # the one word for its slopes
    patterns: dict[str, str] = field(default_factory=dict)  # with CONSTANT, if that steps
    # The memberships of terms that step on their own, and not all at once.
    partitions: dict[str, Array] = field(default_factory=dict)
    rivals: dict[str, Rival] = field(default_factory=dict)  # where terms were chosen singly
    agreement: float = np.nan  # the mean adjusted Rand index with close rival partitions
    converged: bool = True  # whether its variances converged
    effect_at_zero: bool = False  # where the varying columns are zero, and not their means
    focus: tuple[Term, ...] = ()  # the compositions of which only some parts may vary

    @property
    def labels(self) -> Array:
        return self.membership.argmax(axis=1)

    @property
    def slope_patterns(self) -> dict[str, str]:
        return {term: kind for term, kind in self.patterns.items() if term != CONSTANT}

    @property
    def fine_surfaces(self) -> list[FineSurface]:
        parts = self.predictor.components if self.predictor else ()
        return [each for each in parts if isinstance(each, FineSurface)]

    @property
    def shrunk(self) -> list[Composition]:
        """The compositions whose slopes share a prior."""
        parts = self.predictor.components if self.predictor else ()
        return [p.whole for c in parts if isinstance(c, PartSlopes) for p in c.priors]

    def span_of(self, component: Component) -> slice:
        """Return where one of ``rule`` has its coefficients in ``shared``."""
        sizes = [len(each.precision(self.theta)) for each in self.rule]
        return spans_of(sizes)[self.rule.index(component)]

    @property
    def score(self) -> float:
        return float(self.scores.sum() - self.charge)


def predictor_of(fit: Fit, *, corrected: bool = False) -> Predictor:
    """With ``corrected``, its errors allow for the variances' being estimated."""
    sample, posterior = fit.sample, fit.posterior
    predictor = Predictor(
        fit.components,
        tuple(posterior.of(each.name) for each in fit.components),
        sample.errors,
        fit.theta,
        sample.order,
        *sample.baseline[:2],
        skew(fit),
        _inflation(fit),
        sample.positions,
        posterior.variance,
        sample.lags,
        fit.serial.phi,
        posterior.extra,
        calibration=_calibration(fit),
    )
    if corrected and sample.spatial:
        predictor = replace(predictor, correction=kackar_harville(fit))
    elif corrected and sample.lag is not None:
        predictor = replace(predictor, root=_expected(fit).root)
    usual = _usual(fit, predictor)
    return replace(predictor, known=np.array([usual, _fitted(fit, usual)]))


def _calibration(fit: Fit) -> Array | None:
    """Return a root of what estimating any true shares adds to the slopes' covariance."""
    sample, encoding, roots = fit.sample, fit.sample.design.encoding, []
    for whole in (each for each in encoding.compositions if each.sampling):
        assert whole.sampling is not None
        span, (base, scale, _) = encoding.span_of(whole), sample.baseline
        slopes = base[span] / scale + fit.unit_coefs(fit.coefs())[:, span].mean(axis=0)
        roots.append(np.eye(sample.p)[:, span] @ whole.sampling.slope_errors(slopes))
    if not roots:
        return None
    (own,) = (each for each in fit.partitions if not each.varies)
    root = np.linalg.solve(own.to_white, np.hstack(roots))
    return np.tile(root, (own.membership.shape[1], 1))


def _usual(fit: Fit, predictor: Predictor) -> Moments:
    """Of the design's rows. Where rows are their own innovations, the fit has them."""
    sample, posterior, design = fit.sample, fit.posterior, fit.sample.design
    found, others = np.empty((3, design.n)), np.arange(design.n)
    if not fit.serial.phi:
        signal = fit.sites.target - posterior.residual
        dense = posterior.signal_variance - posterior.field_variance
        found[:, sample.positions] = (
            sample.offset + predictor.shift[0] + predictor.scale * signal,
            predictor.variance_of(sample.rows, dense, posterior.field_variance)
            + _correction(fit, predictor),
            predictor.scale**2 * fit.error,
        )
        others = np.setdiff1d(others, sample.positions)
    if len(others):
        found[:, others] = predictor.moments(
            design, Rows.of(design, others), posterior.covariance
        )
    return Moments(*found)


def _correction(fit: Fit, predictor: Predictor) -> Array | float:
    """Return what the predictor's correction adds to the fitted rows' variances."""
    if (roots := predictor.correction) is None:
        return 0.0
    moved = fit.columns @ np.vstack(
        [roots[c.name] for c in fit.components if not c.is_sparse]
    )
    if fields := [roots[each.name] for each in fit.components if each.is_sparse]:
        moved += fit.fields.matrix @ np.vstack(fields)
    return predictor.scale**2 * np.sum(moved**2, axis=1)


def estimate(fit: Fit, scores: Array, charge: float) -> Estimate:
    sample, predictor = fit.sample, predictor_of(fit, corrected=True)
    design, (base, scale, _), back = (
        sample.design,
        sample.baseline,
        np.argsort(sample.order),
    )
    assert predictor.known is not None
    membership, loadings = cells(fit)
    coefs, shared = cell_coefs(fit, loadings, predictor.shift[0])
    unit_coefs = base[: sample.p] + scale * fit.unit_coefs(fit.coefs())
    unit_coefs[:, 0] += predictor.shift[0] * design.encoding.regime_constant
    levels = [c for c in fit.components if c.role == "level"]
    if not design.absorbed:  # what goes with a place's covariates is no spatial effect
        levels = [each for each in levels if not each.reads_columns]
    levels += _surfaces(fit)
    steps = [each for each in fit.partitions if isinstance(each, Steps)]
    effect, variance = _sum(fit, predictor, levels, sample.units)
    return Estimate(
        membership=membership[back],
        coefs=coefs,
        shared=shared,
        root=_root(fit, predictor, loadings),
        unit_coefs=unit_coefs[back],
        unit_variance=_unit_variance(fit, predictor)[back],
        effect=effect[back],
        effect_se=np.sqrt(variance)[back],
        parts=tuple(
            _part(fit, each)
            for each in fit.components
            if each.name in each.parameters or each.is_sparse or each in steps
        ),
        theta=fit.theta,
        noise=_noise(fit),
        scores=scores[back] + design.log_jacobians,
        charge=charge,
        fitted=predictor.known[1, 0],
        predictor=predictor,
        rule=_rule(fit),
        bends=bends(fit),
        converged=fit.converged,
        focus=tuple(term for term in sample.terms if term.charge),
        partitions={term: each.membership[back] for each in steps for term in each.terms},
    )


def skew(fit: Fit) -> tuple[float, float]:
    """Discounting outliers moves the level off the mean where errors are skewed.

    This is the mean residual with no row discounted, and that mean's variance.
    """
    if len(fit.sites.proportions) == 1:
        return 0.0, 0.0
    (residual, known), ones = fit.posterior.left_out, fit.serial(np.ones(len(fit.error)))
    plain = ones / (known + fit.error + fit.sites.doubt)
    terms = (plain * residual - ones * fit.posterior.pull) / (plain @ ones)
    terms *= fit.sample.baseline.scale
    return float(terms.sum()), float(terms @ terms)


def _rule(fit: Fit) -> tuple[Component, ...]:
    return tuple(c for c in fit.components if c.role == "shared" and not c.is_sparse)


def _surfaces(fit: Fit) -> list[Component]:
    return [c for c in fit.components if c.role == "slopes" and not isinstance(c, Slopes)]


def _inflation(fit: Fit) -> float:
    return fit.widths.inflation() if len(fit.sites.proportions) > 1 else 1.0


def covariance(fit: Fit, predictor: Predictor, names: Sequence[str]) -> Array:
    """Return the covariance of these dense components' coefficients."""
    at = np.r_[*(fit.posterior.spans[name] for name in names)]
    root = (fit.posterior.root if predictor.root is None else predictor.root)[at]
    found = predictor.inflation * root @ root.T
    if (own := predictor.calibration) is not None:
        more = np.zeros((len(fit.posterior.coefs), own.shape[1]))
        more[fit.posterior.spans["slopes"]] = own
        found += more[at] @ more[at].T
    if predictor.correction is None:
        return found
    more = np.vstack([predictor.correction[name] for name in names])
    return found + _CORRECTIONS * more @ more.T


def _expected(fit: Fit) -> Posterior:
    """Under a spatial lag's expected information at the ML variance, as in spreg."""
    lag, old, sites = fit.sample.lag, fit.posterior, fit.sites
    assert lag is not None
    at, columns, extra = (
        old.spans["globals"].start + lag.at,
        old.columns.copy(),
        old.extra.copy(),
    )
    multiplier, (_, gradient, bend) = lag.multiplier, lag.jacobian(sites.rho)
    errors = np.pad(old.residual, (0, multiplier.weights.shape[0] - len(columns)))
    spread = multiplier.weights @ multiplier(sites.rho, errors)
    columns[:, at] -= lag.per * spread[: len(columns)]
    squares = lag.share * multiplier.square_sum(sites.rho)
    traces = squares - bend - 2 * gradient**2 / len(columns)
    extra[at, at] = traces * lag.per**2
    variance = old.variance * sites.unspent
    shapes = [*old.shapes.values()]
    return Posterior(
        columns, old.fields, shapes, fit.theta, variance, old.target, lambda _: extra
    )


def cell_coefs(fit: Fit, loadings: dict[str, Array], shift: float) -> tuple[Array, Array]:
    """Return each cell's coefficients and the shared ones, with the level shifted."""
    (base, scale, _), posterior, p = fit.sample.baseline, fit.posterior, fit.sample.p
    own = np.sum([each @ posterior.of(name) for name, each in loadings.items()], axis=0)
    own = base[:p] + scale * own.reshape(-1, p)
    shared = scale * np.concatenate([posterior.of(each.name) for each in _rule(fit)])
    shared[: len(base) - p] += base[p:]
    (own.T if fit.sample.design.encoding.regime_constant else shared)[0] += shift
    return own, shared


def _root(fit: Fit, predictor: Predictor, loadings: dict[str, Array]) -> Array:
    """Return a root of the covariance of those coefficients."""
    sample, by_cell, p = fit.sample, np.hstack([*loadings.values()]), fit.sample.p
    names, count = [*loadings, *(each.name for each in _rule(fit))], len(by_cell) // p
    spread = covariance(fit, predictor, names)
    to_scaled = predictor.scale * block_diag(
        by_cell, np.eye(len(spread) - by_cell.shape[1])
    )
    spread = to_scaled @ spread @ to_scaled.T
    many = sample.design.encoding.regime_constant
    constants = np.arange(count) * p if many else np.array([count * p])
    spread[np.ix_(constants, constants)] += predictor.shift[1]
    spectrum, vectors = np.linalg.eigh(spread)
    return vectors * np.sqrt(spectrum.clip(0))


def _sum(
    fit: Fit,
    predictor: Predictor,
    parts: list[Component],
    rows: Rows,
    less: Rows | None = None,
) -> tuple[Array, Array]:
    """The mean and variance of these components at ``rows``, less those at ``less``.

    The rows differ only in their places, so a surface needs each function just once.
    """
    posterior, (mean, variance) = fit.posterior, np.zeros((2, len(rows.varying)))

    def change(of: Callable[[Rows, Theta], Array], some: Array) -> Array:
        found = of(rows.take(some), fit.theta)
        return found if less is None else found - of(less.take(some), fit.theta)

    for some in chunks(np.arange(len(mean))) if parts else ():
        own, columns, mixings = rows.take(some), {}, {}
        for each in parts:
            coefs, size = posterior.of(each.name), posterior.sizes[each.name]
            variance[some] += size * each.unseen(own, fit.theta, coefs)
            if not isinstance(each, Surface):
                found = change(each.columns, some)
            elif (weights := change(each.weights, some[:1])).any():
                found = each.functions(own, fit.theta)
                mixings[each.name] = np.kron(weights, np.eye(found.shape[1]))
                coefs = mixings[each.name] @ coefs
            else:
                continue
            columns[each.name] = found
            mean[some] += found @ coefs
        if columns:
            dense, fields = posterior.covariance.variances(columns, mixings)
            variance[some] += predictor.inflation * dense + fields
    return predictor.scale * mean, predictor.scale**2 * variance


def _unit_variance(fit: Fit, predictor: Predictor) -> Array:
    """A term's slope is the change from the columns' means as that term moves by one."""
    design, units = fit.sample.design, fit.sample.units
    if not _surfaces(fit):
        return np.empty((fit.sample.n, 0))
    parts = [c for c in fit.components if c.role == "slopes" and not isinstance(c, Steps)]
    moves = design.encoding.to_terms / design.scaling[1][: design.p]
    if design.encoding.regime_constant:
        moves[0] = design.origin - units.varying[0]
    found, spans = [], design.encoding.term_spans
    for move in moves:
        own = [c for c in parts if not c.varies or move[spans[c.varies[0]]].any()]
        moved = replace(units, varying=units.varying + move)
        found.append(_sum(fit, predictor, own, moved, units)[1])
    return np.column_stack(found)


def _part(fit: Fit, component: Component) -> Part:
    """Its expected variance over the rows: its estimate's, and what is unsure of it."""
    posterior, name = fit.posterior, component.name
    if component.is_sparse:
        columns = component.columns(fit.sample.rows, fit.theta)
        # Apart, since one long row would widen the lookups of all the others.
        both = columns, sparse.csr_array(columns.mean(axis=0)[None])
        each, centre = (
            np.add(*posterior.covariance.variances({name: rows})) for rows in both
        )
        unsure = each.mean() - centre[0]
    else:
        span = posterior.spans[name]
        columns, root = fit.columns[:, span], posterior.root[span]
        centre = columns.mean(axis=0)
        products = columns.T @ columns / len(columns) - np.outer(centre, centre)
        unsure = np.vdot(products, root @ root.T)
    variance = np.var(columns @ posterior.of(name)) + max(unsure, 0)
    return Part(
        name,
        component.role,
        float(fit.sample.baseline.scale**2 * variance),
        posterior.effective_parameters(name),
        component.range(fit.theta),
    )


def _by_row(fit: Fit, values: Array) -> Array:
    """From the sample's rows to the design's, with NaN for those not fitted."""
    sample, design = fit.sample, fit.sample.design
    if len(sample.positions) < design.used.sum():  # trials were summed
        by_unit = sample.owners.total(values)[np.argsort(sample.order)]
        return np.where(design.used, by_unit[design.units], np.nan)
    full = np.full(design.n, np.nan)
    full[sample.positions] = values
    return full


def _fitted(fit: Fit, usual: Moments) -> Moments:
    """Overdispersion is part of a fitted row's own rate, as in the BYM model."""
    sample, sites = fit.sample, fit.sites
    if sample.family.error_is_noise:
        return usual
    (residual, known), scale = fit.posterior.left_out, sample.baseline.scale
    weight = sites.sampling / (known + fit.variance)
    mean = _by_row(fit, sample.offset + scale * (sites.target - weight * residual))
    share, error = (
        _by_row(fit, fit.error / fit.variance),
        scale**2 * _by_row(fit, fit.error),
    )
    variance = (1 - share) ** 2 * usual.variance + (1 - share) * error
    return Moments(*np.where(sample.design.used, [mean, variance, 0 * mean], usual))


def _noise(fit: Fit) -> Noise:
    sample, sites, size = fit.sample, fit.sites, fit.sample.baseline.scale**2
    (residual, known), errors, local = (
        fit.posterior.left_out,
        sample.errors,
        np.zeros(sample.n),
    )
    if errors is not None:
        patches = errors.patches @ [fit.theta[name] for name in errors.patch_names]
        local = np.exp(fit.theta["noise"] + patches)
    deviation = np.sqrt(known + fit.error + sites.sampling + sites.doubt)
    family, posterior = sites.family, fit.posterior
    if not sample.spatial:
        linear = sample.offset + size**0.5 * (sites.target - posterior.residual)
        family = family.as_in_a_glm(linear, posterior.residual_dof.sum())
    return Noise(
        parameters=family.parameters,
        phi=fit.serial.phi,
        local=size * local[np.argsort(sample.order)],
        error=_by_row(fit, size * fit.error),
        widths=sites.proportions,
        outlying=_by_row(fit, 1 - fit.widths.probabilities[:, 0]),
        left_out=_by_row(fit, residual / deviation),
    )
