"""The convex fusion problem in cvxpy, as a check on ADMM.

It reads its inputs as ``FusionRegimes`` does, and shares no solver code with it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ._data.build import build_design
from ._data.specification import Specification
from ._support.checks import check_positive, from_arguments
from ._support.memory import require_memory
from ._support.messages import Notes
from .weights import fusion_weights

__all__ = ["LassoSolution", "solve_lasso"]

_BYTES_PER_PAIR_TERM = 3000


@dataclass(frozen=True)
class LassoSolution:
    """The optimum that cvxpy found.

    Attributes
    ----------
    params : DataFrame
        Unit by varying term, with a column for each part.
    global_params : Series
        The global coefficients.
    objective : float
        The minimum, in the units of y.
    """

    params: pd.DataFrame
    global_params: pd.Series
    objective: float


def solve_lasso(
    y: Any,
    x: Any,
    w: Any,
    *,
    lam: float,
    r: float | None = None,
    composition: Any = None,
    scheme: str = "adjusted",
    cols2regi: Any = None,
    constant_regi: str | None = None,
    sample_weight: Any = None,
    links: Any = None,
    missing: str = "raise",
    zero_replacement: float | None = None,
    solver: str = "CLARABEL",
) -> LassoSolution:
    """Solve the problem of ``FusionRegimes(method="paper", penalty="lasso")`` with cvxpy.

    Parameters
    ----------
    y, x, w
        As in :class:`~spatial_fusion.FusionRegimes`.
    lam : float
        The penalty's strength.
    r : float, optional
        The decay, for the schemes that have one.
    composition, scheme, cols2regi, constant_regi, sample_weight : optional
        As in :class:`~spatial_fusion.FusionRegimes`.
    links, missing, zero_replacement : optional
        Likewise.
    solver : str, default "CLARABEL"
        A cvxpy solver for second-order cone programs.

    Returns
    -------
    LassoSolution
    """
    spec = from_arguments(Specification, {**locals(), "method": "paper"})
    import cvxpy as cp

    check_positive("lam", lam)
    notes = Notes()
    design = build_design(y, x, w, spec, notes)
    omega = fusion_weights(design.adjacency, r, scheme)
    first, second = np.nonzero(np.triu(omega))
    require_memory(
        _BYTES_PER_PAIR_TERM * len(first) * design.p,
        None,
        f"cvxpy on {len(first):,} pairs",
        'Use FusionRegimes with penalty="lasso".',
    )
    notes.announce()

    used = np.flatnonzero(design.used)
    varying, fixed = (columns[used] for columns in design.scaled())
    # The objective is homogeneous in y and lam, and the solver's tolerances suit size 1.
    level, size = design.y[used].mean(), design.y[used].std()
    coefs, global_coefs = cp.Variable((design.n, design.p)), cp.Variable(max(design.q, 1))
    fitted = cp.sum(cp.multiply(varying, coefs[used]), axis=1)
    if design.q:
        fitted += fixed @ global_coefs
    errors = cp.multiply(
        np.sqrt(design.weights[used]), (design.y[used] - level) / size - fitted
    )
    lengths = cp.norm(coefs[first] - coefs[second], axis=1)
    penalty = lam / size * omega[first, second] @ lengths
    problem = cp.Problem(cp.Minimize(cp.sum_squares(errors) / 2 + penalty))
    problem.solve(solver=solver, canon_backend=cp.SCIPY_CANON_BACKEND)
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise RuntimeError(
            f"{solver} ended with status {problem.status!r}. Try another solver."
        )

    unit = size * np.asarray(coefs.value)
    shared = size * np.asarray(global_coefs.value) if design.q else np.empty(0)
    (unit.T if design.encoding.regime_constant else shared)[0] += level
    unit, shared = design.unscale(unit, shared)
    encoding = design.encoding
    return LassoSolution(
        pd.DataFrame(unit @ encoding.to_terms.T, design.index, encoding.terms),
        pd.Series(shared, encoding.fixed_names, dtype=float),
        float(problem.value * size**2),
    )
