"""The posterior of a linear model with a sparse field, at given variances.

    target = columns @ coefs + loading * (field + lasting)[owner] + error

The coefficients have independent normal priors, and so carry the low-rank terms too. With
V the covariance of ``target``, the pull is V^-1 target. Nothing here is n x n.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.linalg.blas import dtrmm
from scipy.linalg.lapack import dtrtri

from .._support.typing import Array
from .field import Autoregression


class Owners:
    """Each row's unit. Rows are sorted by unit."""

    def __init__(self, of_row: Array, n: int) -> None:
        self.of_row, self.n = of_row, n
        self.counts = np.bincount(of_row, minlength=n)
        self.several = bool(self.counts.max() > 1)
        self._same = len(of_row) == n and not self.several
        rows = np.arange(len(of_row))
        self._adder = sparse.csr_array((np.ones(len(rows)), (of_row, rows)), (n, len(rows)))

    def total(self, by_row: Array) -> Array:
        return by_row if self._same else self._adder @ by_row

    def spread(self, by_unit: Array) -> Array:
        return by_unit if self._same else by_unit[self.of_row]


@dataclass(frozen=True)
class Errors:
    """Everything in the covariance but the columns."""

    owners: Owners
    variance: Array  # of each row's error
    loading: Array
    field: Autoregression | None
    field_variance: float
    lasting_variance: float


class Posterior:
    """The level is the field plus the lasting effect; the signal is all but the error."""

    def __init__(
        self,
        errors: Errors,
        target: Array,
        columns: Array,
        prior: Array,
        mixed: tuple[Array, Array] | None = None,
        coupling: Array | float = 0.0,
    ) -> None:
        """``prior`` holds the coefficients' precisions.

        ``mixed`` is a membership and the varying columns, where the first columns are their
        products. Each unit then counts in every regime that it may be in, as in EM.
        ``coupling`` is added to those columns' prior precision.
        """
        self.errors, self.target, self.columns, self.prior = errors, target, columns, prior
        variance, lasting = errors.variance, errors.lasting_variance
        self.precision = errors.owners.total(errors.loading**2 / variance)
        self._damping = 1 / (1 + lasting * self.precision)
        self._factor, self._field_variance = None, np.zeros(errors.owners.n)
        if errors.field is not None:
            self._factor = errors.field.given(
                errors.field_variance, self.precision * self._damping
            )
            self._field_variance = self._factor.inverse_diagonal()
        # Were the coefficients known.
        self.level_variance = self._damping * (
            lasting + self._damping * self._field_variance
        )

        self._column_fields, self.column_levels, rest = self._split(columns)
        gram = columns.T @ (rest / variance[:, None])
        gram[np.diag_indices_from(gram)] += prior
        self._mixing = np.zeros((0, 0)) if mixed is None else self._mixing_gram(*mixed)
        self._mixing += coupling
        gram[: len(self._mixing), : len(self._mixing)] += self._mixing
        self._lower = linalg.cholesky(
            gram, lower=True, overwrite_a=True, check_finite=False
        )
        self.root = dtrtri(self._lower, lower=1)[0].T  # of the coefficients' covariance
        self.spread = self.rooted(rest)  # of the signal, beyond ``level_variance``
        field, level, left = (each[:, 0] for each in self._split(target[:, None]))
        scores = self.spread.T @ (target / variance)
        self.coefs = self.root @ scores
        self.field = field - self._column_fields @ self.coefs
        self.level = level - self.column_levels @ self.coefs
        self.residual = left - self.spread @ scores
        self.pull = self.residual / variance
        self.signal_variance = errors.loading**2 * errors.owners.spread(self.level_variance)
        self.signal_variance += np.einsum("ij,ij->i", self.spread, self.spread)
        # One less each row's leverage.
        self.spare = np.maximum(1 - self.signal_variance / variance, 1e-10)

    def _mixing_gram(self, membership: Array, varying: Array) -> Array:
        """The columns' expected products, less the products of their expectations."""
        doubtful, count = membership.max(axis=1) < 1 - 1e-6, membership.shape[1]
        grams = self.unit_products(varying, known_coefs=True)[doubtful]
        shares, p = membership[doubtful], varying.shape[1]
        weighted = (shares[:, :, None, None] * grams[:, None]).reshape(
            len(shares), count * p * p
        )
        blocks = -(shares.T @ weighted).reshape(count, count, p, p)
        blocks[np.diag_indices(count)] += weighted.sum(axis=0).reshape(count, p, p)
        return blocks.transpose(0, 2, 1, 3).reshape(count * p, -1)

    @cached_property
    def parameters(self) -> float:
        """The effective number of coefficients."""
        first = self.root[: len(self._mixing)]
        return float(
            np.sum(1 - self.coef_variance * self.prior)
            - np.sum(first * (self._mixing @ first))
        )

    def _split(self, values: Array) -> tuple[Array, Array, Array]:
        """The field and the level that each column implies, and what they leave of it."""
        errors, damping = self.errors, self._damping[:, None]
        field = errors.owners.total(values * (errors.loading / errors.variance)[:, None])
        lasting: Array | float = 0.0
        if errors.lasting_variance:
            field *= damping
            lasting = errors.lasting_variance * field
        field = np.zeros(field.shape) if self._factor is None else self._factor.solve(field)
        level = field * damping + lasting if errors.lasting_variance else field
        rest = errors.owners.spread(level) * -errors.loading[:, None]
        rest += values
        return field, level, rest

    def implied_field(self, values: Array) -> Array:
        """The field that each column would get, were it the target."""
        return self._split(values)[0]

    def rooted(self, loadings: Array) -> Array:
        """Rows whose inner products are the covariances of ``loadings @ coefs``."""
        return dtrmm(1.0, self.root.T, loadings.T, lower=1).T

    def project(self, values: Array) -> Array:
        """V^-1 times each column."""
        variance = self.errors.variance[:, None]
        rest = self._split(values)[2]
        rest -= self.spread @ (self.spread.T @ (values / variance))
        rest /= variance
        return rest

    @cached_property
    def field_variance(self) -> Array:
        moved = self.rooted(self._column_fields)
        return self._field_variance + np.einsum("ij,ij->i", moved, moved)

    @cached_property
    def coef_variance(self) -> Array:
        return np.einsum("ij,ij->i", self.root, self.root)

    @cached_property
    def left_out(self) -> tuple[Array, Array]:
        """Each row's residual, and its signal's variance, were that row left out."""
        return self.residual / self.spare, self.signal_variance / self.spare

    def unit_products(self, values: Array, *, known_coefs: bool = False) -> Array:
        """``values' V^-1 values`` over each unit's own rows, unit x p x p."""
        errors, total = self.errors, self.errors.owners.total
        weighted = values / errors.variance[:, None]
        grams = np.stack([total(values * column[:, None]) for column in weighted.T], axis=1)
        along = total(weighted * errors.loading[:, None])
        grams -= self.level_variance[:, None, None] * along[:, :, None] * along[:, None]
        if known_coefs:
            return grams
        moved = np.stack([total(self.spread * column[:, None]) for column in weighted.T], 1)
        return grams - moved @ moved.transpose(0, 2, 1)

    def unit_scores(self) -> Array:
        """The log density of each unit's rows given all other units' rows."""
        errors, owners = self.errors, self.errors.owners
        deviation = np.sqrt(errors.variance)
        own = errors.loading * np.sqrt(owners.spread(self.level_variance))
        spread = np.column_stack([own, self.spread]) / deviation[:, None]
        scaled = self.residual / deviation
        scores = -owners.total(np.log(2 * np.pi * errors.variance) + scaled**2) / 2
        starts = np.cumsum(owners.counts) - owners.counts
        for count in np.unique(owners.counts[owners.counts > 0]):
            units = np.flatnonzero(owners.counts == count)
            rows = starts[units, None] + np.arange(count)
            blocks, left = spread[rows], scaled[rows][:, :, None]
            # The smaller side of each block is inverted, so that time grows with the rows.
            if count > spread.shape[1]:
                blocks = blocks.transpose(0, 2, 1)
                left = blocks @ left
            else:
                scores[units] += (left**2).sum(axis=(1, 2)) / 2
            spare = (1 + 1e-10) * np.eye(blocks.shape[1]) - blocks @ blocks.transpose(
                0, 2, 1
            )
            squares = (left * np.linalg.solve(spare, left)).sum(axis=(1, 2))
            scores[units] += (np.linalg.slogdet(spare)[1] - squares) / 2
        return scores

    def log_likelihood(self) -> float:
        """Of the target, with every coefficient integrated out: REML, up to a constant."""
        errors = self.errors
        log_det = np.log(errors.variance).sum() - np.log(self._damping).sum()
        log_det += 2 * np.log(np.diag(self._lower)).sum() - np.log(self.prior).sum()
        if errors.field is not None and self._factor is not None:
            log_det += self._factor.log_det - errors.field.factor.log_det
            log_det += errors.owners.n * np.log(errors.field_variance)
        return float(
            -(log_det + self.target @ self.pull + len(self.target) * np.log(2 * np.pi)) / 2
        )
