"""The posterior covariance of a fit's coefficients, without the rows that gave it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse

from .._support.threads import in_parts, slices
from .._support.typing import Array
from .linalg.dense import ROWS
from .linalg.factor import Factor


@dataclass(frozen=True, eq=False)
class Covariance:
    """The dense coefficients' covariance, and the sparse ones' given those."""

    root: Array  # of the dense coefficients' covariance
    dense: dict[str, slice]  # each component's place among them
    fields: dict[str, slice]  # and likewise for the sparse components
    factor: Factor | None  # of the sparse coefficients' conditional precision
    field_spread: Array | None  # less how they move with each column of ``root``

    def variances(
        self, loadings: dict[str, Any], mixings: dict[str, Array] | None = None
    ) -> tuple[Array, Array]:
        """Return the dense and the sparse part of the variance of these sums.

        ``loadings`` has a row for each sum, on each component's coefficients or, for a
        dense one, on a few ``mixings`` of them.
        """
        n, mixings = next(iter(loadings.values())).shape[0], mixings or {}
        own = {k: self.root[self.dense[k]] for k in loadings if k in self.dense}
        own |= {k: mixing @ own[k] for k, mixing in mixings.items()}
        root, dense, fields = np.vstack([self.root[:0], *own.values()]), np.empty(n), None
        if len(own) < len(loadings):
            parts = [
                loadings.get(name, sparse.csr_array((n, span.stop - span.start)))
                for name, span in self.fields.items()
            ]
            fields = sparse.hstack(parts, "csr")
        elif n > len(root):  # fewer columns then give the same covariance
            root = linalg.qr(root.T, mode="r")[0][: len(root)].T

        def part(some: slice) -> None:
            columns = (loadings[k][some] for k in own)
            moved = np.hstack([np.empty((len(dense[some]), 0)), *columns]) @ root
            if fields is not None:
                moved -= fields[some] @ self.field_spread
            dense[some] = np.einsum("ij,ij->i", moved, moved)

        in_parts(part, slices(n, ROWS))
        if fields is None or not fields.nnz:
            return dense, np.zeros(n)
        assert self.factor is not None
        return dense, self.factor.variances(fields)

    def draw(
        self, rng: np.random.Generator, count: int, inflation: float
    ) -> dict[str, Array]:
        """Draw each component's coefficients about their means, a column for each draw."""
        noise = np.sqrt(inflation) * rng.normal(size=(self.root.shape[1], count))
        found = {name: self.root[span] @ noise for name, span in self.dense.items()}
        if self.factor is not None:
            field = self.factor.draw(rng, count) - self.field_spread @ noise
            found |= {name: field[span] for name, span in self.fields.items()}
        return found
