"""ADMM solutions along a grid of ``lam``, in the solver's standardised units."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.sparse.linalg import cg

from ..._support.typing import Array
from .iteration import Admm, Solution, Stopping

WARM_POINTS = 25
COLD_POINTS = 10
_LARGE = 1500
_WARM_SPAN = 100.0
_MOST_EXTENSIONS = 30
_COLD_TOP = 0.7  # in residual standard deviations of the one-regime fit


def warm_path(
    admm: Admm, lams: Sequence[float] | None, stopping: Stopping
) -> Iterator[Solution]:
    """Increase ``lam``, each fit starting from the last; by default to full fusion."""
    if lams is not None:
        for lam in lams:
            yield admm.solve(lam, stopping)
        return
    top = _fusing_lam(admm)
    grid = np.geomspace(top / _WARM_SPAN, top, WARM_POINTS)
    beyond = top * 1.5 ** np.arange(1, _MOST_EXTENSIONS)
    fewest = admm.pairs.components(admm.weights > 0)[0]
    for lam in np.concatenate([grid, beyond]):
        solution = admm.solve(float(lam), stopping)
        yield solution
        if solution.n_fused == fewest:
            return


def _fusing_lam(admm: Admm) -> float:
    """A ``lam`` at which full fusion is stationary and the penalty reaches the start.

    Full fusion is stationary once flows of at most ``lam * omega`` along the pairs can
    balance the units' gradients, and the electrical flow is one such. A concave
    penalty must also be sloped at the differences that it is to close.
    """
    problem, pairs = admm.problem, admm.pairs
    strongest = admm.weights.max()
    weights = admm.weights / strongest
    gradient = problem.varying * problem.y[:, None]
    laplacian = pairs.laplacian(weights)
    laplacian.setdiag(laplacian.diagonal() * (1 + 1e-3))
    potential = np.column_stack([cg(laplacian, g, rtol=1e-8)[0] for g in gradient.T])
    balance = pairs.lengths(potential)[pairs.hops == 1].max()
    departure = np.linalg.norm(admm.coefs - admm.coefs.mean(axis=1)[:, None], axis=0)
    reach = 2 * np.quantile(departure, 0.9) / admm.penalty.gamma
    return float(max(balance, reach, 1e-8) / strongest)


def _cold_top(admm: Admm) -> float:
    return float(_COLD_TOP / admm.weights.max())


def middle_lam(admm: Admm) -> float:
    """Of the points that the automatic grid of ``cold_path`` reaches on a large map."""
    return _cold_top(admm) / 2


def cold_path(
    admm: Admm, start: Array, lams: Sequence[float] | None, stopping: Stopping
) -> Iterator[Solution]:
    """Fit every ``lam`` from ``start``.

    The automatic grid descends until the groups average under four units, below which
    they say nothing more about the map.
    """
    automatic = lams is None
    if lams is None:
        top = _cold_top(admm)
        # A large map gives each regime so many chances that half the grid finds them all.
        stride = 1 if admm.problem.n <= _LARGE else 2
        lams = [top * 0.5 ** (k / 2) for k in range(0, COLD_POINTS, stride)]
    for count, lam in enumerate(lams, start=1):
        admm.restart(start)
        solution = admm.solve(lam, stopping)
        yield solution
        if automatic and count >= 3 and solution.n_fused > admm.problem.n / 4:
            return
