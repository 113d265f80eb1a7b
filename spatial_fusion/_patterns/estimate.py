"""What is kept of one pattern's fit: plain arrays, in the design's order and scales."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag
from scipy.special import expit

from .._inputs.design import Design
from .._support.storage import stored_as
from .._support.typing import Array
from .fit import Fit
from .sample import Scales
from .structure import broad_vectors, departures, surface, unit_coefs

_CHUNK_CELLS = 2e6


@stored_as("noise")
@dataclass(frozen=True)
class Noise:
    """Variances are on the link's scale."""

    theta: dict[str, float]  # as fitted: logs, in the working units
    rho: float
    phi: float
    field: float  # given its neighbours, a unit's variance is this over their number
    spatial: float  # of the whole spatial effect, over the map
    lasting: float
    curve: float
    local: Array  # each unit's error variance, for a typical row
    error: Array  # each row's, were it no outlier
    widths: Array  # the shares of normal errors and of the wider kinds
    outlying: Array  # each row's probability of being an outlier
    left_out: Array  # each row's left-out residual, over its deviation


@stored_as("estimate")
@dataclass(frozen=True)
class Estimate:
    """Coefficients are those of the design's scaled columns.

    The shared columns are the globals and then the curve. ``local`` is the covariance of a
    unit's level and coefficients, where the level includes the shared columns' term at
    that unit's ``anchor``.
    """

    membership: Array
    coefs: Array  # by regime; for surfaces, their means
    shared: Array
    root: Array  # of the covariance of ``coefs`` and then ``shared``
    unit_coefs: Array  # averaged over regimes
    level: Array
    field: Array  # the part of the level that passes to a new neighbour only times rho
    local: Array
    effect: Array
    effect_se: Array
    noise: Noise
    scores: Array  # each unit's left-out log density
    charge: float
    fitted: Array  # the mean and variance of each fitted row's linear predictor

    @property
    def labels(self) -> Array:
        return self.membership.argmax(axis=1)

    @property
    def score(self) -> float:
        return float(self.scores.sum() - self.charge)


def shared_columns(
    design: Design, scales: Scales, varying: Array, fixed: Array
) -> tuple[Array, Array]:
    """From the user's units to the scaled varying columns and the shared ones."""
    varying, fixed = design.scaled(varying, fixed)
    return varying, fixed if scales.curve is None else np.hstack(
        [fixed, scales.curve(varying, fixed)]
    )


def anchors(design: Design, scales: Scales) -> Array:
    """Each unit's mean shared columns, or the map's where it has no complete row."""
    shared = shared_columns(design, scales, design.varying, design.fixed)[1]
    complete = np.isfinite(shared).all(axis=1)
    units, n = design.units[complete], len(design.ids)
    sums = np.zeros((n, shared.shape[1]))
    np.add.at(sums, units, shared[complete])
    counts = np.bincount(units, minlength=n)[:, None]
    return np.where(counts > 0, sums / counts.clip(1), shared[complete].mean(axis=0))


def estimate(
    design: Design, fit: Fit, scores: Array | None = None, charge: float = 0.0
) -> Estimate:
    sample, structure, posterior = fit.sample, fit.structure, fit.posterior
    scales, count, p = sample.scales, structure.count, sample.p
    scale, back = scales.scale, np.argsort(sample.order)
    size = count * p + sample.fixed.shape[1] + sample.curve.shape[1]
    to_scaled = scale * block_diag(*[scales.to_white] * count, np.eye(size - count * p))
    inflation = fit.widths.inflation() if len(fit.shares) > 1 else 1.0
    root = posterior.root * np.sqrt(inflation)

    base = np.concatenate(
        [np.tile(scales.base[:p], count), scales.base[p:], np.zeros(sample.curve.shape[1])]
    )
    values = base + to_scaled @ posterior.coefs[:size]
    covariance = to_scaled @ root[:size] @ root[:size].T @ to_scaled.T
    # Discounting outliers moves the level off the mean where errors are skewed.
    skew, skew_variance = (scale**k * each for k, each in enumerate(_skew(fit), start=1))
    constants = (
        np.arange(count) * p if design.encoding.regime_constant else np.array([count * p])
    )
    values[constants] += skew
    covariance[np.ix_(constants, constants)] += skew_variance

    to_unit = scale * scales.to_white
    coefs = (
        unit_coefs(sample, structure, posterior.coefs[:, None])[:, :, 0] @ to_unit
        + scales.base[:p]
    )
    coefs[:, 0] += skew * design.encoding.regime_constant
    level = posterior.level + _broad(fit, posterior.coefs[:, None], slice(None))[:, 0]
    moved = departures(sample, structure, posterior.coefs[:, None], slice(None))[:, :, 0]
    # A surface acts on its centred column, and the level makes up the difference.
    shift = -moved @ _centre(fit)
    local, effect_variance, level_variance = _covariances(design, fit, root)
    spatial = np.var(level[sample.observed]) + level_variance[sample.observed].mean()
    if scores is None:
        scores = fit.unit_scores()
    scores = scores - sample.owners.counts * np.log(scale)
    spectrum, vectors = np.linalg.eigh(covariance)
    return Estimate(
        membership=structure.membership[back],
        coefs=values[: count * p].reshape(count, p),
        shared=values[count * p :],
        root=vectors * np.sqrt(spectrum.clip(0)),
        unit_coefs=coefs[back],
        level=scale * (level + shift)[back],
        field=scale * posterior.level[back],
        local=local[back],
        effect=scale * level[back],
        effect_se=scale * np.sqrt(effect_variance)[back],
        noise=_noise(design, fit, float(spatial)),
        scores=scores[back],
        charge=charge,
        fitted=_fitted(design, fit, skew),
    )


def _skew(fit: Fit) -> tuple[float, float]:
    """The mean residual with no row discounted, and that mean's variance."""
    if len(fit.shares) == 1:
        return 0.0, 0.0
    posterior = fit.posterior
    residual, known = posterior.left_out
    plain = posterior.errors.loading / (known + fit.error + fit.doubt)
    terms = (plain * residual - posterior.errors.loading * posterior.pull) / (
        plain @ posterior.errors.loading
    )
    return float(terms.sum()), float(terms @ terms)


def _centre(fit: Fit) -> Array:
    return fit.sample.varying.mean(axis=0)


def _broad(fit: Fit, coefs: Array, units: slice) -> Array:
    vectors, block = broad_vectors(fit.sample)[units], fit.structure.blocks.get("broad")
    return (
        np.zeros((len(vectors), coefs.shape[1]))
        if block is None
        else vectors @ coefs[block.span]
    )


def _covariances(design: Design, fit: Fit, root: Array) -> tuple[Array, Array, Array]:
    """``Estimate.local``, and the working variances of the spatial effect and the level."""
    sample, structure, posterior = fit.sample, fit.structure, fit.posterior
    scales, p = sample.scales, sample.p
    anchor = anchors(design, scales)[sample.order]
    shared = root[structure.count * p :][: anchor.shape[1]]
    local, effect = np.empty((sample.n, p + 1, p + 1)), np.empty(sample.n)
    about_mean = np.empty(sample.n)
    mean = -posterior.column_levels.mean(axis=0) @ root
    step = max(int(_CHUNK_CELLS / (p * len(root))), 1)
    for units in (slice(start, start + step) for start in range(0, sample.n, step)):
        level = _broad(fit, root, units) - posterior.column_levels[units] @ root
        moved = departures(sample, structure, root, units)
        effect[units] = np.sum(level**2, axis=1)
        about_mean[units] = np.sum((level - mean) ** 2, axis=1)
        level += anchor[units] @ shared - _centre(fit) @ moved
        coefs = scales.to_white @ unit_coefs(sample, structure, root, units)
        loadings = np.concatenate([level[:, None], coefs], axis=1)
        local[units] = loadings @ loadings.transpose(0, 2, 1)
    own = posterior.level_variance
    local[:, 0, 0] += own
    # What the basis cannot draw is unknown: fine detail, and all of an island's departure.
    for term, (_, moves) in sample.terms.items():
        if block := structure.blocks.get(surface(term)):
            whole = fit.variance(block.name) / moves.shape[1]
            unseen = np.where(
                sample.basis.covered, block.beyond(fit.theta, sample.basis.size), whole
            )
            turned = np.vstack([-_centre(fit) @ moves, scales.to_white @ moves])
            local += unseen[:, None, None] * (turned @ turned.T)
    return local * scales.scale**2, effect + own, about_mean + own


def _by_row(design: Design, fit: Fit, values: Array) -> Array:
    """From the sample's rows to the design's, with NaN for those not fitted."""
    sample, full = fit.sample, np.full(design.n, np.nan)
    if len(sample.rows) == design.used.sum():
        full[sample.rows] = values
        return full
    by_unit = sample.owners.total(values)[np.argsort(sample.order)]  # trials were summed
    return np.where(design.used, by_unit[design.units], full)


def _fitted(design: Design, fit: Fit, skew: float) -> Array:
    """For counts the linear predictor includes the row's own error, as in the BYM model."""
    sample, posterior = fit.sample, fit.posterior
    scale, owners = sample.scales.scale, sample.owners
    if sample.counts is not None:
        residual, known = posterior.left_out
        prior = known + fit.error + fit.doubt
        mean = fit.target - fit.sampling / (prior + fit.sampling) * residual
        variance = prior * fit.sampling / (prior + fit.sampling)
    else:
        columns = fit.structure.columns
        mean = columns @ posterior.coefs + owners.spread(posterior.level)
        variance = posterior.signal_variance + fit.doubt
        if fit.phi:
            rest = posterior.rooted(columns - owners.spread(posterior.column_levels))
            variance = owners.spread(posterior.level_variance) + np.sum(rest**2, axis=1)
    mean = sample.offset + scale * mean + skew
    return np.array([_by_row(design, fit, each) for each in (mean, scale**2 * variance)])


def _noise(design: Design, fit: Fit, level_variance: float) -> Noise:
    sample, posterior, size = fit.sample, fit.posterior, fit.sample.scales.scale**2
    residual, known = posterior.left_out
    curve = fit.structure.blocks.get("curve")
    bend = 0.0 if curve is None else np.var(sample.curve @ posterior.coefs[curve.span])
    outlying = 1 - fit.widths.probabilities[:, 0]
    local = fit.variance("noise") * np.exp(fit.patch_columns @ fit.patches)
    names = {"rho", "noise", "field", "lasting", *sample.drivers}
    names |= {
        n for block in fit.structure.blocks.values() for n in (block.name, block.range_name)
    }
    return Noise(
        theta={name: value for name, value in fit.theta.items() if name in names},
        rho=float(expit(fit.theta["rho"])) if sample.spatial else 0.0,
        phi=fit.phi,
        field=size * fit.variance("field"),
        spatial=size * max(level_variance - fit.variance("lasting"), 0),
        lasting=size * fit.variance("lasting"),
        curve=float(size * bend),
        local=size * local[np.argsort(sample.order)],
        error=_by_row(design, fit, size * fit.error),
        widths=fit.shares,
        outlying=_by_row(design, fit, outlying),
        left_out=_by_row(
            design, fit, residual / np.sqrt(known + fit.error + fit.sampling + fit.doubt)
        ),
    )
