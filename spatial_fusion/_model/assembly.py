"""Where the model is put together: which components each pattern is the sum of."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable

import numpy as np

from .._data.encoding import CONSTANT
from .._search.admm.problem import whitening
from .._support.typing import Array
from . import panel
from .components.base import Component
from .components.curves import curves
from .components.distance_field import DistanceField
from .components.graph_field import GraphField, UnitLevels
from .components.groups import GroupLevels, GroupSlopes
from .components.linear import Globals, Slopes
from .components.part_slopes import PartSlopes, PartsPrior
from .components.steps import LevelSteps, Steps
from .components.surfaces import BroadLevel, GraphSurface, PlaneSurface, Term
from .components.trend import Trend
from .effort import MANY_TERMS
from .sample import Sample
from .space.plane_basis import PlaneBasis

_EACH_KIND = 0.6  # of a term's functions, where it has a surface of each kind
# The other slopes' prior variance beside shrunk ones. Wider would be lost in rounding.
_WIDE = 1e3


def _graph_field(sample: Sample) -> Component | None:
    return GraphField(sample.graph)


def _smooth_level(sample: Sample) -> Component | None:
    if sample.knots is not None:
        return DistanceField(sample.knots)
    return BroadLevel(sample.broad) if sample.broad and sample.broad.size else None


def _trend(sample: Sample) -> Component | None:
    return None if sample.knots is None else Trend(sample.knots, crosses_gaps=True)


def _unit_levels(sample: Sample) -> Component | None:
    return UnitLevels(sample.n) if sample.owners.several else None


# What errors="spatial" adds to every pattern, where the data call for it.
SPATIAL: list[Callable[[Sample], Component | None]] = [
    _graph_field,
    _smooth_level,
    _trend,
    _unit_levels,
]


def constant(sample: Sample, bending: Collection[str]) -> tuple[Component, ...]:
    """The slopes come first, and then the global coefficients and the curves."""
    found = [
        _constant_slopes(sample),
        _globals(sample),
        *curves(sample.design, sample.rows, bending),
        *(_groups(sample, k) for k in range(len(sample.design.groupings))),
        *(panel.over_time(sample) if sample.spatial else ()),
        *panel.fixed_levels(sample),
        *(build(sample) for build in SPATIAL if sample.has_fields),
    ]
    return tuple(filter(None, found))


def _constant_slopes(sample: Sample) -> Slopes:
    one = slopes(sample, np.ones((sample.n, 1)), sample.baseline.variance)
    priors = []
    for name, whole in sample.shrunk.items():
        span = sample.design.encoding.span_of(whole)
        size = np.mean((sample.plain[span] / sample.baseline.scale) ** 2) + 1e-6
        priors.append(PartsPrior(name, whole, whole.basis.T @ one.to_white[span], size))
    if not priors:
        return one
    wide = min(one.variance, _WIDE)
    return PartSlopes(one.membership, one.to_white, wide, one.level, wide, tuple(priors))


def all_terms(sample: Sample, membership: Array, *, given: bool = False) -> Slopes:
    """Return regimes of all terms at once. Shrunk slopes keep their prior under them."""
    if sample.shrunk:
        return steps(sample, [term.name for term in sample.terms], membership, given=given)
    return slopes(sample, membership, sample.family.regime_variance)


def _groups(sample: Sample, which: int) -> Component:
    own, encoding = sample.design.groupings[which], sample.design.encoding
    plain = own.name, which, len(own.levels), not sample.spatial
    if not own.slopes:
        return GroupLevels(*plain)
    at = np.concatenate([encoding.term_columns[name] for name in own.slopes])
    names = tuple((encoding.varying_names + encoding.fixed_names)[k] for k in at)
    return GroupSlopes(*plain, at, sample.rows.columns[:, at].mean(axis=0), names)


def _globals(sample: Sample) -> Globals:
    """Beside fixed effects the intercept stays the mean outcome, as sure as a mean is."""
    variance = np.full(sample.design.q, sample.baseline.variance)
    if sample.has_free_levels:
        variance[0] = 1 / len(sample.offset)
    return Globals(sample.design.q, variance)


def slopes(
    sample: Sample, membership: Array, variance: float, *, free: bool = True
) -> Slopes:
    """With ``free``, the regimes' mean level is as free as the one of constant slopes."""
    level = np.zeros(sample.p)
    if free and sample.design.encoding.regime_constant:
        level = np.linalg.inv(sample.to_white)[:, 0]
        level /= np.linalg.norm(level)
    prior = variance, level, sample.baseline.variance
    return Slopes(membership, sample.to_white, *prior, members=sample.members)


def steps(
    sample: Sample,
    terms: Collection[str],
    membership: Array,
    *,
    given: bool = False,
    with_level: bool = True,
) -> Steps:
    """In these terms, or in ``CONSTANT`` alone."""
    encoding, variance = sample.design.encoding, sample.family.regime_variance
    prior, members = (variance, np.empty(0), variance), sample.members
    if CONSTANT in terms:
        return LevelSteps(
            membership,
            np.zeros((sample.p, 1)),
            *prior,
            (CONSTANT,),
            given,
            True,
            members=members,
        )
    own = {term.name: term.to_white for term in sample.terms if term.name in terms}
    has_level = encoding.regime_constant and with_level
    pick = np.hstack([np.eye(sample.p, int(has_level)), *own.values()])
    pick = pick @ whitening(sample.rows.varying @ pick)
    return Steps(membership, pick, *prior, tuple(own), given, has_level, members=members)


def surfaces(sample: Sample, terms: Iterable[Term]) -> tuple[Component, ...]:
    if not sample.basis.size:
        return ()
    if sample.knots is None or len(sample.terms) > MANY_TERMS:
        return tuple(GraphSurface(sample.basis, term) for term in terms)
    size = int(np.ceil(_EACH_KIND * sample.basis.size))
    plane, graph = PlaneBasis.build(sample.knots, size), sample.basis.smoothest(size)
    return tuple(s for t in terms for s in (PlaneSurface(plane, t), GraphSurface(graph, t)))
