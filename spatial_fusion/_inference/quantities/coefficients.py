"""Regimes' and global coefficients with their covariance, for either model."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from ..._support.typing import Array

_BLIND = 1e-6


@dataclass(frozen=True)
class Coefficients:
    """Coefficients in the user's units, regime by regime and then the globals.

    Their covariance is ``sig2`` times ``block_diag(*blocks, 0) + shared @ shared.T``.
    ``blind`` (K x p x p) and ``shared_blind`` hold, as columns, the moves that change no
    fitted value.
    """

    coefs: Array
    global_coefs: Array
    blocks: Array
    shared: Array
    blind: Array
    shared_blind: Array
    dof: float  # infinite where tests are normal

    @property
    def betas(self) -> Array:
        return np.concatenate([self.coefs.ravel(), self.global_coefs])

    @property
    def sig2(self) -> float:
        return 1.0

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
