"""What a fit's curves show, and which of their pieces it can do without."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import chi2

from .._support.typing import Array
from .components.base import Component
from .components.curves import Curve
from .fit import Fit
from .posterior import Posterior

# Effective parameters for each column of a piece, below which the piece is dropped. A
# column can be expected to add a quarter of the square of that to the log-likelihood.
_FAINT = 0.05
_IDLE = 0.02  # for a whole piece, where columns cost too little to be worth any loss
# For naming any bend, and any interaction. The other variances are held, which flatters a
# ratio, so together they come to about 0.05.
_LEVEL = 0.01


@dataclass(frozen=True)
class Bend:
    """Of one term, or the interaction of two. ``size`` is its deviation over the rows."""

    terms: tuple[str, ...]
    statistic: float  # twice the log of the likelihood's ratio to that without it
    size: float


def _prior(posterior: Posterior, curve: Curve) -> Array:
    return posterior.sizes[curve.name] / posterior.shapes[curve.name].matrix


def pruned(fit: Fit, posterior: Posterior) -> Fit:
    """Without the pieces of curves that have shrunk away in this posterior of theirs."""
    cache, kept = fit.sample.cache.columns, list[Component]()
    for each in fit.components:
        if not isinstance(each, Curve):
            kept.append(each)
            continue
        left = np.sum(posterior.root[posterior.spans[each.name]] ** 2, axis=1)
        worth = np.bincount(each.piece_of, 1 - left / _prior(posterior, each))
        costly = fit.sample.holds_shapes
        least = _FAINT * np.bincount(each.piece_of) if costly else _IDLE
        columns = fit.columns_of(each)
        del cache[each]
        if pieces := np.flatnonzero(worth > least).tolist():
            kept.append(each.keeping(pieces))
            cache[kept[-1]] = columns.compress(np.isin(each.piece_of, pieces), axis=1)
    fit.release()
    return fit.using(tuple(kept))


def bends(fit: Fit) -> tuple[Bend, ...]:
    """Those that chance would not explain, among so many. The largest comes first."""
    posterior, found = fit.posterior, []
    prior, members = np.empty(len(posterior.coefs)), dict[tuple[str, ...], list[int]]()
    for each in (each for each in fit.components if isinstance(each, Curve)):
        span = posterior.spans[each.name]
        prior[span] = _prior(posterior, each)
        for column, piece in enumerate(each.piece_of, span.start):
            members.setdefault(each.terms[piece], []).append(column)
    count = len(fit.sample.design.encoding.term_columns)
    for terms, at in members.items():
        root = posterior.root[at] / np.sqrt(prior[at])[:, None]
        coefs, covariance = posterior.coefs[at] / np.sqrt(prior[at]), root @ root.T
        ratio = (
            coefs @ np.linalg.solve(covariance, coefs) + np.linalg.slogdet(covariance)[1]
        )
        tried = count if len(terms) == 1 else count * (count - 1) / 2
        # A variance cannot be negative, so half of such ratios are zero.
        if ratio > chi2.isf(2 * _LEVEL / tried, 1):
            size = np.std(fit.columns[:, at] @ posterior.coefs[at])
            found.append(Bend(terms, float(ratio), float(fit.sample.baseline.scale * size)))
    return tuple(sorted(found, key=lambda bend: -bend.size))


def straightened(fit: Fit) -> Fit:
    """Return the fit with no curves, not yet optimised."""
    return fit.using(tuple(each for each in fit.components if not isinstance(each, Curve)))
