"""Residual diagnostics from spreg, on the rows scaled by the root of their weights."""

from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import sparse
from spreg import diagnostics, diagnostics_sp

from .._data.design import Design
from .._data.geography.graph import row_standardised
from .._inference.quantities.least_squares import Refit, orthonormal_basis, regime_matrix
from .._support.typing import Array

_LM_TESTS = ("lml", "rlml", "lme", "rlme", "sarma")
_NO_TEST = (np.nan, np.nan)


@dataclass(frozen=True)
class Diagnostics:
    """In spreg's forms, with NaN for a test that cannot be computed."""

    jarque_bera: dict[str, Any] = field(default_factory=lambda: _blank("jb"))
    breusch_pagan: dict[str, Any] = field(default_factory=lambda: _blank("bp"))
    moran_res: tuple[float, ...] = (np.nan,) * 3
    lm: dict[str, tuple[float, ...]] = field(
        default_factory=lambda: dict.fromkeys(_LM_TESTS, _NO_TEST)
    )


def _blank(statistic: str) -> dict[str, Any]:
    return {"df": np.nan, statistic: np.nan, "pvalue": np.nan}


def diagnose(design: Design, labels: Array, fit: Refit, spatial: bool) -> Diagnostics:
    used, count = design.used, len(fit.coefs)
    if fit.dof <= 0 or fit.utu <= 1e-24 * np.sum(design.y[used] ** 2):
        return Diagnostics()
    root = np.sqrt(design.weights[used])[:, None]
    varying, fixed = (columns[used] for columns in design.scaled())
    # The spatial tests depend only on the span of x, and a basis cannot be singular.
    basis = orthonormal_basis(regime_matrix(varying, fixed, labels[used], count) * root)
    n, rank = basis.shape
    size = np.sqrt(fit.utu / n)
    u, predy = fit.u[:, None] * root / size, fit.predy[:, None] * root / size
    regression = SimpleNamespace(
        y=predy + u,
        predy=predy,
        u=u,
        x=basis,
        xtxi=np.eye(rank),
        n=n,
        k=rank,
        utu=n,
        sig2n=1.0,
    )
    found = {
        "jarque_bera": diagnostics.jarque_bera(regression),
        "breusch_pagan": _breusch_pagan(design, labels[used], count, u),
    }
    lag = row_standardised(design.adjacency[used][:, used])
    if spatial and lag.nnz:
        found.update(_spatial_tests(regression, lag))
    return Diagnostics(**found)


def _breusch_pagan(design: Design, labels: Array, count: int, u: Array) -> dict[str, Any]:
    """spreg's test, which regresses on the squared columns of x.

    Those can be collinear or lack a constant, so it gets columns whose squares are a
    sound basis of the same span.
    """
    used = design.used
    squares = regime_matrix(design.varying[used], design.fixed[used], labels, count) ** 2
    level = squares.mean(axis=0)
    squares -= level
    spread = squares.std(axis=0)
    keep = spread > 1e-12 * level
    basis = orthonormal_basis(squares[:, keep] / spread[keep]) * np.sqrt(len(u))
    if not basis.shape[1]:
        return _blank("bp")
    x = np.asfortranarray(
        np.column_stack([np.ones(len(u)), np.sqrt(basis - basis.min(axis=0))])
    )
    return diagnostics.breusch_pagan(
        SimpleNamespace(u=u, n=len(u), k=x.shape[1], utu=len(u), x=x)
    )


def _spatial_tests(regression: SimpleNamespace, lag: sparse.csr_array) -> dict[str, Any]:
    # What spreg reads of a W. Building a real one costs seconds on a large map.
    both = lag + lag.T
    w = SimpleNamespace(
        sparse=sparse.csr_matrix(lag),
        n=lag.shape[0],
        s0=lag.sum(),
        s1=(both * both).sum() / 2,
    )
    # On a tiny or complete graph a test's variance is zero, and NaN is the answer.
    with np.errstate(divide="ignore", invalid="ignore"):
        moran = diagnostics_sp.MoranRes(regression, w, z=True)
        tests = diagnostics_sp.LMtests(regression, w, tests=list(_LM_TESTS))
    return {
        "moran_res": (float(moran.I), float(moran.zI), float(moran.p_norm)),
        "lm": {name: tuple(map(float, getattr(tests, name))) for name in _LM_TESTS},
    }
