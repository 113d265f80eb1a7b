"""The default search: a smooth start, ADMM on near pairs, refinement and selection."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse
from scipy.special import softmax

from ..._data.options import Options
from ..._support.typing import Array
from ..admm.iteration import Admm, Stopping
from ..admm.linear import BlockSystem
from ..admm.pairs import Pairs, near_pairs, pair_weights
from ..admm.path import COLD_POINTS, cold_path, middle_lam
from ..admm.problem import Problem
from ..admm.starts import smooth_start
from .grid import Tick, over_r
from .merging import Candidate, Rules, one_regime, polish, rank, refine
from .mixture import Field
from .paper import one_regime_point
from .records import Point, Search, modified_bic, size_order
from .split import split_until

R_GRID = (1.0, 3.0)
FIRST_WIDTH, MOST_WIDTH = 10, 40
# ADMM only proposes groups here, and refinement redraws their borders.
_STOPPING = Stopping(tol=0.2, max_iter=1000)
_TEMPERING = 0.1  # a loss of this much criterion per row divides a point's weight by e
_MOST_WALKS = 2500  # two-hop walks per unit, reached at about 50 neighbours


def near_radius(adjacency: sparse.csr_array) -> int:
    """Two hops, unless the neighbourhoods are already so wide that one is plenty."""
    degree = np.diff(adjacency.indptr).astype(float)
    return 2 if np.mean(degree**2) <= _MOST_WALKS else 1


@dataclass(frozen=True)
class _Job:
    """What every value of r shares. The varying columns are whitened."""

    field: Field
    whitening: Array
    active: Array
    part: Problem
    pairs: Pairs
    start: Array
    rules: Rules
    fallback: Candidate
    options: Options
    brief: bool


@dataclass(frozen=True)
class _Path:
    points: list[Point]
    best: int
    candidate: Candidate
    expected: list[Array]  # each point's unit coefficients, averaged over membership


def search_refined(
    problem: Problem, options: Options, *, several: bool = False, brief: bool = False
) -> Search:
    """With ``several``, one regime is returned only where no partition survives.

    With ``brief``, an automatic grid of ``lam`` shrinks to one point, left unpolished.
    """
    whitening = problem.whitening()
    white = replace(problem, varying=problem.varying @ whitening)
    active = white.estimable_units()
    if not len(active):
        return Search((one_regime_point(problem),), 0)
    part = white.take(active) if len(active) < white.n else white
    radius = 1 if options.scheme == "adjacency" else near_radius(problem.adjacency)
    min_size = options.min_size or problem.p + 2
    room = max((problem.n_used - problem.q - 1) // problem.p, 1)
    width = min(FIRST_WIDTH, max(problem.n_used // (2 * problem.p + 2), 2))
    if options.n_regimes:
        width = max(width, options.n_regimes + max(options.n_regimes // 2, 3))
    field = Field(white)
    job = _Job(
        field,
        whitening,
        active,
        part,
        near_pairs(part.adjacency, radius),
        smooth_start(part, np.random.default_rng(options.seed)),
        Rules(min_size, options.n_regimes, min(width, room)),
        replace(one_regime(field), criterion=np.inf) if several else one_regime(field),
        options,
        brief,
    )
    length = len(options.lam) if options.lam else COLD_POINTS
    grid = options.r_grid(R_GRID)
    paths = over_r(partial(_path, job), grid, length, options)
    winner = min(paths, key=lambda path: _rank(path.points[path.best], options))
    return _conclude(job, paths, winner)


def _rank(point: Point, options: Options) -> tuple[int, float, bool, int]:
    """Among equal partitions, prefer the ADMM solution that needed least refinement."""
    miss, criterion = rank(point.n_regimes, point.criterion, options.n_regimes)
    return miss, criterion, not point.converged, point.n_fused


def _path(job: _Job, r: float, tick: Tick) -> _Path:
    options, problem = job.options, job.field.problem
    weights = pair_weights(job.pairs.hops, options.scheme, r)
    system = BlockSystem(job.part, job.pairs, 1.0)
    admm = Admm(job.part, job.pairs, weights, options.fusion_penalty, system, job.start)
    lams = options.lam and [lam / problem.scale for lam in options.lam]
    if job.brief and not lams:
        lams = [middle_lam(admm)]
    points: list[Point] = []
    expected = []
    best, kept = 0, job.fallback
    groups = np.full(problem.n, -1)
    solutions = cold_path(admm, job.start, lams, options.stopping(_STOPPING))
    for position, solution in enumerate(solutions):
        groups[job.active] = solution.groups
        candidate = _refine_widely(job, groups, solution.group_coefs)
        points.append(
            Point(
                r,
                options.lam[position] if options.lam else solution.lam * problem.scale,
                solution.n_fused,
                solution.objective * problem.scale**2,
                solution.iterations,
                solution.converged,
                *_least_squares(job, candidate),
            )
        )
        if not problem.used.all():
            expected.append(candidate.membership @ candidate.coefs)
        if position == 0 or _rank(points[-1], options) < _rank(points[best], options):
            best, kept = position, candidate
        tick()
    return _Path(points, best, kept, expected)


def _refine_widely(job: _Job, groups: Array, group_coefs: Array) -> Candidate:
    """Refine, and again from twice as many regimes while nearly all of them survive."""
    rules, problem = job.rules, job.field.problem
    most = min(MOST_WIDTH, problem.n_used // (2 * problem.p + 2), len(group_coefs))
    candidate = refine(job.field, groups, group_coefs, rules, job.fallback)
    if rules.n_regimes:
        wanted = min(rules.n_regimes, rules.width, len(group_coefs))
        guide = np.zeros((problem.n, problem.p))
        guide[job.active] = job.start
        return split_until(job.field, candidate, guide, wanted, rules.min_size)
    while rules.width < most and candidate.count >= 0.8 * rules.width:
        rules = replace(rules, width=min(2 * rules.width, most))
        candidate = refine(job.field, groups, group_coefs, rules, candidate)
    return candidate


def _ordered(candidate: Candidate) -> tuple[Array, Array]:
    """The labels and membership, with regime 0 the largest."""
    labels = candidate.membership.argmax(axis=1)
    order = size_order(labels, candidate.count)
    return np.argsort(order).astype(np.int32)[labels], candidate.membership[:, order]


def _least_squares(job: _Job, candidate: Candidate) -> tuple[Array, Array, float, float]:
    """A candidate's labels, refitted coefficients, modified BIC and criterion."""
    problem = job.field.problem
    labels = _ordered(candidate)[0]
    coefs = job.field.gatherer.of_partition(labels, candidate.count).solve(1e-9)[0]
    # The constant that puts the likelihood in the units of y.
    units = problem.n_used * np.log(2 * np.pi * problem.scale**2)
    return (
        labels,
        problem.base + problem.scale * coefs @ job.whitening,
        modified_bic(problem, labels, coefs),
        float(candidate.criterion + units),
    )


def _conclude(job: _Job, paths: list[_Path], winner: _Path) -> Search:
    final = winner.candidate
    if not job.brief:
        final = polish(job.field, final, job.rules.min_size)
    labels, coefs, bic, _ = _least_squares(job, final)
    # The criterion stays the one that won, so that it is comparable along the path.
    chosen = replace(winner.points[winner.best], labels=labels, coefs=coefs, bic=bic)
    winner.points[winner.best] = chosen
    points = [point for path in paths for point in sorted(path.points, key=lambda p: p.lam)]
    selected = next(i for i, point in enumerate(points) if point is chosen)
    averaged = (
        _average(job, paths)
        if final.count > 1
        and winner.expected
        and np.isfinite([p.criterion for p in points]).all()
        else None
    )
    return Search(tuple(points), selected, _ordered(final)[1], averaged)


def _average(job: _Job, paths: list[_Path]) -> Array:
    """Unit coefficients averaged over the path, for rows that were not fitted.

    Borders that the data leave open differ from point to point, and the mean of several
    good partitions predicts better than the best alone. Bayes weights would pick that one,
    so they are tempered.
    """
    problem = job.field.problem
    criteria = np.array([point.criterion for path in paths for point in path.points])
    weights = softmax(-criteria / (_TEMPERING * problem.n_used))
    expected = [coefs for path in paths for coefs in path.expected]
    mean = sum(weight * coefs for weight, coefs in zip(weights, expected, strict=True))
    return problem.base + problem.scale * mean @ job.whitening
