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
from .system import times

_TURNS = 2  # of the shapes and then the noise, which hardly depend on each other


def held(
    fit: Fit,
    coefs: Mapping[str, Array],
    free: Callable[[Component], bool] = lambda _: False,
) -> Fit:
    """At these coefficients. It is ``fit`` itself where there is nothing to save."""
    parts = [each for each in fit.costly if not free(each)]
    if not parts or not fit.sample.is_large:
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


def _with_noise(fit: Fit, coefs: Mapping[str, Array], tick: Callable[[], object]) -> Fit:
    """All but what can be held is settled. Its variances stay as they are."""
    quick = held(fit, coefs)
    if quick is fit:
        return fit
    fit.release()
    return let_go(settle(quick, tick).light(), fit)


def settle_noise(fit: Fit, coefs: Mapping[str, Array], tick: Callable[[], object]) -> Fit:
    """In full only where nothing can be held."""
    found = _with_noise(fit, coefs, tick)
    return settle(fit, tick) if found is fit else found


def settle_from(fit: Fit, coefs: Mapping[str, Array]) -> Fit:
    """After a change that moves the noise, and hardly the shapes."""
    return settle(_with_noise(fit, coefs, lambda: None))


def settle_from_afar(fit: Fit, tick: Callable[[], object] = lambda: None) -> Fit:
    """On a large map, cheap rounds of the shapes and of the noise first bring it near."""
    if fit.sample.is_large and (parts := fit.costly):
        for _ in range(_TURNS):
            fit = _with_noise(*tuned(fit, parts), tick)
    return settle(fit, tick)
