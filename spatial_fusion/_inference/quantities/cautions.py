"""Figures that tell how far to trust a spatial fit."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._data.design import Design
from ..._data.geography.graph import row_standardised
from ..._model.estimate import Estimate
from ..._search.admm.problem import group_grams, whitening
from ..._support.typing import Array
from ..tests.variation import TWO_SIDED
from .tables import unit_means

_INFLATED, _SOME_UNITS = 10.0, 0.05  # the textbooks' limit, and a share worth a note
# Under simulated smooth errors on real maps, 19 false claims in 20 had a larger product of
# Moran's I than this, and only the smoothest columns reached so large a statistic.
_BOTH_SMOOTH, _BEYOND_MIMICRY, _LIKE_A_COORDINATE = 0.25, 50.0, 0.95
_NEARBY_STEPS = 6  # a random walk this long weighs some 50 units


@dataclass(frozen=True)
class Residuals:
    """Descriptions and not tests: the fit has shaped these residuals."""

    moran_before: float  # of the one-regime fit without a spatial effect
    moran_after: float
    skewness: float
    kurtosis: float
    inside: float  # the share of left-out residuals within 1.96 deviations


def describe_residuals(
    design: Design, baseline: Array, estimate: Estimate, predicted: Array, spatial: bool
) -> Residuals:
    left_out, (plain, size) = (
        estimate.noise.left_out[design.used],
        _pooled(design, baseline),
    )
    before, after = (
        _moran(design, each / size) if spatial else np.nan
        for each in (design.working_y - plain, design.y - predicted)
    )
    centred = left_out - left_out.mean()
    second, third, fourth = (np.mean(centred**k) + 1e-300 for k in (2, 3, 4))
    return Residuals(
        before,
        after,
        third / second**1.5,
        fourth / second**2,
        float(np.mean(np.abs(left_out) < TWO_SIDED)),
    )


def serial_residuals(design: Design, estimate: Estimate) -> float:
    """The errors' serial correlation, or NaN if chance could explain it.

    As in Wooldridge's test it comes from successive changes, which no unit's level affects.
    """
    if design.period is None or not (design.timeline and design.timeline.in_order):
        return np.nan
    rows = np.lexsort((design.period, design.units))
    rows = rows[design.used[rows]]
    follows = (np.diff(design.units[rows]) == 0) & (np.diff(design.period[rows]) > 0)
    changes, both = np.diff(estimate.noise.left_out[rows]), follows[1:] & follows[:-1]
    if both.sum() < 3:
        return np.nan
    found = 1 + 2 * np.corrcoef(changes[1:][both], changes[:-1][both])[0, 1]
    return float(min(found, 1)) if found > 2 * TWO_SIDED / np.sqrt(both.sum()) else np.nan


def level_clusters(design: Design, estimate: Estimate) -> bool:
    """Whether the level, with what the fit leaves, is autocorrelated beyond chance."""
    observed = design.observed
    residual = design.outcomes.rough() - estimate.fitted[design.used]
    level = np.zeros(design.n)
    level[design.used] = residual + estimate.effect[design.units[design.used]]
    links = design.adjacency[observed][:, observed].nnz
    return bool(_moran(design, level) > TWO_SIDED * np.sqrt(2 / max(links, 1)))


def _pooled(design: Design, baseline: Array) -> tuple[Array, Array]:
    """The fitted values of OLS or the GLM, and the scale of their residuals."""
    plain = np.hstack(design.scaled()) @ baseline + design.offsets
    plain = design.sizes * design.family_record.inverse(plain)
    return plain, design.family_record.residual_scale(np.where(design.used, plain, 1))


def mimics(design: Design, baseline: Array, statistic: float) -> tuple[str, ...]:
    """Terms whose varying slope could be standing in for a smooth error.

    A smooth column tells where a unit lies among its neighbours, which the graph does not.
    A local slope on it can then follow a smooth error better than the spatial effect can.
    """
    plain, size = _pooled(design, baseline)
    errors, varying = _moran(design, (design.working_y - plain) / size), design.scaled()[0]
    found = []
    for term, span in design.encoding.term_spans.items():
        centred = varying[:, span] - varying[design.used, span].mean(axis=0)
        white = centred @ whitening(centred[design.used])
        own = np.mean([_moran(design, column) for column in white.T])
        within_reach = statistic < _BEYOND_MIMICRY or own >= _LIKE_A_COORDINATE
        if within_reach and errors > 0 and own * errors >= _BOTH_SMOOTH:
            found.append(term)
    return tuple(found)


def _moran(design: Design, residual: Array) -> float:
    observed = design.observed
    values = unit_means(design, np.where(design.used, residual, np.nan))[observed]
    values, lag = (
        values - values.mean(),
        row_standardised(design.adjacency[observed][:, observed]),
    )
    if not lag.nnz or not values.any():
        return np.nan
    return float(len(values) / lag.sum() * (values @ (lag @ values)) / (values @ values))


def collinear_terms(
    design: Design, estimate: Estimate, *, smooth: bool
) -> dict[str, float]:
    """The share of units where a term's variance is inflated tenfold by the other terms.

    That is judged within each regime or, for surfaces, within each unit's surroundings.
    """
    spans = design.encoding.term_spans
    if len(spans) < 2:
        return {}
    first, n = int(design.encoding.regime_constant), len(design.ids)
    rows = design.scaled()[0][design.used, first:]
    rows = np.column_stack([np.ones(len(rows)), rows - rows.mean(axis=0)])
    sums = group_grams(rows, design.units[design.used], n).reshape(n, -1)
    if smooth:
        walk = row_standardised(sparse.csr_array(design.adjacency + sparse.eye_array(n)))
        for _ in range(_NEARBY_STEPS):
            sums = walk @ sums
        sums = sums[:: max(n // 2000, 1)]
        shares = np.ones(len(sums))
    else:
        sums, shares = estimate.membership.T @ sums, estimate.membership.sum(axis=0)
    grams = sums.reshape(len(sums), rows.shape[1], -1)
    grams /= grams[:, :1, :1].clip(1e-12)
    covariance = (
        grams[:, 1:, 1:]
        - grams[:, 1:, :1] * grams[:, :1, 1:]
        + 1e-9 * np.eye(rows.shape[1] - 1)
    )
    precision, found = np.linalg.inv(covariance), {}
    for term, span in spans.items():
        own = slice(span.start - first, span.stop - first)
        inflation = np.linalg.eigvals(
            covariance[:, own, own] @ precision[:, own, own]
        ).real.max(axis=1)
        found[term] = float(shares @ (inflation > _INFLATED) / shares.sum())
    return {term: share for term, share in found.items() if share >= _SOME_UNITS}
