"""The rule by which a ``SpatialFusion`` of format 2 predicts. It must not change."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._data.design import Design
from .._data.new_data import Rows
from .._inference.quantities.prediction import Forecast
from .._model.components.base import Component
from .._model.parameters import Theta
from .._support.typing import Array

STACKED = ("constant", "smooth")
_CHUNK = 20_000


@dataclass(frozen=True, eq=False)
class Quadratic(Component):
    """That release's one curve: products of the whitened slopes' columns, less a line."""

    centre: Array
    to_white: Array
    linear: Array
    size: float

    role = "shared"

    @property
    def name(self) -> str:
        return "curve"

    def precision(self, theta: Theta) -> Array:  # noqa: ARG002
        return np.ones(self.linear.shape[1])

    def columns(self, rows: Rows, theta: Theta) -> Array:  # noqa: ARG002
        white = (rows.varying - self.centre) @ self.to_white
        limit = np.sqrt(white.shape[1]) + 1
        white *= (limit / np.maximum(np.linalg.norm(white, axis=1), limit))[:, None]
        a, b = np.triu_indices(white.shape[1])
        products = white[:, a] * white[:, b] * np.where(a == b, 1, np.sqrt(2))
        return (products - np.hstack([rows.varying, rows.fixed]) @ self.linear) / self.size


def shared_columns(design: Design, scales: Any, rows: Rows) -> tuple[Array, Array]:
    """The scaled varying columns, and the globals with the curve."""
    varying, fixed = design.scaled(rows.varying, rows.fixed)
    if scales.curve is None:
        return varying, fixed
    curve = scales.curve.columns(replace(rows, varying=varying, fixed=fixed), {})
    return varying, np.hstack([fixed, curve])


def _drivers(stored: Any, varying: Array, weights: Array) -> dict[str, Array]:
    white = (varying - stored.centre) @ stored.to_white
    values = {
        "weight": -np.log(weights),
        "extremeness": np.log1p(np.sum(white**2, axis=1) / max(white.shape[1], 1)),
    }
    return {name: values[name] - mean for name, mean in stored.means.items()}


def anchors(design: Design, scales: Any) -> Array:
    """Each unit's mean shared columns, or the map's where it has no complete row."""
    shared = shared_columns(design, scales, Rows.of(design, np.arange(design.n)))[1]
    complete = np.isfinite(shared).all(axis=1)
    units, n = design.units[complete], len(design.ids)
    sums = np.zeros((n, shared.shape[1]))
    np.add.at(sums, units, shared[complete])
    counts = np.bincount(units, minlength=n)[:, None]
    return np.where(counts > 0, sums / counts.clip(1), shared[complete].mean(axis=0))


class Predictor:
    """``shares`` holds each pattern's weight."""

    def __init__(self, design: Design, analysis: Any, shares: dict[str, float]) -> None:
        self.design, self.scales = design, analysis.scales
        self.shares = np.array(list(shares.values()))
        self.noise_shares = self.shares
        self.estimates = {name: analysis.estimates[name] for name in shares}
        if len(shares) > 1 and (stack := analysis.stack):
            # The even fits share in the mean, but the errors keep their full model.
            stacked = sum(shares[name] for name in STACKED)
            parts = {**shares, **{k: stacked * v for k, v in stack.weights.items()}}
            self.estimates |= stack.even
            self.shares = np.array([parts[name] for name in self.estimates])

    @cached_property
    def _anchors(self) -> Array:
        return anchors(self.design, self.scales)

    @cached_property
    def _usual(self) -> dict[str, tuple[Array, ...]]:
        """The forecast for the design's rows from their units alone."""
        design = self.design
        rows = Rows.of(design, np.arange(design.n))
        columns = shared_columns(design, self.scales, rows)
        return {
            name: self._one(estimate, rows, *columns)
            for name, estimate in self.estimates.items()
        }

    def __call__(self, rows: Rows) -> Forecast:
        design = self.design
        varying, shared = shared_columns(design, self.scales, rows)
        drivers = _drivers(
            self.scales.drivers,
            varying,
            np.where(rows.weights > 0, rows.weights, self._usual_weight),
        )
        found = []
        for name, estimate in self.estimates.items():
            mean, variance, error = self._one(estimate, rows, varying, shared)
            error = error * np.exp(
                sum(estimate.noise.theta.get(k, 0) * v for k, v in drivers.items())
            )
            if rows.own is not None:
                # A fitted row's outcome says more about it, under new covariates too.
                usual = [each[rows.own] for each in self._usual[name]]
                own, fitted = design.used[rows.own], estimate.fitted[:, rows.own]
                mean = np.where(own, mean + fitted[0] - usual[0], mean)
                variance = np.where(
                    own,
                    np.maximum(variance + fitted[1] - usual[1], fitted[1] / 4),
                    variance,
                )
                error = error * (~own | (design.exposure is None))
            found.append([mean, variance, error])
        means, variances, errors = np.array(found).transpose(1, 0, 2)
        shares = self.shares[:, None]
        if design.exposure is not None:
            # The link magnifies an overshoot, so a pattern counts less where it is unsure.
            shares = shares / np.maximum(variances + errors, 1e-100) ** 2
            shares /= shares.sum(axis=0)
        mean = np.sum(shares * means, axis=0)
        patterns = list(self.estimates.values())[: len(self.noise_shares)]
        widths = self.noise_shares @ [each.noise.widths for each in patterns]
        return Forecast(
            mean,
            np.sum(shares * (variances + (means - mean) ** 2), axis=0),
            self.noise_shares @ errors[: len(self.noise_shares)],
            widths,
            design.outcomes,
            rows.exposure,
            averaged="rho" in estimate.noise.theta,
        )

    @property
    def _usual_weight(self) -> float:
        return float(np.exp(np.log(self.design.weights[self.design.used]).mean()))

    def _one(
        self, estimate: Any, rows: Rows, varying: Array, shared: Array
    ) -> tuple[Array, Array, Array]:
        links, noise = rows.links, estimate.noise
        columns = np.column_stack([np.ones(len(varying)), varying])
        values = np.column_stack([estimate.level, estimate.unit_coefs])
        mean = np.einsum("ij,ij->i", columns, links @ values)
        variance = np.empty(len(mean))
        local = estimate.local.reshape(len(values), -1)
        for some in (slice(k, k + _CHUNK) for k in range(0, len(mean), _CHUNK)):
            blocks = (links[some] @ local).reshape(-1, *estimate.local.shape[1:])
            variance[some] = np.einsum("ij,ijk,ik->i", columns[some], blocks, columns[some])
        beyond = (shared - links @ self._anchors) @ estimate.root[estimate.coefs.size :]
        variance += np.sum(beyond**2, axis=1)
        membership, by_regime = links @ estimate.membership, varying @ estimate.coefs.T
        by_regime -= np.sum(membership * by_regime, axis=1, keepdims=True)
        variance += np.sum(membership * by_regime**2, axis=1)
        error = links @ noise.local
        if rows.apart.any():
            neighbours = np.diff(links.indptr)
            mean -= rows.apart * (1 - noise.rho) * (links @ estimate.field)
            variance += rows.apart * (noise.field / neighbours + noise.lasting)
            # Beyond the data, a place is less and less like its nearest and more like any.
            keep = np.exp(-rows.hops / max(np.sqrt(len(values)) / 8, 2))
            anywhere = (
                np.einsum("ij,jk,ik->i", columns, np.cov(values.T), columns)
                + estimate.local[:, 0, 0].mean()
            )
            mean = keep * mean + (1 - keep) * (columns @ values.mean(axis=0))
            variance += (1 - keep**2) * anywhere
            error += (1 - keep) * np.maximum(noise.local.mean() - error, 0)
        return mean + shared @ estimate.shared, variance, error
