"""Estimating the parameters, by REML under weak priors.

Each round brings the sites up to date, and takes one Newton step up ``Objective``. A
step is shortened until it loses no more than the sites' own move is worth.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from .._support.typing import Array
from .components.base import Component
from .families.base import Family
from .families.outliers import Widths
from .fit import Fit, Sites
from .lag import Lag
from .newton import (
    Information,
    Limits,
    Step,
    average_information,
    component_directions,
    newton,
    taken,
)
from .parameters import Theta
from .posterior import Direction
from .serial import SERIAL

_MOST_ROUNDS = 60
# Gains in log-likelihood. Least squares, GLMs and mixed models are met exactly.
_TOL, _TOL_PER_ROW, _EXACT = 0.01, 2e-4, 1e-16
_UNCONVERGED = 10  # times the tolerance, or 1, at which a fit says that it is not done
_ROUNDING = 1e-11  # of the objective, as a share of it
_DAMPING = 0.7  # neighbours' sites move at once, and would overshoot together
_SITE_GAIN = 0.1  # about the log-likelihood in a site's move of one deviation
_RHO_STEP = 0.8  # on the scale of ``Lag.stretched``, over which the parabola roughly holds
_PATCHINESS_PRIOR = (0.01, 0.5)  # a sum of squares, and how many coefficients it is worth


class Objective:
    """The log posterior of the parameters, near one fit.

    The restricted likelihood takes each row's error as normal. As in expectation
    propagation, it is corrected to the row's real mixture by its left-out residual. What a
    trial's own sites add is taken out again, to first order.
    """

    def __init__(self, fit: Fit) -> None:
        posterior, first = fit.posterior, slice(len(fit.posterior.extra))
        self._residual, self._known = posterior.left_out
        self._stand_ins, self._parameters = fit.sites, fit.parameters
        self._coefs, root = posterior.coefs[first], posterior.root[first]
        self._covariance = root @ root.T

    def __call__(self, fit: Fit) -> float:
        old, posterior = self._stand_ins, fit.posterior
        squares, known = self._residual**2 + old.doubt, self._known + old.sampling
        real = Widths(squares, known, fit.error, old.proportions).log_densities
        residual = self._residual + fit.sites.target - old.target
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
        columns = fit.sample.errors.gradients(fit.error_columns, fit.theta)
        own = fit.error * fit.sites.widening * posterior.pull
        both = map(Direction, fit.widths.gradient() @ columns, own * columns.T)
        found = dict(zip(fit.parameters, both, strict=False))
    if SERIAL in fit.parameters:
        found[SERIAL] = fit.serial.direction(posterior)

    def changes(component: Component) -> list[tuple[dict[str, int], Array]]:
        own = component.column_derivatives(fit.sample.rows, fit.theta)
        return [(firsts, fit.serial(change)) for firsts, change in own]

    return found | component_directions(posterior, changes, with_shapes=with_shapes)


def _information(fit: Fit) -> Information:
    """The round that finds a fit converged has it ready for ``kackar_harville``."""
    if "information" not in vars(fit):
        vars(fit)["information"] = average_information(fit, directions(fit))
    return vars(fit)["information"]


def tolerance(fit: Fit) -> float:
    return max(_TOL, _TOL_PER_ROW * len(fit.sites.target))


def optimise(
    fit: Fit, tick: Callable[[], object] = lambda: None, *, enough: float = 0
) -> Fit:
    """Optimise the parameters, stopping early at a round that gains under ``enough``."""
    own = (p for each in fit.components for p in each.parameters.values())
    exact = all(p.is_flat for p in own)
    tol = _EXACT if exact else tolerance(fit)
    for _ in range(_MOST_ROUNDS):
        tick()
        fit, gain = improve(fit, worth=0 if exact else tol)
        if gain < max(tol, enough):
            break
    return fit.marked(converged=gain < max(_UNCONVERGED * tol, 1))


def improve(fit: Fit, *, worth: float = 0) -> tuple[Fit, float]:
    """One round, and roughly the gain in log-likelihood that was still to be had.

    For a gain below ``worth`` the fit stays as it is, which spares a posterior.
    """
    step, (sites, moved) = newton(fit, _information(fit)), _renewed(fit)
    if (gain := step.gain + moved) < worth:
        return fit, gain
    objective = Objective(fit)
    # The sites' move leaves an error of about its own gain in the comparison.
    least = (before := objective(fit)) - _ROUNDING * abs(before) - moved
    fit.release()  # two at once would double the memory
    make = partial(_trial, fit, sites, step)
    return taken(fit, step, make, lambda trial: objective(trial) >= least), gain


def improve_with(fit: Fit, change: Callable[[Fit], Fit], *, with_shapes: bool) -> Fit:
    """A round in which the model changes too, so that the objectives cannot be compared."""
    step = newton(fit, average_information(fit, directions(fit, with_shapes=with_shapes)))
    sites = _renewed(fit)[0]
    fit.release()
    return taken(
        fit,
        step,
        lambda *moves: change(_trial(fit, sites, step, *moves)),
        lambda trial: bool(np.isfinite(trial.posterior.coefs).all()),
    )


def renew(fit: Fit) -> Fit:
    """Half a round: the sites alone."""
    return replace(fit, sites=_renewed(fit)[0])


def _trial(fit: Fit, sites: Sites, step: Step, theta: Theta, limits: Limits) -> Fit:
    sites = replace(sites, patchiness=_patchiness(fit, theta, step.variances))
    return replace(fit, theta=theta, sites=sites, limits=limits, kept=dict(fit.kept))


def kackar_harville(fit: Fit) -> dict[str, Array]:
    """Return a root of what the parameters' errors add to the coefficients' covariance."""
    posterior, (free, moves, information) = fit.posterior, _information(fit)
    along, (values, vectors), found = (
        posterior.along(moves),
        np.linalg.eigh(information),
        {},
    )
    dense = -posterior.root @ along
    fields = posterior.field_spread @ along - posterior.split(moves)[0]
    for each in fit.components:
        changes = (fields if each.is_sparse else dense)[posterior.spans[each.name]]
        stretches = posterior.stretches(each.name)
        for k, key in enumerate(free):
            changes[:, k] += stretches.get(key, 0)
        found[each.name] = changes @ vectors / np.sqrt(values)
    return found


def _renewed(fit: Fit) -> tuple[Sites, float]:
    """The sites that this posterior calls for, and the gain in moving to them."""
    old, sample, posterior = fit.sites, fit.sample, fit.posterior
    family, gain, (target, sampling) = _matched(fit)
    squares = np.sum((target - old.target) ** 2 / (posterior.variance + sampling))
    squares += gain / _SITE_GAIN
    if family.parameters:
        squares += np.sum(np.log(sampling / old.sampling) ** 2) / 2
    new = replace(old, target=target, sampling=sampling, family=family)
    if len(old.proportions) > 1:
        change = np.log(fit.widths.scales() / old.widening)
        widening = old.widening * np.exp(_DAMPING * change)
        proportions, gain = fit.widths.proportions()
        new = replace(new, widening=widening, proportions=proportions)
        squares += change @ change / 2 + gain / _SITE_GAIN
    if sample.lag is not None:
        rho, unspent, variance = _lag_moved(fit, sample.lag)
        squares += (rho - old.rho) ** 2 / variance
        squares += len(target) * (unspent - old.unspent) ** 2
        new = replace(new, rho=rho, unspent=unspent)
    return new, _SITE_GAIN * float(squares)


def _lag_moved(fit: Fit, lag: Lag) -> tuple[float, float, float]:
    """Rho, the Jacobian's weight, and rho's variance.

    REML leaves out a row for each free coefficient, so the Jacobian must too.
    """
    posterior, old = fit.posterior, fit.sites
    variance = np.sum(posterior.root[posterior.spans["globals"]][lag.at] ** 2)
    free = (each.name for each in fit.components if not each.parameters)
    spent = sum(map(posterior.effective_parameters, free))
    spent -= variance * lag.prior(old.rho, old.unspent)[1]
    start = lag.stretched(old.rho)
    step = lag.stretched(lag.rho(posterior.of("globals"))) - start
    rho = lag.squeezed(start + np.clip(step, -_RHO_STEP, _RHO_STEP))
    return float(rho), 1 - spent / len(fit.error), variance * lag.per**2


def _patchiness(fit: Fit, theta: Theta, doubts: Theta) -> float:
    """MacKay's update: the coefficients' size, over how many of them are determined."""
    errors, before = fit.sample.errors, fit.sites.patchiness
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


def _matched(fit: Fit) -> tuple[Family, float, tuple[Array, Array]]:
    """The family with its parameters moved, the gain in that, and the new sites.

    They come from expectation propagation or, with no spatial errors, a GLM's iteration.
    """
    sample, old, posterior = fit.sample, fit.sites, fit.posterior
    scale = sample.baseline.scale
    if not sample.spatial:
        linear = sample.offset + scale * (old.target - old.sampling * posterior.pull)
        family, gain = old.family.refitted(linear, 0 * linear)
        plain = family.as_in_a_glm(linear, posterior.residual_dof.sum())
        return family, gain, sample.working(plain.tangent(linear))
    residual, known = posterior.left_out
    mean, variance = old.target - residual, known + fit.error + old.doubt
    cavity = sample.offset + scale * mean, scale**2 * variance
    family, gain = old.family.refitted(*cavity)
    matched = family.matched(*cavity)
    target, sampling = sample.working(matched)
    # Precisions are mixed. Where both variances are zero, nothing moves.
    theirs, mine = _DAMPING * old.sampling, (1 - _DAMPING) * sampling
    total = np.maximum(theirs + mine, 1e-300)
    target = old.target + theirs / total * (target - old.target)
    return family, gain, (target, old.sampling * sampling / total)
