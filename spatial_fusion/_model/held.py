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
from .linalg.system import times
from .optimiser import optimise
from .posterior import Posterior
from .rule import pruned

_MOST_TURNS = 3  # of the shapes and then the noise, which hardly depend on each other
_STILL = 0.25  # a change in the logs of the rows' variances that leaves the shapes be

Tick = Callable[[], object]


def held(
    fit: Fit,
    coefs: Mapping[str, Array],
    free: Callable[[Component], bool] = lambda _: False,
) -> Fit:
    """Hold the shapes at these coefficients. In a small model, return ``fit`` itself."""
    parts = [each for each in fit.costly if not free(each)]
    if not parts or not fit.sample.holds_shapes:
        return fit
    signals, penalties = [], []
    for each in parts:
        own, size = coefs[each.name], np.exp(fit.theta.get(each.name, 0))
        signals.append(fit.columns_of(each) @ own)
        penalties.append(own @ times(each.precision(fit.theta), own) / size)
    stand_in = Held(tuple(parts), np.column_stack(signals), np.maximum(penalties, 1e-12))
    return fit.using((*(each for each in fit.components if each not in parts), stand_in))


def let_go(fit: Fit, whole: Fit) -> Fit:
    """Put back what was held of ``whole``. The result is not yet optimised."""
    (stand_in,) = (each for each in fit.components if isinstance(each, Held))
    rest = (each for each in whole.components if each not in whole.partitions)
    kept = (each for each in rest if each in (*fit.components, *stand_in.parts))
    return replace(fit, theta=whole.theta | fit.theta).using((*fit.partitions, *kept))


def _with_noise(fit: Fit, coefs: Mapping[str, Array], tick: Tick, enough: float = 0) -> Fit:
    """Optimise all but the shapes that can be held, whose variances stay as they are."""
    quick = held(fit, coefs)
    fit.release()
    return let_go(optimise(quick, tick, enough=enough).light(), fit)


def optimise_noise(
    fit: Fit, coefs: Mapping[str, Array], tick: Tick = lambda: None, *, enough: float = 0
) -> Fit:
    """Optimise the noise with the shapes held or, in a small model, everything."""
    if _can_hold(fit):
        return _with_noise(fit, coefs, tick, enough)
    return optimise(fit, tick, enough=enough)


def optimise_from(fit: Fit, coefs: Mapping[str, Array]) -> Fit:
    """Optimise after a change that moves the noise, and hardly the shapes."""
    return optimise(optimise_noise(fit, coefs) if _can_hold(fit) else fit)


def _brought_near(fit: Fit, tick: Tick) -> tuple[Fit, Posterior]:
    """Alternate cheap rounds of the shapes and the noise; return the shapes' posterior."""
    for _ in range(_MOST_TURNS):
        shapes, before = tuned(fit), fit
        coefs = {name: shapes.posterior.of(name) for name in shapes.posterior.shapes}
        fit = _with_noise(replace(fit, theta=shapes.theta), coefs, tick)
        if np.sqrt(np.mean(np.log(fit.variance / before.variance) ** 2)) < _STILL:
            break
    return fit, shapes.posterior


def optimise_from_afar(fit: Fit, tick: Tick = lambda: None) -> Fit:
    return optimise(_brought_near(fit, tick)[0] if _can_hold(fit) else fit, tick)


def optimise_and_prune(fit: Fit, tick: Tick = lambda: None) -> Fit:
    """Optimise, and drop the curves' pieces that shrink away."""
    if _can_hold(fit):
        return optimise(pruned(*_brought_near(fit, tick)), tick)
    fit = optimise(fit, tick)
    return pruned(fit, fit.posterior)


def _can_hold(fit: Fit) -> bool:
    return fit.sample.holds_shapes and bool(fit.costly)
