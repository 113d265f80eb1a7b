"""Refining candidate partitions under the full model of the noise, and choosing one."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from ..._data.options import Options
from ..._model.components.linear import Slopes
from ..._model.fit import Fit, unit_slopes
from ..._model.held import held, let_go
from ..._model.optimiser import improve_with, optimise, renew
from ..._model.sample import Sample
from ..._support.typing import Array
from ..admm.problem import Problem
from ..path.potts import Beliefs, Edges
from ..path.records import Point, Search, size_order
from .borders import with_contours
from .candidate import Candidate, Searched
from .partitions import FAR, FEW, agreement, bands, gap_error, matched, merges
from .proposals import denoised, local_coefs, run_path
from .regimes import (
    likelihoods,
    price,
    price_of_pieces,
    regime_coefs,
    with_regimes,
    with_slopes,
)

# Rounds for a candidate and for the best one, and sweeps in each. After more, a candidate's
# score only wavers.
_ROUNDS, _POLISH_ROUNDS, SWEEPS = 6, 20, 3
_TOL, _TOL_PER_UNIT = 0.3, 1e-3  # of the score: far below any regime's price
_HOPELESS, _OUT_OF_REACH = 1.5, 8  # in regimes' prices: a loss of score, and of Wald's kind
_KEPT = 0.51  # of a faded partition's labels: just enough for them to stay the likeliest
# The prior of the Potts strength. With the noise modelled, borders can be firm without
# trapping a smooth error; a weak cohesion would let regimes fit the errors' shape instead.
_COHESION = (8.0, 3.0, 5.0)
_SAME = 0.9  # the adjusted Rand index above which two partitions count as one
_ONE_R = 2.0  # the middle of the default grid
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


class Found(NamedTuple):
    """The best partition for all terms at once, and the fusion path that proposed it."""

    candidate: Candidate | None
    path: Search  # in the design's order and scales
    from_path: bool


class RegimeSearch:
    """Collects candidate partitions for ``slopes``. ``tick`` is called as work advances."""

    def __init__(
        self, sample: Sample, slopes: Slopes, options: Options, tick: Callable[[], object]
    ) -> None:
        self.sample, self.slopes, self.options, self.tick = sample, slopes, options, tick
        self.nodes = np.arange(sample.n)  # what each unit takes its label from
        self.price = price(sample, slopes.width)
        self.min_size = options.min_size or (slopes.width + 2)
        self.floor = max(options.n_regimes or 2, 2)
        self.found: list[Partition] = []
        self.path = Search((), 0)
        self._faded: list[Partition] = []
        self.agreement = np.nan
        self._tried: list[Array] = []
        self._starts = sample.effort.starts
        self._tol = max(_TOL, _TOL_PER_UNIT * sample.n)

    @cached_property
    def edges(self) -> Edges:
        return Edges(self.sample.graph, self.sample.observed, _COHESION)

    @property
    def best(self) -> Partition:
        """The fewest regimes whose score is within a standard error of the highest."""
        top, *others = sorted(self.found, key=self._rank)
        near = [top]
        for other in (each for each in others if self._rank(each)[0] == self._rank(top)[0]):
            if top.score - other.score < gap_error(top.scores, other.scores):
                near.append(other)
        return min(near, key=lambda partition: partition.count)

    def _rank(self, partition: Partition) -> tuple[int, float]:
        miss = abs(partition.count - self.floor) if self.options.n_regimes else 0
        return miss, -round(partition.score, 6)

    def run(self, guide: Fit) -> Found:
        """Search for all terms at once, under the noise of ``guide``."""
        problem = self._problem(guide)
        start = bands(local_coefs(guide, self.slopes), self.floor)
        quick = held(guide, guide.coefs(), self.slopes.replaces)
        kept = (c for c in guide.partitions if not self.slopes.replaces(c))
        shared = unit_slopes(self.sample, {c: guide.posterior.of(c.name) for c in kept}, {})
        guide.release()
        self._follow(problem, quick)
        if not self._reached([*self.found, *self._faded]):
            self._descend(start, quick, None)
        if not self._reached(self.found):
            self.found += self._faded
        if not self.found:
            return Found(None, self._path_of(None, shared[0]), False)
        found = self.conclude()
        fit, searched = found.fit, self.searched(found)
        if quick is not guide:
            fit.release()
            fit = optimise(let_go(fit, guide), self.tick)
        candidate = Candidate.of(fit, {self.slopes.varies: searched})
        return Found(
            candidate, self._path_of(found.origin, shared[0]), found.origin is not None
        )

    def searched(self, found: Partition) -> Searched:
        """Return what this search costs the score of a partition that it found."""
        return Searched(
            found.fit.unit_scores() - found.scores, found.charge, self.agreement
        )

    def collect(self, guide: Fit, starts: Iterable[Array], *, with_path: bool) -> None:
        """A shorter search, from labels that are at hand and perhaps from one path.

        On a large map one point of the path is enough.
        """
        if with_path:
            problem = self._problem(guide)
            guide.release()
            starts, self._starts = starts if self._starts > 1 else (), 1
            self._follow(problem, guide, brief=self.sample.effort.brief_paths)
        for labels in starts:
            if self._is_new(labels):
                self._descend(labels, guide, None)

    def hopeless(self, rival: Array | None, lead: float) -> bool:
        """Whether the best is too far behind these scores to be worth more work."""
        if rival is None or not self.found:
            return not self.found
        scores, best = rival - self.price / len(rival), self.best
        reach = (FAR - lead) * gap_error(scores, best.scores)
        return bool(scores.sum() - best.score > reach)

    def _reached(self, partitions: list[Partition]) -> bool:
        return any(self._rank(each)[0] == 0 for each in partitions)

    def _large_enough(self, membership: Array) -> bool:
        sizes = np.bincount(
            membership.argmax(axis=1), self.sample.observed, membership.shape[1]
        )
        return bool(sizes.min() >= self.min_size)

    def _path_of(self, origin: Point | None, shared: Array) -> Search:
        """Return the path in the design's order and scales, with this point selected."""
        path, sample = self.path, self.sample
        rows = (row for row, point in enumerate(path.points) if point is origin)
        back, to_slopes = np.argsort(sample.order), self.slopes.to_white.T
        base = sample.baseline.coefs[: sample.p] + sample.baseline.scale * shared
        points = tuple(
            replace(each, labels=each.labels[back], coefs=base + each.coefs @ to_slopes)
            for each in path.points
        )
        return Search(points, next(rows, path.selected))

    def _follow(self, problem: Problem, guide: Fit, *, brief: bool = False) -> None:
        options = self.options
        if options.r is None:  # under the full model, each r comes to much the same
            options = replace(options, r=_ONE_R)
        self.path = run_path(problem, self.sample, options, self.nodes, brief=brief)
        self.tick()
        points = [point for point in self.path.points if point.n_regimes > 1]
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

    def _problem(self, guide: Fit) -> Problem:
        return denoised(guide, self.slopes)

    def _beliefs(self, membership: Array) -> Beliefs:
        return Beliefs(self.edges, membership)

    def _sweep(self, fit: Fit, beliefs: Beliefs) -> Array:
        """Update the beliefs under this fit, and return each unit's score."""
        likelihood, top = likelihoods(fit)
        for _ in range(SWEEPS):
            scores = beliefs.sweep(likelihood)
        return scores + top

    def _sizes(self, beliefs: Beliefs) -> Array:
        labels = beliefs.membership.argmax(axis=1)[self.nodes]
        return np.bincount(labels, self.sample.observed, beliefs.membership.shape[1])

    def _is_new(self, labels: Array) -> bool:
        return not _among(labels, [*self._tried, *(each.labels for each in self.found)])

    def _descend(self, labels: Array, guide: Fit, origin: Point | None) -> None:
        """Refine these labels, and then merge the closest regimes while that may pay."""
        self._tried.append(labels)
        labels = np.unique(labels, return_inverse=True)[1]
        beliefs = self._beliefs(np.eye(labels.max() + 1)[labels])
        slopes = replace(self.slopes, membership=beliefs.membership[self.nodes])
        fit, top = with_slopes(guide, slopes), -np.inf
        while fit.count > 1:
            start = fit.slopes.membership
            rounds = _ROUNDS if fit.count <= FEW else _ROUNDS // 2
            fit, partition = self._refine(fit, beliefs, origin, rounds, with_shapes=False)
            small = (sizes := self._sizes(beliefs)) < self.min_size
            if not small.any():
                known = _among(partition.labels, (each.labels for each in self.found))
                self.found.append(partition)
                top = max(top, partition.score)
                if known:  # and so are its merges
                    break
            elif partition.count <= self.floor and self._large_enough(start):
                # The data do not keep these regimes alive, but a user may still want them.
                membership = (
                    _KEPT * np.eye(partition.count)[start.argmax(axis=1)]
                    + (1 - _KEPT) * partition.membership
                )
                self._faded.append(replace(partition, membership=membership))
            forced = bool(self.options.n_regimes) and partition.count > self.floor
            cost, into = merges(fit, small, self.floor, self.price)
            if not (small.any() or forced) and (
                partition.count <= self.floor
                or partition.score < top - _HOPELESS * self.price
                or cost > _OUT_OF_REACH * self.price
            ):
                break
            coefs = into.T @ (regime_coefs(fit) * (sizes + 1e-9)[:, None])
            coefs /= (into.T @ (sizes + 1e-9))[:, None]
            beliefs.merge(into)
            fit = with_regimes(fit, beliefs.membership[self.nodes], coefs)

    def _refine(
        self,
        fit: Fit,
        beliefs: Beliefs,
        origin: Point | None,
        rounds: int,
        *,
        with_shapes: bool,
    ) -> tuple[Fit, Partition]:
        """Alternate sweeps over the map with steps of the fit, which is a sweep behind."""
        last = -np.inf
        for turn in range(rounds):
            scores, coefs = self._sweep(fit, beliefs), regime_coefs(fit)
            membership = beliefs.membership[self.nodes]
            relabel = partial(with_regimes, membership=membership, coefs=coefs)
            self.tick()
            if turn == rounds - 1 or abs(scores.sum() - last) < self._tol:
                break
            last = scores.sum()
            if turn % 2:
                fit = relabel(renew(fit))
            else:
                fit = improve_with(fit, relabel, with_shapes=with_shapes)
        charge = self._charge(membership)
        return fit, Partition(
            membership, beliefs.strength, scores, charge, relabel(fit).light(), origin
        )

    def _charge(self, membership: Array) -> float:
        pieces = price_of_pieces(self.sample.graph, membership.argmax(axis=1))
        return self.price * (membership.shape[1] - 1) + pieces

    def _polished(self, best: Partition) -> Partition:
        beliefs = self._beliefs(best.membership)
        beliefs.strength = best.strength
        fit, best = self._refine(
            best.fit.light(), beliefs, best.origin, _POLISH_ROUNDS, with_shapes=True
        )
        return self._smoothed(best, fit, beliefs)

    def _smoothed(self, best: Partition, fit: Fit, beliefs: Beliefs) -> Partition:
        """Smooth the borders, as far as that predicts better."""
        likelihood, top = likelihoods(fit)
        beliefs.sweep(likelihood)
        potts = np.maximum(beliefs.membership / likelihood, 1e-300)
        potts /= potts.sum(axis=1, keepdims=True)
        joint = with_contours(self.sample, potts, likelihood) * likelihood
        membership = joint / joint.sum(axis=1, keepdims=True)
        scores = np.log(joint.sum(axis=1)) * self.sample.observed + top
        return replace(
            best, membership=membership, scores=scores, charge=self._charge(membership)
        )

    def conclude(self) -> Partition:
        """Polish the best, and mix into its membership the doubt that its rivals raise."""
        best = self.best
        polished = self._polished(best)
        rivals = [each for each in self.found if self._rank(each)[0] == self._rank(best)[0]]
        weights = softmax([min(each.score, best.score) / _TEMPER for each in rivals])
        if self._large_enough(polished.membership):
            rivals = [polished if each is best else each for each in rivals]
            best = polished
        mixed: Any = sum(
            w * matched(each.membership, best.membership)
            for w, each in zip(weights, rivals, strict=True)
        )
        self.agreement = float(
            weights @ [agreement(best.labels, each.labels) for each in rivals]
        )
        membership = mixed if self._large_enough(mixed) else best.membership
        order = size_order(membership.argmax(axis=1), best.count)
        coefs = regime_coefs(best.fit.light())[order]
        fit = optimise(with_regimes(best.fit, membership[:, order], coefs))
        return replace(best, membership=membership[:, order], fit=fit)


def _among(labels: Array, others: Iterable[Array]) -> bool:
    return any(
        other.max() == labels.max() and agreement(labels, other) > _SAME for other in others
    )
