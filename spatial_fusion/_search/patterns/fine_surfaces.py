"""Surfaces that are fine enough for a slope that ripples.

The usual ones are broad. They would blur such a slope, and lose to regimes in small pieces.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._model import assembly
from ..._model.components.graph_field import FineSurface
from ..._model.components.linear import Slopes
from ..._model.components.surfaces import Term
from ..._model.fit import Fit
from ..._model.held import optimise_from_afar
from ..._model.sample import Sample
from ..._support.typing import Array
from .candidate import Candidate
from .partitions import gap_error
from .regimes import with_slopes

# Of the variation between regimes. Surfaces draw nine tenths of a few broad ones, and
# slopes that change gradually start to lose to regimes at about four fifths.
_DRAWN = 0.8
_CLEAR = 3.0  # standard errors of the detail that is left, at which a field is worth a fit


def with_fine_surfaces(found: Candidate, smooth: Candidate) -> Candidate:
    """Add them to smooth terms that gain by it, and set them against fine partitions.

    A partition is fine if broad surfaces cannot draw it, or if it leaves detail itself. It
    then stays only if it leads by a standard error. ``smooth`` has every term's surfaces.
    """
    sample = found.fit.sample
    terms = [term for term in sample.terms if term.name in found.patterns]
    fields = {term.name: _detail(smooth.whole, term)[0] for term in terms}
    rippled = [term.name for term in terms if _detail(found.whole, term)[1] > _CLEAR]
    if more := [fields[name] for name in rippled if found.patterns[name] == "smooth"]:
        other = found.moved(found.fit.using((*found.fit.components, *more)))
        found = other if other.score > found.score else found
    if sample.members is not None:  # the user has said where borders may lie
        return found
    for own in found.fit.partitions:
        if own.role != "slopes" or own.varies not in found.searched:
            continue
        names = own.varies or fields
        if set(names) & set(rippled) or not _is_broad(sample, own.membership):
            fine = [fields[name] for name in names]
            rival = _in_place_of(own, fine, found, smooth)
            if found.score - rival.score < gap_error(found.scores, rival.scores):
                close = {f.term.name: rival.over(found, f.term.name) for f in fine}
                found = replace(rival, rivals=found.rivals | close)
    return found


def _detail(fit: Fit, term: Term) -> tuple[FineSurface, float]:
    """Return a field for the mix of a term's columns whose residual slopes cluster most.

    With it comes their Moran's statistic, less what choosing the mix adds. A field for each
    of a composition's columns would cost the cube of their number.
    """
    sample, graph = fit.sample, fit.sample.graph
    columns = fit.serial(term(sample.rows.varying))
    pulls = sample.owners.total(columns * fit.posterior.pull[:, None])
    values, vectors = np.linalg.eigh(pulls.T @ (graph @ pulls))
    squares = (pulls @ vectors[:, -1]) ** 2
    statistic = values[-1] / np.sqrt(2 * squares @ (graph @ squares) + 1e-300)
    mix = replace(term, to_white=term.to_white @ vectors[:, -1:])
    return FineSurface(graph, mix), float(statistic - np.sqrt(2 * (len(values) - 1)))


def _is_broad(sample: Sample, membership: Array) -> bool:
    vectors, covered = sample.basis.vectors, sample.basis.covered
    values = np.eye(membership.shape[1])[membership.argmax(axis=1)]
    values = (values - values[covered].mean(axis=0)) * covered[:, None]
    along = vectors.T @ values
    drawn = np.vdot(along, np.linalg.lstsq(vectors.T @ vectors, along)[0])
    return bool(drawn >= _DRAWN * np.sum(values**2))


def _in_place_of(
    own: Slopes, fine: list[FineSurface], found: Candidate, smooth: Candidate
) -> Candidate:
    fit, sample, names = found.fit, found.fit.sample, {each.term.name for each in fine}
    broad = (each for each in smooth.fit.components if set(each.varies) & names)
    if not own.varies:
        one = assembly.slopes(sample, np.ones((sample.n, 1)), sample.baseline.variance)
        fit = with_slopes(fit, one)
    fit = fit.without(*names)
    fit = replace(fit, theta=smooth.fit.theta | fit.theta)
    fit = optimise_from_afar(fit.using((*fit.components, *broad, *fine)))
    return Candidate.of(fit, found.searched)
