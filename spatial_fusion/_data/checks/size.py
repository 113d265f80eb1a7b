"""Refusing a design that is too large, before its columns are built."""

from collections.abc import Callable
from typing import TypeAlias

from scipy import sparse

from ..._support.memory import require_memory
from ...exceptions import ProblemTooLargeError
from ..encoding import Encoding

Afford: TypeAlias = Callable[[sparse.csr_array, int, int, int], None]
_COPIES = 10  # of the columns, at the peak of checking their rank
_MANY_LEVELS = 10


def require_design_memory(n: int, columns: int, limit: float | None, remedy: str) -> None:
    what = f"A design of {n:,} rows and {columns:,} columns"
    require_memory(8 * _COPIES * n * columns, limit, what, remedy)


def check_size(
    encoding: Encoding,
    n: int,
    adjacency: sparse.csr_array,
    max_memory: float | None,
    afford: Afford | None,
) -> None:
    """Blame the column with most levels if the fit would go ahead without it."""

    def refusal(p: int, q: int) -> ProblemTooLargeError | None:
        try:
            if afford is not None:
                afford(adjacency, p, q, n)
            require_design_memory(n, p + q, max_memory, "Use fewer columns.")
        except ProblemTooLargeError as error:
            return error
        return None

    p, q = len(encoding.varying_names), len(encoding.fixed_names)
    error = refusal(p, q)
    if error is None:
        return
    wide = [c for c in encoding.covariates if len(c.names) >= _MANY_LEVELS]
    varying, fixed = (
        sum(len(c.names) for c in wide if c.varies == v) for v in (True, False)
    )
    if not wide or refusal(max(p - varying, 1), q - fixed):
        raise error
    widest = max(wide, key=lambda covariate: len(covariate.names))
    raise ProblemTooLargeError(
        f"x column {widest.name!r} has {len(widest.names) + 1:,} levels, each of which "
        f"becomes a column. With them the fit needs {error._shortfall}. Merge the levels "
        "or leave the column out."
    )
