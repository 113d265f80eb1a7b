"""A stand-in for a fit's curves and surfaces, for work that takes many rounds.

Dense columns cost their square for every row. Among many rows these components hardly move
while a partition or the noise does, so each is held to its fitted shape, as one column.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from .._support.typing import Array
from .components.base import Component
from .components.held import Held
from .condensed import tuned
from .fit import Fit
from .optimiser import settle
from .sample import Sample
from .system import times

_MANY_UNITS = 1000  # up to which the rounds are cheap, and one unit can move a shape
_TURNS = 2  # of the shapes and then the noise, which hardly depend on each other


def is_large(sample: Sample) -> bool:
    return bool(sample.observed.sum() > _MANY_UNITS)


def costly(fit: Fit) -> list[Component]:
    """The dense components that have variances, but for the level's few."""
    dense = (each for each in fit.components if each.parameters and not each.is_sparse)
    return [each for each in dense if each.role != "level"]


def held(
    fit: Fit,
    coefs: Mapping[str, Array],
    free: Callable[[Component], bool] = lambda _: False,
) -> Fit:
    """At these coefficients. It is ``fit`` itself where there is nothing to save."""
    parts = [each for each in costly(fit) if not free(each)]
    if not parts or not is_large(fit.sample):
        return fit
    signals, penalties = [], []
    for each in parts:
        own, size = coefs[each.name], np.exp(fit.theta.get(each.name, 0))
        signals.append(fit.columns_of(each) @ own)
        penalties.append(own @ times(each.precision(fit.theta), own) / size)
    stand_in = Held(tuple(parts), np.column_stack(signals), np.maximum(penalties, 1e-12))
    return fit.using((*(each for each in fit.components if each not in parts), stand_in))


def let_go(fit: Fit, whole: Fit) -> Fit:
    """With what was held of ``whole``, and not yet settled."""
    (stand_in,) = (each for each in fit.components if isinstance(each, Held))
    rest = (each for each in whole.components if each not in whole.partitions)
    kept = (each for each in rest if each in (*fit.components, *stand_in.parts))
    return replace(fit, theta=whole.theta | fit.theta).using((*fit.partitions, *kept))


def settle_noise(fit: Fit, coefs: Mapping[str, Array], tick: Callable[[], object]) -> Fit:
    """All but what can be held, whose variances stay as they are."""
    quick = held(fit, coefs)
    if quick is fit:
        return settle(fit, tick)
    fit.release()
    return let_go(settle(quick, tick).light(), fit)


def settle_from_afar(fit: Fit, tick: Callable[[], object] = lambda: None) -> Fit:
    """On a large map, cheap rounds of the shapes and of the noise first bring it near."""
    if is_large(fit.sample) and (parts := costly(fit)):
        for _ in range(_TURNS):
            fit = settle_noise(*tuned(fit, parts), tick)
    return settle(fit, tick)
