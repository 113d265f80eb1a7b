"""Least squares on given regimes, one regime at a time so that many regimes stay cheap."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._data.design import Design
from ..._support.typing import Array
from .coefficients import Coefficients

_RANK_TOL = 1e-8


@dataclass(frozen=True)
class Refit(Coefficients):
    """``blocks`` and ``shared`` make up the inverse of X'VX."""

    predy: Array  # of the rows fitted
    u: Array
    utu: float

    @property
    def sig2(self) -> float:
        return self.utu / self.dof if self.dof > 0 else np.nan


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
        0 if saturated else len(y) - int(ranks.sum()) - left.shape[1],
        design.y[used] - u / root,
        u / root,
        float(u @ u),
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
