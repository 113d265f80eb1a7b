"""The model under a given partition, and what each unit says of its regime."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..._model import assembly
from ..._model.components.linear import Slopes
from ..._model.fit import Fit
from ..._model.optimiser import optimise
from ..._model.sample import Sample
from ..._support.compiled import compiled
from ..._support.typing import Array

_LOOSE = 1e4  # a coefficient's variance when its region has no events
_PLACE = 0.7  # times the log of the units: what a regime's whereabouts cost to tell
_CROWDING = 25  # rows for each coefficient beyond two, at which their charge doubles


def price(sample: Sample, p: int) -> float:
    """The charge for each further regime: for its place, and for its coefficients.

    Leaving a unit out does not undo how the others were sorted to suit the coefficients,
    which counts for more when there are many of them to a unit, as in AICc.
    """
    n = sample.observed.sum()
    return float(
        _PLACE * np.log(n) + p * (1 + _CROWDING * max(p - 2, 0) / len(sample.offset))
    )


def pieces_of(graph: sparse.csr_array, labels: Array) -> Array:
    """Each unit's connected piece of its regime."""
    pieces = np.full(len(labels), -1)
    indptr, indices, labels = (
        np.asarray(each, np.int64) for each in (graph.indptr, graph.indices, labels)
    )
    _pieces(indptr, indices, labels, pieces, np.empty_like(pieces))
    return pieces


@compiled()
def _pieces(
    indptr: Array, indices: Array, labels: Array, pieces: Array, waiting: Array
) -> None:
    """For the thousands of calls of a search, SciPy's checks cost more than its walk."""
    count = 0
    for first in range(len(labels)):
        if pieces[first] < 0:
            pieces[first], waiting[0], left = count, first, 1
            while left:
                left -= 1
                at = waiting[left]
                for entry in range(indptr[at], indptr[at + 1]):
                    other = indices[entry]
                    if pieces[other] < 0 and labels[other] == labels[first]:
                        pieces[other], waiting[left] = count, other
                        left += 1
            count += 1


def price_of_pieces(graph: sparse.csr_array, labels: Array) -> float:
    """The charge for the place of each piece of a regime, beyond its largest.

    A patch takes the regime that its own outcomes favour, and keeps it when any one of
    them is left out. Many patches would otherwise outscore a field that predicts better.
    """
    (first, second), pieces = graph.nonzero(), pieces_of(graph, labels)
    same = labels[first] == labels[second]
    # An island has no border, and no neighbour to hold it to its regime.
    bordered, at = np.unique(pieces[first[~same]], return_index=True)
    places = _PLACE * np.log1p(np.bincount(pieces)[bordered])
    largest = np.zeros(labels.max() + 1)
    np.maximum.at(largest, labels[first[~same][at]], places)
    return float(places.sum() - largest.sum())


def with_slopes(fit: Fit, slopes: Slopes, coefs: Array | None = None) -> Fit:
    """The fit on expected columns, less what they replace. Doubt adds to rows' variance."""
    sample, doubt = fit.sample, None
    if coefs is not None and not sample.owners.several and slopes.members is None:
        doubt = slopes.unseen(sample.rows, fit.theta, coefs)
    return fit.using(
        (slopes, *(c for c in fit.components if not slopes.replaces(c))), doubt
    )


def with_regimes(fit: Fit, membership: Array, coefs: Array) -> Fit:
    """With another membership for the partition that was last set."""
    return with_slopes(fit, replace(fit.slopes, membership=membership), coefs)


def with_regions(fit: Fit, membership: Array) -> Fit:
    """With independent errors, no prior unless a coefficient has no finite estimate."""
    sample, others = fit.sample, fit.components[1:]
    if sample.spatial:
        return optimise(
            with_slopes(fit, assembly.all_terms(sample, membership, given=True))
        )
    flat, held = (
        assembly.slopes(sample, membership, variance, free=False)
        for variance in (sample.baseline.variance, sample.family.regime_variance)
    )
    plain = fit.using((flat, others[0]))
    rows, size = plain.columns.shape
    finite = np.linalg.matrix_rank(plain.columns, rtol=1e-7) == size < rows and (
        sample.family.is_linear
        or np.sum(optimise(plain).posterior.root ** 2, axis=1).max() < _LOOSE
    )
    return optimise(fit.using((flat if finite else held, *others)))


def regime_coefs(fit: Fit) -> Array:
    return fit.posterior.of(fit.slopes.name).reshape(fit.count, -1)


def likelihoods(fit: Fit) -> tuple[Array, Array]:
    """Return each unit's likelihoods, scaled to a maximum of 1, and the scale's log."""
    logs = log_likelihoods(fit)
    top = logs.max(axis=1)
    return np.exp(np.maximum(logs - top[:, None], -200)), top


def log_likelihoods(fit: Fit) -> Array:
    """Each unit's left-out log density, were it in each regime."""
    sample, coefs, owners = fit.sample, regime_coefs(fit), fit.sample.owners
    expected, varying = fit.slopes.membership @ coefs, fit.slopes.varying(sample.rows)
    if not owners.several:
        shifts = varying @ coefs.T
        shifts -= np.einsum("ij,ij->i", varying, owners.spread(expected))[:, None]
        return owners.total(fit.log_densities(shifts))
    varying, moves = fit.serial(varying), coefs - expected[:, None]
    pulls = owners.total(varying * fit.posterior.pull[:, None])
    gains = moves * (pulls[:, None] - moves @ fit.posterior.unit_products(varying) / 2)
    return fit.unit_scores()[:, None] + gains.sum(axis=2)
