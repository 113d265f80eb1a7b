"""Least squares on given regimes, one regime at a time so that many regimes stay cheap."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from .._inputs.design import Design
from .._support.typing import Array

_RANK_TOL, _BLIND = 1e-8, 1e-6


@dataclass(frozen=True)
class Refit:
    """Coefficients in the user's units, regime by regime and then the globals.

    The inverse of X'VX is ``block_diag(*blocks, 0) + shared @ shared.T``. ``blind``
    (K x p x p) and ``shared_blind`` hold, as columns, the moves that change no fitted
    value.
    """

    coefs: Array
    global_coefs: Array
    blocks: Array
    shared: Array
    blind: Array
    shared_blind: Array
    predy: Array  # of the rows fitted
    u: Array
    utu: float
    dof: int

    @property
    def betas(self) -> Array:
        return np.concatenate([self.coefs.ravel(), self.global_coefs])

    @property
    def sig2(self) -> float:
        return self.utu / self.dof if self.dof > 0 else np.nan

    @property
    def estimable(self) -> Array:
        """For each of ``betas``, whether the data determine it."""
        own = ~self.unknown(np.eye(self.coefs.shape[1])).ravel()
        shared = (np.abs(self.shared_blind[self.coefs.size :]) < _BLIND).all(axis=1)
        return np.append(own, shared)

    def unknown(self, contrasts: Array) -> Array:
        """Which of m contrasts (m x p, or K x m x p) each regime leaves open, K x m."""
        count, p = self.coefs.shape
        shared = self.shared_blind[: count * p].reshape(
            count, p, self.shared_blind.shape[1]
        )
        moves = contrasts @ np.concatenate([self.blind, shared], axis=2)
        return np.abs(moves).max(axis=2) > _BLIND * np.abs(contrasts).max(axis=-1)

    def unknown_terms(self, to_terms: Array) -> tuple[Array, Array]:
        """What is left open among each regime's terms, and among the globals."""
        return self.unknown(to_terms), ~self.estimable[self.coefs.size :]

    def xtxi(self) -> Array:
        q = len(self.global_coefs)
        inverse = block_diag(*self.blocks, np.zeros((q, q))) + self.shared @ self.shared.T
        return np.where(np.outer(self.estimable, self.estimable), inverse, np.nan)

    def regime_std_err(self, contrasts: Array) -> Array:
        """Standard errors, K x m, of m contrasts (m x p, or K x m x p) in each regime."""
        count, p = self.coefs.shape
        contrasts = np.broadcast_to(contrasts, (count, *contrasts.shape[-2:]))
        shared = self.shared[: count * p].reshape(count, p, self.shared.shape[1])
        variance = ((contrasts @ self.blocks) * contrasts).sum(axis=2)
        variance += ((contrasts @ shared) ** 2).sum(axis=2)
        return np.where(
            self.unknown(contrasts), np.nan, np.sqrt(self.sig2 * np.abs(variance))
        )

    def global_std_err(self) -> Array:
        variance = (self.shared[self.coefs.size :] ** 2).sum(axis=1)
        return np.where(
            self.estimable[self.coefs.size :], np.sqrt(self.sig2 * variance), np.nan
        )


def refit(design: Design, labels: Array, count: int) -> Refit:
    """Directions that the data do not identify keep their one-regime value."""
    used, p, q = design.used, design.p, design.q
    root = np.sqrt(design.weights[used])
    varying, fixed = (columns[used] * root[:, None] for columns in design.scaled())
    y, labels = design.y[used] * root, labels[used]
    base = np.linalg.lstsq(np.hstack([varying, fixed]), y, rcond=None)[0]
    rest = np.column_stack([fixed, y - varying @ base[:p] - fixed @ base[p:]])

    blocks, slopes = np.zeros((count, p, p)), np.zeros((count, p, q + 1))
    ranks, blind = np.zeros(count, dtype=int), np.zeros((count, p, p))
    bounds = np.cumsum(np.bincount(labels, minlength=count))[:-1]
    for regime, rows in enumerate(np.split(np.argsort(labels, kind="stable"), bounds)):
        left, factor, null = _factor(varying[rows])
        blind[regime, :, : null.shape[1]] = null
        explained = left.T @ rest[rows]
        blocks[regime], slopes[regime] = factor @ factor.T, factor @ explained
        rest[rows] -= left @ explained
        ranks[regime] = left.shape[1]
    left, factor, null = _factor(rest[:, :q], len(y) ** 0.5)
    move = factor @ (left.T @ rest[:, q])
    u = rest[:, q] - rest[:, :q] @ move

    def in_user_units(directions: Array) -> Array:
        """What a move of the globals does to every coefficient."""
        moves = [design.unscale(-slopes[:, :, :q] @ d, d) for d in directions.T]
        flat = [np.concatenate([coefs.ravel(), fixed_part]) for coefs, fixed_part in moves]
        return np.reshape(flat, (len(flat), count * p + q)).T

    spread = design.scaling[1]
    sizes = np.concatenate([np.tile(spread[:p], count), spread[p:]])
    to_user = design.unscale(np.eye(p), np.zeros(q))[0]
    saturated = count * p + q >= len(y)
    return Refit(
        *design.unscale(base[:p] + slopes @ np.append(-move, 1), base[p:] + move),
        to_user.T @ blocks @ to_user,
        in_user_units(factor),
        spread[:p, None] * (to_user.T @ blind),
        sizes[:, None] * in_user_units(null),
        design.y[used] - u / root,
        u / root,
        float(u @ u),
        0 if saturated else len(y) - int(ranks.sum()) - left.shape[1],
    )


def _factor(columns: Array, size: float | None = None) -> tuple[Array, Array, Array]:
    """An orthonormal basis U, a factor F with ``columns @ F = U``, and the null space."""
    left, values, right = np.linalg.svd(
        columns, full_matrices=len(columns) < columns.shape[1]
    )
    rank = np.count_nonzero(values > _RANK_TOL * (size or values.max(initial=0)))
    return left[:, :rank], right[:rank].T / values[:rank], right[rank:].T


def regime_matrix(varying: Array, fixed: Array, labels: Array, count: int) -> Array:
    """The dense design: each regime's own copy of ``varying``, and then ``fixed``."""
    n, p = varying.shape
    matrix = np.zeros((n, count * p + fixed.shape[1]))
    matrix[np.arange(n)[:, None], labels[:, None] * p + np.arange(p)] = varying
    matrix[:, count * p :] = fixed
    return matrix


def orthonormal_basis(columns: Array) -> Array:
    return _factor(columns)[0]
