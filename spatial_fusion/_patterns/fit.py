"""One pattern's fit: the variances, the outliers and the counts' stand-ins, in turn."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy, deepcopy
from functools import cached_property

import numpy as np
from scipy.special import expit

from .._noise.field import Autoregression
from .._noise.outliers import PRIOR_SHARES, Widths, log_mixture
from .._noise.posterior import Errors, Posterior
from .._noise.serial import Serial, serial_correlation
from .._support.typing import Array
from . import variances
from .sample import Sample
from .structure import Structure

_PATCH_COLUMNS = 30
_MOST_STEPS, _TOL_PER_ROW, _MANY_ROWS = 50, 1e-4, 1500
_DAMPING = 0.7  # neighbours' stand-ins move at once, and would overshoot together


class Fit:
    """Improved in place. No array is ever written to, so a shallow copy is a snapshot."""

    def __init__(self, sample: Sample, structure: Structure) -> None:
        self.sample, rows = sample, len(sample.y)
        self.theta: dict[str, float] = {}
        self.target, self.sampling = sample.y, np.zeros(rows)
        self.size, self.phi, self.settled = 1.0, 0.0, False
        if sample.counts is not None:
            target, self.sampling = sample.counts.tangent(sample.counts.rough())
            self.target = target - sample.offset
            weights = 1 / (self.sampling + 0.05)
            self.size = max(
                np.average(self.target**2 - self.sampling, weights=weights), 0.02
            )
        self.doubt, self.widening = np.zeros(rows), np.ones(rows)
        self.shares = (
            PRIOR_SHARES if sample.spatial and sample.counts is None else np.ones(1)
        )
        self.patches = np.zeros(
            sample.basis.smoothest(_PATCH_COLUMNS).shape[1] * sample.spatial
        )
        self.patchiness = 0.05
        self.field: Autoregression | None = None
        self._declare(self._noise_names())
        self.use(structure)

    def _noise_names(self) -> list[str]:
        """The parameters that these data can identify."""
        sample, counts = self.sample, self.sample.counts
        names = ["field", "rho", *["lasting"] * sample.owners.several] * sample.spatial
        # One trial has no room for overdispersion.
        if counts is None or (
            sample.spatial and not (counts.binomial and counts.exposure.max() == 1)
        ):
            names += ["noise", *sample.drivers]
        return names

    def _declare(self, names: list[str]) -> None:
        self.theta = {
            name: variances.start(name, self.size) for name in names if name
        } | self.theta

    def use(self, structure: Structure, doubt: Array | None = None) -> None:
        """Go on with other columns. ``doubt`` is each row's variance from its regime."""
        self.structure = structure
        self.doubt = np.zeros(len(self.doubt)) if doubt is None else doubt
        self._declare(
            [n for b in structure.blocks.values() for n in (b.name, b.range_name)]
        )
        self._stepper = variances.Stepper(flat_noise=not self.sample.spatial)
        self.forget()

    def branch(self, structure: Structure, doubt: Array | None = None) -> Fit:
        other = copy(self)
        other.use(structure, doubt)
        if structure.count == self.structure.count > 1:  # the same search goes on
            other._stepper = deepcopy(self._stepper)
        return other

    def evened(self) -> Fit:
        """The same model with one variance and no outliers: all rows count alike."""
        other = self.branch(self.structure)
        other.shares, other.widening = np.ones(1), np.ones(len(self.widening))
        other.patches = np.zeros(0)
        other.theta = {k: v for k, v in self.theta.items() if k != "extremeness"}
        return other

    def forget(self) -> None:
        """Drop what was computed from the parameters, which frees most of the memory."""
        for name in ("posterior", "widths", "error"):
            vars(self).pop(name, None)

    def variance(self, name: str) -> float:
        return float(np.exp(self.theta.get(name, -np.inf)))

    @property
    def patch_columns(self) -> Array:
        return self.sample.basis.vectors[:, : len(self.patches)]

    @cached_property
    def error(self) -> Array:
        """The variance of each row's independent error, were it no outlier."""
        sample = self.sample
        logs = sample.owners.spread(self.patch_columns @ self.patches)
        for name, values in sample.drivers.items():
            logs = logs + self.theta.get(name, 0) * values
        return np.exp(np.clip(logs, -9, 9)) * self.variance("noise")

    @property
    def serial(self) -> Serial:
        return Serial(
            np.zeros(1) if self.sample.lags is None else self.sample.lags, self.phi
        )

    @cached_property
    def posterior(self) -> Posterior:
        """Of the innovations, where errors are serially correlated."""
        sample, serial = self.sample, self.serial
        if sample.spatial:
            rho = float(expit(self.theta["rho"]))
            if self.field is None or self.field.rho != rho:
                self.field = Autoregression(sample.graph, sample.factorise, rho)
        errors = Errors(
            sample.owners,
            self.error * self.widening + self.sampling + self.doubt,
            serial(np.ones(len(self.target))),
            self.field,
            self.variance("field"),
            self.variance("lasting"),
        )
        columns, prior = serial(self.structure.columns), self.structure.prior(self.theta)
        membership = self.structure.membership
        mixed = (membership, serial(sample.varying)) if self.structure.count > 1 else None
        return Posterior(
            errors, serial(self.target), columns, prior, mixed, self.structure.coupling
        )

    @cached_property
    def widths(self) -> Widths:
        residual, known = self.posterior.left_out
        return Widths(
            residual**2 + self.doubt, known + self.sampling, self.error, self.shares
        )

    def log_densities(self, shifts: Array) -> Array:
        """Of each row's real outcome given all other rows, with its mean moved each way."""
        (residual, known), counts = self.posterior.left_out, self.sample.counts
        if counts is None:
            return log_mixture(residual[:, None] - shifts, known, self.error, self.shares)
        mean, variance = (
            self.sample.offset + self.target - residual,
            known + self.error + 1e-12,
        )
        return np.column_stack(
            [counts.tilted(mean + shift, variance)[0] for shift in shifts.T]
        )

    def unit_scores(self) -> Array:
        """The log density of each unit's outcomes given those of all other units."""
        owners, posterior = self.sample.owners, self.posterior
        scores = owners.total(self.log_densities(np.zeros((len(self.target), 1)))[:, 0])
        if not owners.several:
            return scores
        # The rows of a unit inform each other. The normal stand-ins say by how much.
        variance = posterior.errors.variance / posterior.spare
        apart = np.log(2 * np.pi * variance) + posterior.left_out[0] ** 2 / variance
        jacobian = np.log(self.serial.gain) * np.ones(len(apart))
        return scores + posterior.unit_scores() + owners.total(apart / 2 + jacobian)

    def settle(self, tick: Callable[[], object] = lambda: None) -> Fit:
        rows = len(self.target)
        exact = not self.sample.spatial and not self.structure.blocks
        # Late steps trade the errors' size against their tails, which moves no estimate.
        tol = 1e-16 if exact else max(0.01, _TOL_PER_ROW * rows)
        for step in range(_MOST_STEPS):
            tick()
            # rho's slope costs a second factorisation, and it settles early.
            if (gain := self.step(with_rho=rows < _MANY_ROWS or step % 2 == 0)) < tol:
                break
        self.settled = gain < max(10 * tol, 1)
        return self

    def step(self, *, with_rho: bool = True) -> float:
        """Improve everything once. Returns roughly the gain in log-likelihood."""
        sample, posterior = self.sample, self.posterior
        directions = variances.block_directions(self.structure, self.theta, posterior)
        if sample.spatial:
            directions |= variances.level_directions(posterior, with_rho=with_rho)
        gain = 0.0
        if "noise" in self.theta:
            slopes, own = self.widths.slope(), self.error * self.widening
            for name, values in {"noise": np.ones(len(own)), **sample.drivers}.items():
                if name in self.theta:
                    directions[name] = (slopes @ values, own * posterior.pull * values)
            if len(self.patches):
                gain += self._move_patches(slopes)
            if len(self.shares) > 1:
                change = np.log(self.widths.scales() / self.widening)
                self.widening = self.widening * np.exp(_DAMPING * change)
                self.shares = self.widths.shares()
                gain += change @ change / 20
        gain += self._move_stand_ins()
        if sample.lags is not None:
            residual = self.target - self.structure.columns @ posterior.coefs
            phi = serial_correlation(
                residual, posterior.errors.variance, sample.lags, sample.owners
            )
            gain, self.phi = gain + len(residual) * (phi - self.phi) ** 2 / 10, phi
        self.theta = dict(self.theta)
        gain += self._stepper.step(self.theta, directions, posterior)
        self.forget()
        return gain

    def _move_stand_ins(self) -> float:
        """Expectation propagation; with no spatial errors, a GLM's own iteration."""
        sample, counts, posterior = self.sample, self.sample.counts, self.posterior
        if counts is None:
            return 0.0
        if sample.spatial:
            residual, known = posterior.left_out
            prior = (
                sample.offset + self.target - residual,
                known + self.error + self.doubt,
            )
            target, sampling = counts.matched(*prior)
        else:
            target, sampling = counts.tangent(
                sample.offset + self.target - self.sampling * posterior.pull
            )
        new = (_DAMPING if sample.spatial else 1) / sampling
        old = (1 - _DAMPING) * sample.spatial / self.sampling
        target = (new * (target - sample.offset) + old * self.target) / (new + old)
        change = np.sum(
            (target - self.target) ** 2 / (posterior.errors.variance + 1 / (new + old))
        )
        self.target, self.sampling = target, 1 / (new + old)
        return float(change) / 10

    def _move_patches(self, slopes: Array) -> float:
        """A scoring step for the smooth part of the log variance, and for its size."""
        posterior, owners = self.posterior, self.sample.owners
        share = self.error * self.widening / posterior.errors.variance * posterior.spare
        weights = (
            owners.total(share**1.5) / 2
        )  # the square would overshoot: rows share their pulls
        columns = self.patch_columns - weights @ self.patch_columns / weights.sum()
        shape = (1 + self.sample.basis.roughness[: len(self.patches)] / 3) ** -2
        prior = shape.sum() / shape / self.patchiness
        covariance = np.linalg.inv((columns.T * weights) @ columns + np.diag(prior))
        slope = columns.T @ owners.total(slopes) - prior * self.patches
        step = covariance @ slope
        step /= max(np.abs(columns @ step).max(), 1)
        self.patches = self.patches + step
        known = len(prior) - np.diag(covariance) @ prior
        self.patchiness = (self.patchiness * prior @ self.patches**2 + 0.01) / (known + 0.5)
        return abs(float(slope @ step)) / 2
