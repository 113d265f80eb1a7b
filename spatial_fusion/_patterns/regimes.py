"""Refining candidate partitions under the full model of the noise, and choosing one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import softmax

from .._inputs.options import Options
from .._regimes.potts import Beliefs, Edges
from .._regimes.records import Point, Search, size_order
from .._solver.problem import Problem
from .._support.typing import Array
from .fit import Fit
from .proposals import as_observed, denoised, run_path
from .sample import Sample
from .structure import structure, unit_coefs, with_free_mean

# The prior variance of a regime's whitened coefficients about the one-regime fit. It binds
# only where a regime has no events, or leaves a coefficient open.
_SPREAD, _COUNT_SPREAD = 25.0, 2.0
_LOOSE = 1e4  # a coefficient's variance when its region has no events
_ROUNDS, _POLISH_ROUNDS, _SWEEPS, _FEW = 8, 20, 3, 6
_HOPELESS, _OUT_OF_REACH = 1.5, 8  # in regimes' prices: a loss of score, and of Wald's kind
_KEPT = 0.51  # of a faded partition's labels: just enough for them to stay the likeliest
# The prior of the Potts strength. With the noise modelled, borders can be firm without
# trapping a smooth error; a weak pull would let regimes fit the errors' shape instead.
_PULL = (8.0, 3.0, 5.0)
_SAME = 0.9  # the adjusted Rand index above which two partitions count as one
_CROWDING, _ONE_R = 25, 2.0
_SMALL, _LARGE = 800, 10_000
_TEMPER = 2.0  # a partition this much lower in score counts for 1 / e of the best


@dataclass(frozen=True)
class Partition:
    """A refined candidate. ``fit`` holds its parameters, and none of its large arrays."""

    membership: Array
    strength: float
    scores: Array
    charge: float
    fit: Fit
    origin: Point | None

    @property
    def score(self) -> float:
        return float(self.scores.sum() - self.charge)

    @property
    def labels(self) -> Array:
        return self.membership.argmax(axis=1)

    @property
    def count(self) -> int:
        return self.membership.shape[1]


def price(sample: Sample) -> float:
    """The charge for each further regime: for its place, and for its coefficients.

    Leaving a unit out does not undo how the others were sorted to suit the coefficients,
    which counts for more when there are many of them to a unit, as in AICc.
    """
    n, p = sample.observed.sum(), sample.p
    return float(0.7 * np.log(n) + p * (1 + _CROWDING * max(p - 2, 0) / len(sample.y)))


def with_regimes(
    fit: Fit, membership: Array, coefs: Array | None = None, *, free_mean: bool = True
) -> Fit:
    """The fit on expected columns. Doubt about a regime adds to its rows' variance."""
    sample, doubt = fit.sample, None
    if coefs is not None and not sample.owners.several:
        shares, means = sample.owners.spread(membership), sample.varying @ coefs.T
        means -= (shares * means).sum(axis=1, keepdims=True)
        doubt = (shares * means**2).sum(axis=1)
    spread = _SPREAD if sample.counts is None else _COUNT_SPREAD
    columns = structure(sample, membership, spread=spread)
    return fit.branch(with_free_mean(sample, columns) if free_mean else columns, doubt)


def with_regions(fit: Fit, membership: Array) -> Fit:
    """Given regions, with no prior unless a coefficient would have no finite estimate."""
    sample = fit.sample
    if not sample.spatial and _determined(sample, membership):
        exact = fit.branch(structure(sample, membership)).settle()
        if sample.counts is None or exact.posterior.coef_variance.max() < _LOOSE:
            return exact
    return with_regimes(fit, membership, free_mean=sample.spatial).settle()


def _determined(sample: Sample, membership: Array) -> bool:
    columns = structure(sample, membership).columns[
        :, : membership.shape[1] * sample.p + sample.fixed.shape[1]
    ]
    return np.linalg.matrix_rank(columns, rtol=1e-7) == columns.shape[1] < len(columns)


def regime_coefs(fit: Fit) -> Array:
    return fit.posterior.coefs[: fit.structure.count * fit.sample.p].reshape(
        -1, fit.sample.p
    )


def log_likelihoods(fit: Fit) -> Array:
    """Each unit's left-out log density, were it in each regime."""
    sample, coefs, owners = fit.sample, regime_coefs(fit), fit.sample.owners
    expected = fit.structure.membership @ coefs
    if not owners.several:
        shifts = sample.varying @ coefs.T
        shifts -= np.einsum("ij,ij->i", sample.varying, owners.spread(expected))[:, None]
        return owners.total(fit.log_densities(shifts))
    varying, moves = fit.serial(sample.varying), coefs - expected[:, None]
    pulls = owners.total(varying * fit.posterior.pull[:, None])
    gains = moves * (pulls[:, None] - moves @ fit.posterior.unit_products(varying) / 2)
    return fit.unit_scores()[:, None] + gains.sum(axis=2)


class RegimeSearch:
    """Collects candidates. ``tick`` is called as the work advances."""

    def __init__(
        self, sample: Sample, options: Options, tick: Callable[[], object]
    ) -> None:
        self.sample, self.options, self.tick = sample, options, tick
        self.edges, self.price = Edges(sample.graph, sample.observed, _PULL), price(sample)
        self.min_size = options.min_size or (sample.p + 2)
        self.floor = max(options.n_regimes or 2, 2)
        self.found: list[Partition] = []
        self.paths: list[Search] = []
        self._faded: list[Partition] = []
        self.agreement = np.nan
        self._tried: list[Array] = []
        # A large map says so much about its regimes that fewer starts find them.
        self._starts = 3 if sample.n <= _SMALL else 2 if sample.n <= _LARGE / 4 else 1
        self._tol = max(0.3, 1e-3 * sample.n)

    @property
    def best(self) -> Partition:
        """The fewest regimes whose score is near the highest, and not told from it."""
        top, *others = sorted(self.found, key=self._rank)
        near = [top]
        for other in others:
            error = np.std(top.scores - other.scores) * np.sqrt(len(top.scores))
            if self._rank(other)[0] == self._rank(top)[0] and top.score - other.score < min(
                error, self.price / 3
            ):
                near.append(other)
        return min(near, key=lambda partition: partition.count)

    def _rank(self, partition: Partition) -> tuple[int, float]:
        miss = abs(partition.count - self.floor) if self.options.n_regimes else 0
        return miss, -round(partition.score, 6)

    def run(self, guide: Fit) -> Partition | None:
        """Search under the noise of ``guide``, and then under the best candidate's."""
        sample, rival = self.sample, guide.unit_scores()
        self._follow(denoised(guide), guide)
        # On a large map that is plainly smooth, more starts would only polish a loser.
        thorough = sample.n <= _SMALL or (
            sample.n <= _LARGE and not self._far_behind(rival)
        )
        if thorough and not sample.owners.several:
            self._follow(as_observed(guide), guide)
        if not self._reached([*self.found, *self._faded]):
            self._descend(_cut(guide, self.floor), guide, None)
        if not self._reached(self.found):
            self.found += self._faded
        if not self.found:
            return None
        if thorough and not self._confirmed():
            self._follow(denoised(self._fit_of(self.best)), self.best.fit)
        return self._conclude()

    def _far_behind(self, scores: Array) -> bool:
        if not self.found:
            return True
        best = self.best
        return bool(
            scores.sum() - best.score
            > 2 * np.std(scores - best.scores) * np.sqrt(len(scores))
        )

    def _confirmed(self) -> bool:
        """Whether starts from both paths came to the best partition."""
        labels = self.best.labels
        origins = [
            each.origin for each in self.found if agreement(labels, each.labels) > _SAME
        ]
        return len(self.paths) > 1 and all(
            any(point is origin for point in path.points for origin in origins)
            for path in self.paths
        )

    def _reached(self, partitions: list[Partition]) -> bool:
        return any(self._rank(each)[0] == 0 for each in partitions)

    def _large_enough(self, membership: Array) -> bool:
        sizes = np.bincount(
            membership.argmax(axis=1), self.sample.observed, membership.shape[1]
        )
        return bool(sizes.min() >= self.min_size)

    def path_of(self, partition: Partition | None) -> Search:
        """The path that proposed ``partition``, with that point selected."""
        for path in self.paths:
            for row, point in enumerate(path.points):
                if partition is not None and point is partition.origin:
                    return Search(path.points, row)
        return self.paths[0]

    def _fit_of(self, partition: Partition) -> Fit:
        return partition.fit.branch(partition.fit.structure, partition.fit.doubt)

    def _follow(self, problem: Problem, guide: Fit) -> None:
        guide.forget()
        options = self.options
        if options.r is None and self.sample.n > _SMALL:  # each r then finds much the same
            options = replace(options, r=_ONE_R)
        self.paths.append(run_path(problem, self.sample, options))
        self.tick()
        points = [point for point in self.paths[-1].points if point.n_regimes > 1]
        points.sort(
            key=lambda point: (
                abs(point.n_regimes - self.floor) if options.n_regimes else 0,
                round(point.criterion, 6),
            )
        )
        started = 0
        for point in points:
            if started < self._starts and self._is_new(point.labels):
                self._descend(point.labels, guide, point)
                started += 1

    def _is_new(self, labels: Array) -> bool:
        seen = [*self._tried, *(partition.labels for partition in self.found)]
        return not any(
            other.max() == labels.max() and agreement(labels, other) > _SAME
            for other in seen
        )

    def _descend(self, labels: Array, guide: Fit, origin: Point | None) -> None:
        """Settle these labels, and then merge the closest regimes while that may pay."""
        self._tried.append(labels)
        labels = np.unique(labels, return_inverse=True)[1]
        beliefs = Beliefs(self.edges, np.eye(labels.max() + 1)[labels])
        fit, top = with_regimes(guide, beliefs.membership.copy()), -np.inf
        while fit.structure.count > 1:
            start = fit.structure.membership
            rounds = _ROUNDS if fit.structure.count <= _FEW else _ROUNDS // 2
            fit, partition = self._settle(fit, beliefs, origin, rounds, with_rho=False)
            small = beliefs.sizes() < self.min_size
            if not small.any():
                self.found.append(partition)
                top = max(top, partition.score)
            elif partition.count <= self.floor and self._large_enough(start):
                # The data do not keep these regimes alive, but a user may still want them.
                membership = (
                    _KEPT * np.eye(partition.count)[start.argmax(axis=1)]
                    + (1 - _KEPT) * partition.membership
                )
                self._faded.append(replace(partition, membership=membership))
            forced = bool(self.options.n_regimes) and partition.count > self.floor
            cost, into = _merges(fit, small, self.floor, self.price)
            if not (small.any() or forced) and (
                partition.count <= self.floor
                or partition.score < top - _HOPELESS * self.price
                or cost > _OUT_OF_REACH * self.price
            ):
                break
            coefs = into.T @ (regime_coefs(fit) * (beliefs.sizes() + 1e-9)[:, None])
            coefs /= (into.T @ (beliefs.sizes() + 1e-9))[:, None]
            beliefs.merge(into)
            fit = with_regimes(fit, beliefs.membership.copy(), coefs)

    def _settle(
        self,
        fit: Fit,
        beliefs: Beliefs,
        origin: Point | None,
        rounds: int,
        *,
        with_rho: bool,
    ) -> tuple[Fit, Partition]:
        """Alternate a step of the fit with sweeps over the map."""
        last = -np.inf
        for _ in range(rounds):
            logs, coefs = log_likelihoods(fit), regime_coefs(fit)
            top = logs.max(axis=1)
            likelihood = np.exp(np.maximum(logs - top[:, None], -200))
            for _ in range(_SWEEPS):
                scores = beliefs.sweep(likelihood) + top
            gain = fit.step(with_rho=with_rho)
            fit = with_regimes(fit, beliefs.membership.copy(), coefs)
            self.tick()
            if abs(scores.sum() - last) + gain < self._tol:
                break
            last = scores.sum()
        charge = self.price * (len(coefs) - 1)
        return fit, Partition(
            fit.structure.membership,
            beliefs.strength,
            scores,
            charge,
            fit.branch(fit.structure, fit.doubt),
            origin,
        )

    def _conclude(self) -> Partition:
        """Polish the best, and mix into its membership the doubt that its rivals raise."""
        best = self.best
        beliefs = Beliefs(self.edges, best.membership)
        beliefs.strength = best.strength
        polished = self._settle(
            self._fit_of(best), beliefs, best.origin, _POLISH_ROUNDS, with_rho=True
        )[1]
        rivals = [each for each in self.found if self._rank(each)[0] == self._rank(best)[0]]
        weights = softmax([min(each.score, best.score) / _TEMPER for each in rivals])
        if beliefs.sizes().min() >= self.min_size:
            rivals = [polished if each is best else each for each in rivals]
            best = polished
        mixed: Any = sum(
            w * _matched(each.membership, best.membership)
            for w, each in zip(weights, rivals, strict=True)
        )
        self.agreement = float(
            weights @ [agreement(best.labels, each.labels) for each in rivals]
        )
        membership = mixed if self._large_enough(mixed) else best.membership
        order = size_order(membership.argmax(axis=1), best.count)
        coefs = regime_coefs(self._fit_of(best))[order]
        fit = with_regimes(best.fit, membership[:, order], coefs).settle()
        return replace(best, membership=membership[:, order], fit=fit)


def agreement(first: Array, second: Array) -> float:
    """The adjusted Rand index, without the input checks that make scikit-learn's slow."""
    width = int(second.max()) + 1
    both, ours, theirs = (
        np.sum(np.bincount(labels) ** 2.0) - len(first)
        for labels in (first.astype(int) * width + second, first, second)
    )
    chance = ours * theirs / (len(first) * (len(first) - 1.0))
    return float((both - chance) / max((ours + theirs) / 2 - chance, 1e-12))


def _matched(membership: Array, reference: Array) -> Array:
    """``membership`` in terms of the reference's regimes, by where they overlap most."""
    return (
        membership @ np.eye(reference.shape[1])[(membership.T @ reference).argmax(axis=1)]
    )


def _merges(fit: Fit, small: Array, floor: int, price: float) -> tuple[float, Array]:
    """Merge the closest pair, an undersized regime first, and others that are nearly alike.

    Returns the first pair's loss of log-likelihood, and the matrix of old regimes by new.
    """
    coefs = regime_coefs(fit)
    count, p = coefs.shape
    root = fit.posterior.root[: count * p]
    blocks = (root @ root.T).reshape(count, p, count, p).transpose(0, 2, 1, 3)
    a, b = np.triu_indices(count, 1)
    gaps, spread = (
        coefs[a] - coefs[b],
        blocks[a, a] + blocks[b, b] - blocks[a, b] - blocks[b, a],
    )
    costs = (gaps * np.linalg.solve(spread, gaps[:, :, None])[:, :, 0]).sum(axis=1) / 2
    urgent = small[a] | small[b]
    into, taken = np.arange(count), np.zeros(count, dtype=bool)
    order = np.lexsort((costs, ~urgent))
    # Among many regimes, several pairs go at once.
    most = min(count - floor, max(count // _FEW, small.sum()))
    for pair in order:
        ends = [a[pair], b[pair]]
        cheap = urgent[pair] or costs[pair] < 2 * price
        if not taken.any() or (cheap and taken.sum() < 2 * most and not taken[ends].any()):
            into[b[pair]], taken[ends] = a[pair], True
    into = np.unique(into, return_inverse=True)[1]
    return float(costs[order[0]]), np.eye(into.max() + 1)[into]


def _cut(guide: Fit, count: int) -> Array:
    """Equal bands of the guide's surfaces, for when no partition of the path survives."""
    sample = guide.sample
    coefs = unit_coefs(sample, guide.structure, guide.posterior.coefs[:, None])[:, :, 0]
    coefs = coefs - coefs.mean(axis=0)
    key = coefs @ np.linalg.svd(coefs, full_matrices=False)[2][0]
    return np.argsort(np.argsort(key.round(12), kind="stable")) * count // sample.n
