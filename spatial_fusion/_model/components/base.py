"""What the model asks of a component."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from ..._data.new_data import Rows
from ..._support.typing import Array
from ..linalg.factor import Factor
from ..parameters import Parameter, Theta


class Component(ABC):
    """Columns, whose coefficients are normal about zero.

    If there is a parameter called ``name``, it is the log of a variance that scales the
    whole prior. Any others give the precision its shape.
    """

    # "level" is part of a place's spatial effect, "slopes" of its coefficients, "shared"
    # is one rule for the whole map, and "period" is part of a place's level in one period.
    role: ClassVar[str]
    is_sparse: ClassVar[bool] = False  # its columns and its precision alike
    is_smooth: ClassVar[bool] = True  # over the map, unlike independent levels

    @property
    @abstractmethod
    def name(self) -> str: ...

    @property
    def parameters(self) -> dict[str, Parameter]:
        return {}

    @property
    def varies(self) -> tuple[str, ...]:
        """The terms to which it gives a pattern of their own."""
        return ()

    @property
    def reads_columns(self) -> bool:
        """Whether it changes with a row's covariates, and not only with its place."""
        return self.role in ("slopes", "shared") and not self.is_sparse

    @abstractmethod
    def columns(self, rows: Rows, theta: Theta) -> Any:
        """For any rows. Sparse ones may depend on ``theta`` only in rows that are apart."""

    @abstractmethod
    def precision(self, theta: Theta) -> Any:
        """At a variance of 1: its diagonal, a dense matrix, or a sparse one.

        A sparse one has sorted indices, and the same pattern under any ``theta``.
        """

    def derivatives(self, theta: Theta) -> dict[str, Any]:
        """Of the precision, in its own form, for each parameter of its shape."""
        return {}

    def column_derivatives(
        self, rows: Rows, theta: Theta
    ) -> list[tuple[dict[str, int], Array]]:
        """Gradients of dense columns, each with its parameters and their first columns."""
        return []

    def broad_part(self, coefs: Array) -> Array:
        """Of a sparse component's coefficients, what a varying slope could pass for."""
        return coefs * self.is_smooth

    def unseen_root(self, rows: Rows, theta: Theta, coefs: Array) -> Array:
        """Each row's loadings on normal values that the columns do not carry.

        Such are a new place's own level, or the doubt about a unit's regime. They are at a
        variance of 1.
        """
        return np.zeros((len(rows.varying), 1))

    def unseen_links(self, rows: Rows) -> sparse.csr_array:
        """Which rows share those values: by default, those of the same or near units."""
        return rows.links.sqrt()

    def unseen_precision(self, theta: Theta) -> Factor | None:
        """The precision of those values, unless they are independent."""
        return None

    def unseen(self, rows: Rows, theta: Theta, coefs: Array) -> Array:
        """The variance that those values give each row, if they are independent."""
        return np.sum(self.unseen_root(rows, theta, coefs) ** 2, axis=1)

    def range(self, theta: Theta) -> float:
        """The distance at which its correlation has all but gone, if it has one."""
        return np.nan


def products(columns: Array, functions: Array) -> Array:
    size = columns.shape[1] * functions.shape[1]
    return (columns[:, :, None] * functions[:, None]).reshape(len(columns), size)


def as_root(variances: Array) -> Array:
    return np.sqrt(variances.clip(0))[:, None]


def shared_by_all(rows: Rows) -> sparse.csr_array:
    return sparse.csr_array(np.ones((len(rows.varying), 1)))


def by_link(links: sparse.csr_array, values: Array) -> sparse.csr_array:
    """Return each row's Kronecker product of its links and its values."""
    width, rows = values.shape[1], np.repeat(np.arange(len(values)), np.diff(links.indptr))
    columns = links.indices[:, None] * width + np.arange(width)
    parts = (
        (links.data[:, None] * values[rows]).ravel(),
        columns.ravel(),
        links.indptr * width,
    )
    return sparse.csr_array(parts, (len(values), links.shape[1] * width))
