"""Estimating the parameters, by REML under weak priors and with average information.

Each round brings the stand-ins up to date, and takes one Newton step up ``Objective``. A
step that lowers it is shortened until it does not.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from operator import add

import numpy as np

from .._families.outliers import Widths
from .._support.typing import Array
from .fit import Fit, StandIns
from .lag import Lag
from .parameters import LogVariance, Theta
from .posterior import Direction
from .serial import SERIAL

_MOST_ROUNDS = 60
# Gains in log-likelihood. Least squares, GLMs and mixed models are met exactly.
_TOL, _TOL_PER_ROW, _EXACT = 0.01, 1e-4, 1e-16
_UNSETTLED = 10  # times the tolerance, or 1, at which a fit says that it has not converged
# A parameter that turns back is held to shares of its last step and of its last limit, so
# that it cannot swing for ever, and is then let out again.
_OF_STEP, _OF_LIMIT, _LET_OUT, _SHORTEST = 0.6, 0.3, 1.3, 1e-3
_NEAR_LIMIT = 1.05  # of a step, close enough to end the stiffening
_AFTER_FAILURE = 0.05  # the least limit after a step that had to be shortened
_SHORTENINGS = (1, 0.4, 0.1, 0.02, 0)
_ROUNDING = 1e-11  # of the objective, as a share of it
_LEAST_BEND = 0.05  # for a variance on its way to zero, where the information vanishes
_DAMPING = 0.7  # neighbours' stand-ins move at once, and would overshoot together
_STAND_IN_GAIN = 0.1  # about the log-likelihood in a stand-in's move of one deviation
_RHO_STEP = 0.8  # of its inverse hyperbolic tangent, over which the parabola roughly holds
_PATCHINESS_PRIOR = (0.01, 0.5)  # a sum of squares, and how many coefficients it is worth


class Objective:
    """The log posterior of the parameters, near one fit.

    The restricted likelihood takes each row's error as normal. As in expectation
    propagation, it is corrected to the row's real mixture by its left-out residual. What a
    trial's own stand-ins add is taken out again, to first order.
    """

    def __init__(self, fit: Fit) -> None:
        posterior, first = fit.posterior, slice(len(fit.posterior.extra))
        self._residual, self._known = posterior.left_out
        self._held, self._parameters = fit.stand_ins, fit.parameters
        self._coefs, root = posterior.coefs[first], posterior.root[first]
        self._covariance = root @ root.T

    def __call__(self, fit: Fit) -> float:
        held, posterior = self._held, fit.posterior
        squares, known = self._residual**2 + held.doubt, self._known + held.sampling
        real = Widths(squares, known, fit.error, held.proportions).log_densities
        residual = self._residual + fit.stand_ins.target - held.target
        variance = self._known + posterior.variance
        normal = -(np.log(2 * np.pi * variance) + residual**2 / variance) / 2
        gaps = self._coefs - posterior.centre[: len(self._coefs)]
        extra = np.vdot(posterior.extra, self._covariance + np.outer(gaps, gaps)) / 2
        priors = (p.log_prior(fit.theta[name])[0] for name, p in self._parameters.items())
        correction = np.sum(real - normal + np.log(fit.serial.gain))
        return posterior.log_likelihood + float(correction + extra) + sum(priors)


def directions(fit: Fit, *, with_shapes: bool = True) -> dict[str, Direction]:
    """The objective's gradients, apart from the priors'."""
    posterior, found = fit.posterior, dict[str, Direction]()
    if fit.sample.errors is not None:
        columns, own = (
            fit.error_columns,
            fit.error * fit.stand_ins.widening * posterior.pull,
        )
        both = map(Direction, fit.widths.gradient() @ columns, own * columns.T)
        found = dict(zip(fit.parameters, both, strict=False))
    if SERIAL in fit.parameters:
        found[SERIAL] = fit.serial.direction(posterior)
    for component in fit.components:
        own = posterior.directions(component.name, with_shape=with_shapes)
        for firsts, change in component.column_derivatives(fit.sample.rows, fit.theta):
            own |= posterior.column_directions(component.name, firsts, fit.serial(change))
        for name, new in own.items():  # components may share a parameter
            found[name] = Direction(*map(add, new, found.get(name, (0, 0, 0))))
    return found


def settle(fit: Fit, tick: Callable[[], object] = lambda: None) -> Fit:
    own = (p for each in fit.components for p in each.parameters.values())
    rows, exact = (
        len(fit.error),
        all(isinstance(p, LogVariance) and not p.rate for p in own),
    )
    tol = _EXACT if exact else max(_TOL, _TOL_PER_ROW * rows)
    for _ in range(_MOST_ROUNDS):
        tick()
        fit, gain = improve(fit)
        if gain < tol:
            break
    return fit.marked(settled=gain < max(_UNSETTLED * tol, 1))


def improve(fit: Fit, *, with_shapes: bool = True) -> tuple[Fit, float]:
    """One round, and roughly the gain in log-likelihood that was still to be had."""
    steps, limits, gain, doubts = _newton(fit, directions(fit, with_shapes=with_shapes))
    (stand_ins, moved), objective = _renewed(fit), Objective(fit)
    # The stand-ins' move leaves an error of about its own gain in the comparison.
    least = (before := objective(fit)) - _ROUNDING * abs(before) - moved
    fit.release()  # two at once would double the memory
    for share in _SHORTENINGS:
        theta = _moved(fit, steps, share)
        trial = replace(
            fit,
            theta=theta,
            stand_ins=replace(stand_ins, patchiness=_patchiness(fit, theta, doubts)),
            limits=fit.limits | limits,
            kept=dict(fit.kept),
        )
        if not (share and steps) or _value(objective, trial) >= least:
            break
        limits = {
            n: (step, max(abs(step) / 2, _AFTER_FAILURE)) for n, (step, _) in limits.items()
        }
    return trial, gain + moved


def renew(fit: Fit) -> tuple[Fit, float]:
    """Half a round: the stand-ins alone."""
    stand_ins, gain = _renewed(fit)
    return replace(fit, stand_ins=stand_ins), gain


def _value(objective: Objective, trial: Fit) -> float:
    try:
        return objective(trial)
    except np.linalg.LinAlgError:  # a step so long that rounding spoils a precision
        return -np.inf


def _moved(fit: Fit, steps: Theta, share: float) -> Theta:
    found = dict(fit.theta)
    for name, step in steps.items():
        low, high = fit.parameters[name].bounds
        found[name] = float(min(max(found[name] + share * step, low), high))
    return found


def _information(fit: Fit, found: dict[str, Direction]) -> tuple[Theta, Array, Array]:
    """The objective's gradient in the free parameters, their moves and information."""
    gradients, bends = {}, []
    for name, (gradient, _, own) in found.items():
        parameter, value = fit.parameters[name], fit.theta[name]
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
    moves = np.reshape([found[name].move for name in gradients], (-1, len(fit.error))).T
    return gradients, moves, fit.posterior.quadratic(moves) / 2 + np.diag(bends)


def unsteadiness(fit: Fit, names: Sequence[str]) -> Array:
    """The covariance that these dense components get from the parameters' own errors.

    This is Kackar and Harville's term.
    """
    posterior, (free, moves, information) = (
        fit.posterior,
        _information(fit, directions(fit)),
    )
    pushes, blocks = posterior.spread.T @ (moves / posterior.variance[:, None]), []
    for name in names:
        blocks.append(-posterior.root[posterior.spans[name]] @ pushes)
        stretches = posterior.stretches(name)
        for k, key in enumerate(free):
            blocks[-1][:, k] += stretches.get(key, 0)
    changes = np.vstack(blocks)
    return changes @ np.linalg.solve(information, changes.T)


def _newton(
    fit: Fit, found: dict[str, Direction]
) -> tuple[Theta, dict[str, tuple[float, float]], float, Theta]:
    """Each free parameter's step, that step with its limit, the gain, and its variance."""
    if not found or not (known := _information(fit, found))[0]:
        return {}, {}, 0.0, {}
    free, _, information = known
    gradients = np.array([*free.values()])
    limits = np.array([_limit(fit, *each) for each in free.items()])
    variances = np.diag(inverse := np.linalg.inv(information))
    for _ in free:
        excess = np.abs(steps := inverse @ gradients) / limits
        if excess.max() <= _NEAR_LIMIT:
            break
        # Stiffening only the parameters that overshoot keeps the others' steps right.
        information += np.diag(np.maximum(excess - 1, 0) / np.diag(inverse))
        inverse = np.linalg.inv(information)
    steps /= max(excess.max(), 1)
    return (
        dict(zip(free, steps, strict=True)),
        dict(zip(free, zip(steps, limits, strict=True), strict=True)),
        float(gradients @ steps) / 2,
        dict(zip(free, variances, strict=True)),
    )


def _limit(fit: Fit, name: str, gradient: float) -> float:
    longest = fit.parameters[name].longest
    step, limit = fit.limits.get(name, (0.0, longest))
    if np.isinf(longest):
        return longest
    if step * gradient < 0:
        return max(_OF_STEP * abs(step), _OF_LIMIT * limit, _SHORTEST)
    return min(_LET_OUT * limit, longest)


def _renewed(fit: Fit) -> tuple[StandIns, float]:
    """The stand-ins that this posterior calls for, and the gain in moving to them."""
    held, sample, posterior = fit.stand_ins, fit.sample, fit.posterior
    target, sampling = _matched(fit)
    squares = np.sum((target - held.target) ** 2 / (posterior.variance + sampling))
    held = replace(held, target=target, sampling=sampling)
    if len(held.proportions) > 1:
        change = np.log(fit.widths.scales() / held.widening)
        widening = held.widening * np.exp(_DAMPING * change)
        proportions, gain = fit.widths.proportions()
        held = replace(held, widening=widening, proportions=proportions)
        squares += change @ change / 2 + gain / _STAND_IN_GAIN
    if sample.lag is not None:
        rho, unspent, variance = _lag_moved(fit, sample.lag)
        squares += (rho - held.rho) ** 2 / variance
        squares += len(target) * (unspent - held.unspent) ** 2
        held = replace(held, rho=rho, unspent=unspent)
    return held, _STAND_IN_GAIN * float(squares)


def _lag_moved(fit: Fit, lag: Lag) -> tuple[float, float, float]:
    """Rho, the Jacobian's weight, and rho's variance.

    REML leaves out a row for each free coefficient, so the Jacobian must too.
    """
    posterior, held = fit.posterior, fit.stand_ins
    variance = np.sum(posterior.root[posterior.spans["globals"]][lag.at] ** 2)
    free = (each.name for each in fit.components if not each.parameters)
    spent = sum(map(posterior.effective_parameters, free))
    spent -= variance * lag.prior(held.rho, held.unspent)[1]
    step = np.arctanh(lag.rho(posterior.of("globals"))) - np.arctanh(held.rho)
    rho = np.tanh(np.arctanh(held.rho) + np.clip(step, -_RHO_STEP, _RHO_STEP))
    return float(rho), 1 - spent / len(fit.error), variance * lag.per**2


def _patchiness(fit: Fit, theta: Theta, doubts: Theta) -> float:
    """MacKay's update: the coefficients' size, over how many of them are determined."""
    errors, before = fit.sample.errors, fit.stand_ins.patchiness
    if errors is None:
        return before
    values, variances = (
        np.array([d[n] for n in errors.patch_names]) for d in (theta, doubts)
    )
    known, (size, worth) = (
        np.sum(1 - variances / errors.patch_shares / before),
        _PATCHINESS_PRIOR,
    )
    return float((np.sum(values**2 / errors.patch_shares) + size) / (known + worth))


def _matched(fit: Fit) -> tuple[Array, Array]:
    """Expectation propagation; with no spatial errors, a GLM's own iteration."""
    sample, held, posterior = fit.sample, fit.stand_ins, fit.posterior
    scale = sample.baseline.scale
    if not sample.spatial:
        linear = held.target - held.sampling * posterior.pull
        return sample.working(sample.family.tangent(sample.offset + scale * linear))
    residual, known = posterior.left_out
    mean, variance = held.target - residual, known + fit.error + held.doubt
    matched = sample.family.matched(sample.offset + scale * mean, scale**2 * variance)
    target, sampling = sample.working(matched)
    # Precisions are mixed. Where both variances are zero, nothing moves.
    new, old = _DAMPING * held.sampling, (1 - _DAMPING) * sampling
    total = np.maximum(new + old, 1e-300)
    return held.target + new / total * (
        target - held.target
    ), held.sampling * sampling / total
