"""Estimating the variances, by REML under weak priors and with average information."""

from __future__ import annotations

import numpy as np

from .._noise.posterior import Posterior
from .._support.typing import Array
from .structure import Structure

_LEAST, _MOST = np.log(1e-7), np.log(1e3)
# Normal priors, as a mean and a deviation. Ranges are logs, and rho is a logit.
_NORMAL = {
    "rho": (2.5, 1.5),
    "broad range": (1.0, 1.5),
    "slope range": (0.9, 1.5),
    "weight": (0.3, 1.0),
    "extremeness": (0.0, 0.7),
}
_BOUNDS = {"rho": (-4.0, 7.0), "weight": (-2.0, 3.0), "extremeness": (-3.0, 4.0)}
# A variance of zero is a claim of certainty, so the priors lean away from it.
_AWAY_FROM_ZERO, _OPTIONAL_AWAY = 0.3, 0.15
_LONGEST_STEP = 1.5

Direction = tuple[float, Array]  # the likelihood's slope, and dV V^-1 y


def start(name: str, size: float) -> float:
    """A first value, for an outcome whose unexplained variance is ``size``."""
    if name in _NORMAL:
        return 0.0 if name == "weight" else _NORMAL[name][0]
    return float(
        np.log(size * {"noise": 0.5, "field": 1.0, "lasting": 0.2}.get(name, 0.05))
    )


def block_directions(
    structure: Structure, theta: dict[str, float], posterior: Posterior
) -> dict[str, Direction]:
    coefs, columns = posterior.coefs, posterior.columns
    slopes = ((coefs**2 + posterior.coef_variance) * posterior.prior - 1) / 2
    logs: dict[str, Array] = {}
    for block in structure.blocks.values():
        logs.setdefault(block.name, np.zeros(len(coefs)))[block.span] = 1
        if block.roughness is not None:
            logs.setdefault(block.range_name, np.zeros(len(coefs)))[block.span] = (
                block.variances(theta)[1]
            )
    return {name: (slopes @ log, columns @ (log * coefs)) for name, log in logs.items()}


def level_directions(posterior: Posterior, *, with_rho: bool) -> dict[str, Direction]:
    """For the field and the lasting effect."""
    errors, field = posterior.errors, posterior.errors.field
    owners, loading = errors.owners, errors.loading
    pull, directions = owners.total(loading * posterior.pull), {}
    # The traces of V^-1 with all of V's terms sum to the number of rows.
    trace = len(loading) - posterior.spare.sum() - posterior.parameters
    if size := errors.lasting_variance:
        own = size * posterior.unit_products(loading[:, None]).sum()
        directions["lasting"] = (
            (size * pull @ pull - own) / 2,
            size * loading * owners.spread(pull),
        )
        trace -= own
    if field is None:
        return directions
    values, size = posterior.field, errors.field_variance
    directions["field"] = ((values @ pull - trace) / 2, loading * owners.spread(values))
    if with_rho:
        around, turn = field.graph @ values, field.rho * (1 - field.rho)
        unknown = field.degree @ (posterior.field_variance / size - field.variances) + trace
        slope = (values @ around / size + unknown / field.rho) * turn / 2
        moved = field.factor.solve(around[:, None])[:, 0] * turn
        directions["rho"] = (slope, loading * owners.spread(moved))
    return directions


class Stepper:
    """Newton steps, each parameter's held shorter whenever it turns back."""

    def __init__(self, *, flat_noise: bool) -> None:
        self._flat_noise = flat_noise
        self._last: dict[str, tuple[float, float]] = {}

    def step(
        self,
        theta: dict[str, float],
        directions: dict[str, Direction],
        posterior: Posterior,
    ) -> float:
        """Move ``theta`` in place. Returns the gain in log-likelihood that is expected."""
        found = {}
        for name, (slope, _) in directions.items():
            pull, bend = self._prior(name, theta[name], slope)
            low, high = _BOUNDS.get(name, (_LEAST, _MOST))
            if theta[name] > low if slope + pull < 0 else theta[name] < high:
                found[name] = (slope + pull, bend)
        if not found:
            return 0.0
        slopes, bends = np.array(list(found.values())).T
        moves = np.column_stack([directions[name][1] for name in found])
        information = moves.T @ posterior.project(moves) / 2 + np.diag(bends)
        limits = np.array(
            [self._limit(name, slope) for name, slope in zip(found, slopes, strict=True)]
        )
        for _ in range(20):
            steps = np.linalg.solve(information, slopes)
            excess = np.abs(steps) / limits
            if excess.max() <= 1.05:
                break
            # Stiffening only the parameters that overshoot keeps the others' steps right.
            stiffness = 1 / np.diag(np.linalg.inv(information))
            information += np.diag(stiffness * np.maximum(excess - 1, 0))
        for name, step, limit in zip(
            found, np.clip(steps, -limits, limits), limits, strict=True
        ):
            self._last[name] = (step, limit)
            theta[name] = float(
                np.clip(theta[name] + step, *_BOUNDS.get(name, (_LEAST, _MOST)))
            )
        return abs(float(slopes @ steps)) / 2

    def _limit(self, name: str, slope: float) -> float:
        step, limit = self._last.get(name, (0.0, _LONGEST_STEP))
        if step * slope < 0:
            return max(0.6 * abs(step), 0.3 * limit, 1e-3)
        return min(1.3 * limit, _LONGEST_STEP)

    def _prior(self, name: str, value: float, slope: float) -> tuple[float, float]:
        """The log prior's slope, and the curvature that the information leaves out."""
        if name in _NORMAL:
            mean, deviation = _NORMAL[name]
            return (mean - value) / deviation**2, 1 / deviation**2
        if name == "noise" and self._flat_noise:
            return 0.0, 1e-9
        deviation = np.exp(value / 2)
        away = _OPTIONAL_AWAY if name.startswith(("curve", "slope")) else _AWAY_FROM_ZERO
        return away - deviation / 2, deviation / 4 + max(-slope, 0.05)
