"""One Newton step in the parameters, with average information and within limits."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from contextlib import suppress
from operator import add
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from .._support.typing import Array
from .components.base import Component
from .parameters import LogVariance, Parameter, Theta
from .posterior import Direction, Posterior

# A parameter that turns back is held to shares of its last step and of its last limit, so
# that it cannot swing for ever, and is then let out again.
_OF_STEP, _OF_LIMIT, _LET_OUT, _SHORTEST = 0.6, 0.3, 1.3, 1e-3
_NEAR_LIMIT = 1.05  # of a step, close enough to end the stiffening
_AFTER_FAILURE = 0.05  # the least limit after a step that had to be shortened
_SHORTENINGS = (1, 0.4, 0.1, 0.02, 0)
_LEAST_BEND = 0.05  # for a variance on its way to zero, where the information vanishes

Limits = dict[str, tuple[float, float]]  # each parameter's last step, and its limit


class State(Protocol):
    @property
    def parameters(self) -> dict[str, Parameter]: ...

    @property
    def theta(self) -> Theta: ...

    @property
    def limits(self) -> Limits: ...

    @property
    def posterior(self) -> Posterior: ...


Trial = TypeVar("Trial")


class Information(NamedTuple):
    """Of the free parameters."""

    gradients: Theta  # of the objective
    moves: Array
    matrix: Array


class Step(NamedTuple):
    limits: Limits  # of the free parameters
    gain: float
    variances: Theta


def component_directions(
    posterior: Posterior,
    changes: Callable[[Component], Iterable[tuple[dict[str, int], Array]]],
    *,
    with_shapes: bool = True,
) -> dict[str, Direction]:
    """``changes`` gives a component's ``column_derivatives``, on the posterior's rows."""
    found = dict[str, Direction]()
    for name, shape in posterior.shapes.items():
        own = posterior.directions(name, with_shape=with_shapes)
        for firsts, change in changes(shape.component):
            own |= posterior.column_directions(name, firsts, change)
        for key, new in own.items():  # components may share a parameter
            found[key] = Direction(*map(add, new, found.get(key, (0, 0, 0))))
    return found


def taken(
    state: State,
    step: Step,
    make: Callable[[Theta, Limits], Trial],
    accepts: Callable[[Trial], bool],
) -> Trial:
    """What ``make`` gives for the step, which is shortened until that is accepted."""
    limits = step.limits
    for share in _SHORTENINGS:
        theta = dict(state.theta)
        for name, (length, _) in limits.items():
            low, high = state.parameters[name].bounds
            theta[name] = float(min(max(theta[name] + share * length, low), high))
        trial = make(theta, state.limits | limits)
        # A step can be so long that rounding spoils a precision.
        with suppress(np.linalg.LinAlgError):
            if not (share and limits) or accepts(trial):
                break
        limits = {n: (s, max(abs(s) / 2, _AFTER_FAILURE)) for n, (s, _) in limits.items()}
    return trial


def average_information(state: State, found: dict[str, Direction]) -> Information:
    gradients, bends = {}, []
    for name, (gradient, _, own) in found.items():
        parameter, value = state.parameters[name], state.theta[name]
        _, of_prior, bend = parameter.log_prior(value)
        if isinstance(parameter, LogVariance) and parameter.rate:
            bend += max(-gradient, _LEAST_BEND)
        if (
            value > parameter.bounds[0]
            if gradient + of_prior < 0
            else value < parameter.bounds[1]
        ):
            gradients[name] = gradient + of_prior
            bends.append(bend + own + 1e-9)
    none = np.empty((len(state.posterior.target), 0))
    moves = np.column_stack([none, *(found[name].move for name in gradients)])
    matrix = state.posterior.quadratic(moves) / 2 if gradients else np.empty((0, 0))
    return Information(gradients, moves, matrix + np.diag(bends))


def newton(state: State, known: Information) -> Step:
    free, _, information = known
    if not free:
        return Step({}, 0.0, {})
    gradients = np.array([*free.values()])
    limits = np.array([_limit(state, *each) for each in free.items()])
    variances = np.diag(inverse := np.linalg.inv(information))
    for _ in free:
        excess = np.abs(steps := inverse @ gradients) / limits
        if excess.max() <= _NEAR_LIMIT:
            break
        # Stiffening only the parameters that overshoot keeps the others' steps right.
        information = information + np.diag(np.maximum(excess - 1, 0) / np.diag(inverse))
        inverse = np.linalg.inv(information)
    steps /= max(excess.max(), 1)
    return Step(
        dict(zip(free, zip(steps, limits, strict=True), strict=True)),
        float(gradients @ steps) / 2,
        dict(zip(free, variances, strict=True)),
    )


def _limit(state: State, name: str, gradient: float) -> float:
    longest = state.parameters[name].longest
    step, limit = state.limits.get(name, (0.0, longest))
    if np.isinf(longest):
        return longest
    if step * gradient < 0:
        return max(_OF_STEP * abs(step), _OF_LIMIT * limit, _SHORTEST)
    return min(_LET_OUT * limit, longest)
