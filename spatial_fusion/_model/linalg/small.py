"""Many small systems at once, where a call to LAPACK costs more than its arithmetic."""

import numpy as np

from ..._support.compiled import compiled
from ..._support.typing import Array


def solve_each(matrices: Array, rights: Array) -> Array:
    """For a stack of positive definite matrices, which need no pivoting."""
    found = np.array(rights, float, order="C")
    _eliminate(np.array(matrices, float, order="C"), found)
    return found


@compiled()
def _eliminate(upper: Array, found: Array) -> None:
    size = upper.shape[1]
    for at in range(len(found)):
        for i in range(size):
            for below in range(i + 1, size):
                weight = upper[at, i, below] / upper[at, i, i]
                for j in range(below, size):
                    upper[at, below, j] -= weight * upper[at, i, j]
                for j in range(found.shape[2]):
                    found[at, below, j] -= weight * found[at, i, j]
        for i in range(size - 1, -1, -1):
            for j in range(found.shape[2]):
                total = found[at, i, j]
                for below in range(i + 1, size):
                    total -= upper[at, i, below] * found[at, below, j]
                found[at, i, j] = total / upper[at, i, i]
