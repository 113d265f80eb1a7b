"""The published procedure: all pairs, a warm-started path and the modified BIC."""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ..._data.options import Options
from ..._support.typing import Array
from ..admm.iteration import Admm, Solution, Stopping
from ..admm.linear import BlockSystem, SparseSystem
from ..admm.pairs import Pairs, all_pairs, near_pairs, pair_weights
from ..admm.path import WARM_POINTS, warm_path
from ..admm.problem import Problem
from ..admm.starts import ridge_start
from .grid import Tick, over_r
from .records import Point, Search, largest_first, modified_bic

R_GRID = (0.5, 1.0, 1.5, 2.0, 2.5, 3.0, 3.5)
_CONCAVE = Stopping(tol=0.01, max_iter=1000)
_CONVEX = Stopping(tol=1e-6, max_iter=100_000, adapt_step=True)


def search_paper(problem: Problem, options: Options) -> Search:
    if options.scheme == "adjacency":
        active = problem.estimable_units()
        pairs = near_pairs(problem.adjacency[active][:, active], 1)
    else:
        active, pairs = np.arange(problem.n), all_pairs(problem.adjacency)
    points: list[Point] = []
    if len(active):
        run = partial(_path, problem, active, pairs, options)
        length = len(options.lam) if options.lam else WARM_POINTS
        paths = over_r(run, options.r_grid(R_GRID), length, options)
        points = [point for path in paths for point in path]
    if len(points) == 1 and options.lam and not (options.n_regimes or options.min_size):
        return Search(tuple(points), 0)

    keys = [_rank(point, problem, options) for point in points]
    unfused = all(point.n_regimes > 1 for point in points)
    if unfused and (options.lam is None or min(keys, default=(True,))[0]):
        points.append(one_regime_point(problem))
        keys.append(_rank(points[-1], problem, options))
    return Search(tuple(points), keys.index(min(keys)))


def one_regime_point(problem: Problem) -> Point:
    """Ordinary least squares, which is the limit of the path as ``lam`` grows."""
    objective = problem.n_used * problem.scale**2 / 2
    labels = np.zeros(problem.n, dtype=np.int32)
    bic = modified_bic(problem, labels, np.zeros((1, problem.p)))
    return Point(
        np.nan, np.inf, 1, objective, 0, True, labels, problem.base[None], bic, bic
    )


def _rank(point: Point, problem: Problem, options: Options) -> tuple[bool, int, float]:
    smallest = np.bincount(point.labels, problem.used).min()
    barred = np.isinf(point.criterion) or smallest < (options.min_size or 0)
    miss = abs(point.n_regimes - options.n_regimes) if options.n_regimes else 0
    # Rounding lets the first of several equal fits win, whatever their last digits.
    return bool(barred), miss, round(point.criterion - 2 * np.log(problem.scale), 9)


def _path(
    problem: Problem, active: Array, pairs: Pairs, options: Options, r: float, tick: Tick
) -> list[Point]:
    part = problem.take(active) if len(active) < problem.n else problem
    penalty = options.fusion_penalty
    weights = pair_weights(pairs.hops, options.scheme, r)
    step = float(weights.mean()) if penalty.convex else 1.0
    system = (BlockSystem if pairs.complete else SparseSystem)(part, pairs, max(step, 1e-6))
    admm = Admm(part, pairs, weights, penalty, system, ridge_start(part))
    stopping = options.stopping(_CONVEX if penalty.convex else _CONCAVE)
    lams = options.lam and [lam / problem.scale for lam in options.lam]
    points = []
    for position, solution in enumerate(warm_path(admm, lams, stopping)):
        lam = options.lam[position] if options.lam else solution.lam * problem.scale
        points.append(_point(problem, active, solution, r, lam, penalty.convex))
        tick()
    return points


def _point(
    problem: Problem, active: Array, solution: Solution, r: float, lam: float, convex: bool
) -> Point:
    labels, coefs = _absorb_empty(
        problem.used[active], solution.groups, solution.group_coefs
    )
    if len(active) < problem.n:
        labels = _assign_the_rest(
            problem, active, labels, coefs, solution.rss / len(active)
        )
    if not convex:
        labels = _follow_neighbours(problem, labels, len(coefs))
    bic = modified_bic(problem, labels, coefs)
    saturated = coefs.size + problem.q >= problem.n_used
    point = Point(
        r,
        lam,
        solution.n_fused,
        solution.objective * problem.scale**2,
        solution.iterations,
        solution.converged,
        labels,
        problem.base + problem.scale * coefs,
        bic,
        np.inf if saturated else bic,
    )
    return largest_first(point)


def _absorb_empty(used: Array, groups: Array, coefs: Array) -> tuple[Array, Array]:
    """Put each group without a fitted row into the regime with the nearest coefficients."""
    real = np.bincount(groups, used) > 0
    if real.all():
        return groups, coefs
    numbers = np.cumsum(real) - 1
    numbers[~real] = KDTree(coefs[real]).query(coefs[~real])[1]
    return numbers[groups], coefs[real]


def _follow_neighbours(problem: Problem, labels: Array, count: int) -> Array:
    """Give rows that were not fitted the commonest regime around them, wave by wave.

    Such a row starts at the overall mean, and a concave penalty would leave it in whichever
    regime is nearest to that, wherever on the map the regime lies.
    """
    labels, known = labels.copy(), problem.used.copy()
    while not known.all():
        rows, voters = np.flatnonzero(~known), np.flatnonzero(known)
        ballots = sparse.csr_array(
            (np.ones(len(voters)), (voters, labels[voters])), (problem.n, count)
        )
        votes = problem.adjacency[rows] @ ballots
        reached = np.diff(votes.indptr) > 0
        if not reached.any():
            break
        labels[rows[reached]] = votes.argmax(axis=1)[reached]
        known[rows[reached]] = True
    return labels


def _assign_the_rest(
    problem: Problem, active: Array, groups: Array, coefs: Array, variance: float
) -> Array:
    """Give each unit that stayed out of ADMM its likeliest regime, given their sizes."""
    labels = np.zeros(problem.n, dtype=np.int32)
    labels[active] = groups
    partial_y = problem.partial_residual(coefs[labels])[active]
    global_coefs = np.linalg.lstsq(problem.fixed[active], partial_y, rcond=None)[0]
    rest = np.setdiff1d(np.arange(problem.n), active)
    target = problem.y[rest] - problem.fixed[rest] @ global_coefs
    errors = target[:, None] - problem.varying[rest] @ coefs.T
    log_sizes = np.log(np.bincount(groups))
    labels[rest] = (log_sizes - errors**2 / (2 * max(variance, 1e-12))).argmax(axis=1)
    return labels
