"""A fitted pattern's linear predictor at any rows, from its components."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._data.design import Design
from .._data.new_data import Rows
from .._support.cached import cached_property
from .._support.typing import Array
from .components.base import Component, by_link
from .covariance import Covariance
from .errors import Errors
from .families.base import Moments
from .linalg.dense import chunks
from .linalg.sparse_columns import SparseColumns
from .linalg.system import Owners, Shape
from .parameters import Theta
from .posterior import Posterior
from .sample import in_model
from .serial import Serial, carried

# Some sums of a linear predictor: their ``MEAN``, their loadings on each component's
# coefficients by its name, and under ``unseen(name)`` those on what no column carries.
Loadings = dict[Any, Any]
MEAN = ("mean",)


def unseen(name: str) -> tuple[str, str]:
    return "unseen", name


def applied(matrix: Any, loadings: Loadings) -> Loadings:
    return {key: matrix @ each for key, each in loadings.items()}


def add(total: Loadings, more: Loadings) -> None:
    for key, each in more.items():
        total[key] = total[key] + each if key in total else each


class Shrinkage(NamedTuple):
    """How each fitted row's own outcome adds to its value, beyond its signal."""

    share: Array  # of the gap between the two
    shift: Array  # the mean of what it adds
    deviation: Array  # of what it adds, given the signal
    site: Array  # the same for rows that were fitted as one


@dataclass(frozen=True, eq=False)
class Predictor:
    """Means need only the coefficients. For variances the posterior is built again.

    That costs one factorisation, where storing it would cost gigabytes on a large map.
    """

    components: tuple[Component, ...]
    coefs: tuple[Array, ...]
    errors: Errors | None
    theta: Theta
    order: Array
    base: Array
    scale: float
    shift: tuple[float, float]  # of the level, and its variance: see ``estimate.skew``
    inflation: float  # of the dense coefficients' covariance
    positions: Array  # of the fitted rows, and then what their posterior was built from
    variance: Array
    lags: Array
    phi: float
    mixing: Array
    known: Array | None = None  # the design's rows' moments, without and with their error
    correction: dict[str, Array] | None = None  # a root of Kackar and Harville's
    root: Array | None = (
        None  # of coefficients' covariance, if it is ``estimate._expected``
    )
    calibration: Array | None = None  # a root of what sampled shares add to the slopes'

    @cached_property
    def _kept(self) -> list[Covariance]:
        return []

    def covariance(self, design: Design, *, with_fields: bool = True) -> Covariance:
        """Return the coefficients' covariance. Its large part is kept only if asked for."""
        if not self._kept or (with_fields and self._kept[-1].field_spread is None):
            found = self._posterior(design).covariance
            self._kept.append(
                found if with_fields else replace(found, factor=None, field_spread=None)
            )
        return self._kept[-1]

    def _posterior(self, design: Design) -> Posterior:
        rows = in_model(design, self.order, Rows.of(design, self.positions))
        shapes = [Shape(each, self.theta) for each in self.components]
        parts = [shape for shape in shapes if shape.component.is_sparse]
        fields = SparseColumns(parts, rows, Owners(rows.links.indices, len(self.order)))
        serial = Serial(self.lags, self.phi)
        dense = [
            each.columns(rows, self.theta) for each in self.components if not each.is_sparse
        ]
        return Posterior(
            serial(np.hstack(dense)),
            fields.with_values(serial(fields.values)),
            shapes,
            self.theta,
            self.variance,
            0 * self.variance,
            lambda _: self.mixing,
        )

    def __call__(self, design: Design, rows: Rows, *, with_variance: bool) -> Moments:
        """Predict each of these rows."""
        if self.known is not None and rows.are_as_fitted(design):
            return Moments(*self.known[1][:, rows.own])
        covariance = self.covariance(design) if with_variance else None
        found, known = (
            self.moments(design, rows, covariance),
            self._known_rows(design, rows),
        )
        if len(known) and rows.own is not None:
            found.variance[known] += self.shrinkage(design).deviation[rows.own[known]] ** 2
            found.error[known] = 0
        return found

    def _known_rows(self, design: Design, rows: Rows) -> Array:
        """Find the rows of whose value their own outcome says more than their signal."""
        if self.known is None or design.family_record.error_is_noise:
            return np.empty(0, int)
        return np.flatnonzero(rows.were_fitted(design))

    def moments(self, design: Design, rows: Rows, covariance: Covariance | None) -> Moments:
        """Predict from the rows' columns and places. With no covariance, only the means."""
        mean, variance, error = np.where(rows.complete, 0.0, np.c_[[np.nan, np.nan, 0]])
        for some in chunks(np.flatnonzero(rows.complete)):
            given = rows.take(some)
            found = self.loadings(design, given, with_unseen=covariance is not None)
            mean[some] = found.pop(MEAN)[:, 0]
            if covariance is not None:
                variance[some] = self._variances(covariance, found)
                if self.errors is not None:
                    columns = self.errors.columns(in_model(design, self.order, given))
                    left = carried(design, given, self.phi)[2]
                    error[some] = left * self.errors.variance(columns, self.theta)
        return Moments(mean, variance, self.scale**2 * error)

    def loadings(
        self, design: Design, rows: Rows, *, with_unseen: bool = True, slopes: bool = False
    ) -> Loadings:
        """Return the linear predictor of each of these complete rows.

        With ``slopes``, it has only the parts that change with a row's columns. Otherwise a
        fitted row keeps what its own outcome said of it, under other columns too.
        """
        found = self._signals(design, rows, with_unseen, slopes)
        if (
            not slopes
            and rows.own is not None
            and len(some := self._known_rows(design, rows))
        ):
            own, (share, shift, *_) = rows.own[some], self.shrinkage(design)
            at, shape = (some, np.arange(len(some))), (len(rows.apart), len(some))
            before = self._signals(design, Rows.of(design, own), with_unseen, False)
            add(found, applied(sparse.csr_array((-share[own], at), shape), before))
            found[MEAN][some, 0] += shift[own]
        return found

    def _signals(
        self, design: Design, rows: Rows, with_unseen: bool, slopes: bool
    ) -> Loadings:
        if rows.areas is not None:
            points, shares = rows.spread_out()
            return applied(shares, self._signals(design, points, with_unseen, slopes))
        pairs = zip(self.components, self.coefs, strict=True)
        parts = {each: coefs for each, coefs in pairs if each.reads_columns or not slopes}
        inner = in_model(design, self.order, rows)
        found = self._signal(inner, parts)
        near, weights, _ = carried(design, rows, self.phi)
        if len(near) and not slopes:  # those rows' errors persist
            theirs = self._signal(
                in_model(design, self.order, Rows.of(design, near)), parts
            )
            theirs[MEAN] -= design.working_y[near, None]
            found = {key: found[key] - weights @ theirs[key] for key in found}
        if not with_unseen:
            return found
        found[unseen("shift")] = np.full((len(rows.apart), 1), np.sqrt(self.shift[1]))
        for each, coefs in parts.items():
            if (values := each.unseen_root(inner, self.theta, coefs)).any():
                deviation = self.scale * np.exp(self.theta.get(each.name, 0) / 2)
                found[unseen(each.name)] = by_link(
                    each.unseen_links(inner), deviation * values
                )
        return found

    def _signal(self, rows: Rows, parts: dict[Component, Array]) -> Loadings:
        columns: Loadings = {each.name: each.columns(rows, self.theta) for each in parts}
        own = sum(a @ b for a, b in zip(columns.values(), parts.values(), strict=True))
        base = np.hstack([rows.varying, rows.fixed]) @ self.base + rows.offsets
        return columns | {MEAN: (base + self.shift[0] + self.scale * own)[:, None]}

    @cached_property
    def _unseen_factors(self) -> dict[Any, Any]:
        return {unseen(c.name): c.unseen_precision(self.theta) for c in self.components}

    def _variances(self, covariance: Covariance, loadings: Loadings) -> Array:
        coefs = {key: each for key, each in loadings.items() if isinstance(key, str)}
        dense, fields = covariance.variances(coefs)
        total = self.inflation * dense + fields
        if self.correction is not None:
            moved = np.sum([each @ self.correction[k] for k, each in coefs.items()], axis=0)
            total += np.sum(moved**2, axis=1)
        if self.calibration is not None and "slopes" in coefs:
            total += np.sum((coefs["slopes"] @ self.calibration) ** 2, axis=1)
        total *= self.scale**2
        for key in (key for key in loadings if key not in coefs and key != MEAN):
            factor, each = self._unseen_factors.get(key), loadings[key]
            total += factor.variances(each) if factor else (each * each).sum(axis=1)
        return total

    def variances(self, design: Design, sums: Loadings, *, differences: bool) -> Array:
        """Return the variances of some sums of ``loadings``.

        ``differences`` between a place's predictions are like its coefficients, whose
        covariance may have a ``root`` of its own.
        """
        is_sparse = {each.name for each in self.components if each.is_sparse}
        idle = [k for k, v in sums.items() if not isinstance(k, tuple) and not abs(v).sum()]
        sums = {
            key: each for key, each in sums.items() if key not in idle or key == "globals"
        }
        covariance = self.covariance(design, with_fields=bool(is_sparse & sums.keys()))
        if differences and self.root is not None:
            covariance = replace(covariance, root=self.root)
        return self._variances(covariance, sums)

    def draw(self, design: Design, rng: np.random.Generator, count: int) -> Loadings:
        """Draw all that ``loadings`` on coefficients multiply, about their means."""
        found = self.covariance(design).draw(rng, count, self.inflation)
        if self.correction is not None:
            noise = rng.normal(size=(self.correction["globals"].shape[1], count))
            found = {
                name: each + self.correction[name] @ noise for name, each in found.items()
            }
        if (own := self.calibration) is not None:
            found["slopes"] += own @ rng.normal(size=(own.shape[1], count))
        return {name: self.scale * each for name, each in found.items()}

    def draw_unseen(
        self, key: Any, size: int, rng: np.random.Generator, count: int
    ) -> Array:
        factor = self._unseen_factors.get(key)
        return factor.draw(rng, count) if factor else rng.normal(size=(size, count))

    def shrinkage(self, design: Design) -> Shrinkage:
        """For a family in which a row's own error is part of its value, as in BYM."""
        assert self.known is not None
        site, usual, fitted = np.zeros(design.n, int), *self.known
        site[self.positions] = np.arange(len(self.positions))
        if len(self.positions) < design.used.sum():  # trials were summed
            by_unit = np.zeros(len(design.ids), int)
            by_unit[design.units[self.positions]] = site[self.positions]
            site = by_unit[design.units]
        total = self.scale**2 * self.variance[site]
        share = np.where(design.used, usual[2] / total, 0).clip(0, 1)
        shift = np.where(design.used, fitted[0] - usual[0] + share * usual[0], 0)
        return Shrinkage(share, shift, np.sqrt(share * (1 - share) * total), site)

    def variance_of(self, rows: Rows, dense: Array, fields: Array) -> Array:
        """Return the fitted rows' variances, from the two parts that their fit has."""
        rest = sum(
            np.exp(self.theta.get(each.name, 0)) * each.unseen(rows, self.theta, coefs)
            for each, coefs in zip(self.components, self.coefs, strict=True)
        )
        return self.scale**2 * (self.inflation * dense + fields + rest) + self.shift[1]
