"""The joint posterior of any rows' expected outcomes. Every quantity is a sum of these.

A sum's estimate is that of the rows' predictions. Its variance comes from its loadings on
each weighted fit's coefficients, and from the gaps between those fits. That is exact on the
link's scale, and the delta method beyond it. Nothing is n x n.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._data.design import Design
from ..._data.geography.spillover import own_rows, spilled
from ..._data.new_data import Rows
from ..._model.estimate import Estimate
from ..._model.linalg.dense import chunks
from ..._model.predictor import MEAN, Loadings, Predictor, add, applied, unseen
from ..._support.running import single_thread
from ..._support.threads import slices
from ..._support.typing import Array
from ..analysis import Analysis, Blend
from ..lag import Feedback
from .forecasts import ahead
from .prediction import Forecast

_SUMS = 4000  # at a time, since each has a loading on every dense coefficient


class Term(NamedTuple):
    """Some rows, and the weight of each one's prediction. A sum's terms share places."""

    rows: Rows
    weight: Array | float = 1.0
    spreads: bool = False  # under a spatial lag. The weight is then one number


class Sums(NamedTuple):
    estimate: Array
    variance: Array


class Joint:
    """``shown`` predicts alone, unless the fits are ``blended``."""

    def __init__(
        self, design: Design, analysis: Analysis, shown: Estimate, *, blended: bool
    ) -> None:
        self.design, self.shown, self._analysis = design, shown, analysis
        self._alone = None if blended else shown
        self.rows = Rows.of(design, np.arange(design.n))
        self.is_linear = design.family_record.is_linear and design.scale is None

    def require_posterior(self) -> None:
        if self.shown.predictor is None:
            raise ValueError(
                "This fit was stored before its posterior was kept, so it has its tables "
                "and predictions, and no more. Fit it again."
            )

    @cached_property
    def fits(self) -> Blend:
        self.require_posterior()
        return self._analysis.blend_of(self._alone)

    @cached_property
    def feedback(self) -> Feedback | None:
        if self.design.lag_at is None:
            return None
        return Feedback(self.design, self._analysis.rho(self.design, self._alone))

    @cached_property
    def fitted(self) -> Forecast:
        return self.forecast(self.rows)

    def forecast(self, rows: Rows, *, with_variance: bool = True) -> Forecast:
        """Predict each row by itself."""
        rows, left = ahead(self.design, self.shown, rows)
        with single_thread():
            found = self._analysis.forecast(
                self.design, rows, self._alone, with_variance=with_variance
            )
        return replace(found, variance=found.variance + left)

    def among_neighbours(self, rows: Rows) -> Rows:
        """Give rows that hold their own values what their neighbours' then are.

        Under a spatial lag, those outcomes are the equilibrium that the rows bring about.
        """
        rows = spilled(self.design, rows)
        if self.feedback is None:
            return rows
        own, fixed = own_rows(self.design, rows), rows.fixed.copy()
        changes = self.forecast(rows, with_variance=False).mean - self.fitted.mean[own]
        fixed[:, self.design.lag_at] += self.feedback(rows, changes)
        return replace(rows, fixed=fixed)

    def sums(
        self,
        terms: Sequence[Term],
        groups: sparse.csr_array,
        *,
        on_link: bool = False,
        differences: bool = False,
    ) -> Sums:
        """Sum the terms' weighted predictions over each row of ``groups``.

        Pass ``differences`` if the weights cancel and the terms differ only in columns.
        """
        family, estimate, own = self.design.family_record, None, np.zeros(1)
        on_link &= self.design.scale is None  # that scale is no link, and is never shown
        straight = on_link or self.is_linear
        if not (straight and (differences or family.error_is_noise)):
            terms, estimate, own = self._on_the_link(terms, groups, on_link)
        parts = slices(groups.shape[0], groups.shape[0] if self.feedback else _SUMS)
        found = [
            self.moments(
                self.loadings(terms, groups[some], slopes=differences and straight),
                differences=differences,
            )
            for some in parts
        ]
        linear, variance = np.hstack([np.empty((2, 0)), *found])
        return Sums(linear if estimate is None else estimate, variance + own)

    def of_curve(self, rows: Rows, groups: sparse.csr_array) -> list[Loadings]:
        """Return each fit's loadings for means on the link's scale, up to a constant."""
        terms = [Term(rows, 1.0, True)]
        if self.design.scale is None:
            return self.loadings(terms, groups, slopes=True)
        terms, estimate, _ = self._on_the_link(terms, groups, False)
        found = self.loadings(terms, groups, slopes=False)
        shift = estimate[:, None] - sum(
            w * e[MEAN] for e, (_, w) in zip(found, self.fits, strict=True)
        )
        return [each | {MEAN: each[MEAN] + shift} for each in found]

    def _on_the_link(
        self, terms: Sequence[Term], groups: sparse.csr_array, on_link: bool
    ) -> tuple[list[Term], Array, Array]:
        """Linearise the terms. With them come the sums, and the rows' own errors' part."""
        design, linearised, values, own = self.design, [], [], []
        for term in terms:
            found = self.forecast(term.rows)
            weight = term.weight * (1.0 if on_link else found.gradient)
            linearised.append(term._replace(weight=np.nan_to_num(weight)))
            values.append(term.weight * (found.mean if on_link else found.expected))
            own.append(weight * self.own_deviation(term.rows, found))
        rows, sites = terms[0].rows, -1 - np.arange(groups.shape[1])
        if rows.own is not None and self.shown.predictor is not None:
            fitted = self.shown.predictor.shrinkage(design).site[rows.own]
            sites = np.where(rows.were_fitted(design), fitted, sites)
        at = np.arange(len(sites)), np.unique(sites, return_inverse=True)[1]
        errors = groups @ sparse.csr_array((np.nan_to_num(np.sum(own, axis=0)), at))
        return linearised, groups @ np.sum(values, axis=0), (errors * errors).sum(axis=1)

    def own_deviation(self, rows: Rows, forecast: Forecast) -> Array:
        """Return that of each row's own error, where it is part of the row's value."""
        if self.design.family_record.error_is_noise:
            return np.zeros(len(rows.apart))
        if rows.own is None:
            return np.sqrt(forecast.error)
        squares = (w * fit.shrinkage(self.design).deviation ** 2 for fit, w in self.fits)
        known = np.sqrt(np.sum(list(squares), axis=0))[rows.own]
        return np.where(rows.were_fitted(self.design), known, np.sqrt(forecast.error))

    def loadings(
        self, terms: Sequence[Term], groups: sparse.csr_array, *, slopes: bool
    ) -> list[Loadings]:
        """Return each fit's loadings for these sums, on the link's scale."""
        found = []
        with single_thread():
            for fit, _ in self.fits:
                total: Loadings = {}
                for term in terms:
                    weights = np.broadcast_to(term.weight, groups.shape[1])
                    weighted = sparse.csr_array(groups @ sparse.diags_array(weights))
                    for some in chunks(np.unique(weighted.indices)):
                        own = self.of_rows(fit, term.rows.take(some), slopes=slopes)
                        add(total, applied(weighted[:, some], own))
                add(total, applied(groups, self.fed_back(fit, terms)))
                found.append(total)
        return found

    def of_rows(self, fit: Predictor, rows: Rows, *, slopes: bool = False) -> Loadings:
        """Return one fit's loadings for each of these complete rows."""
        design, (rows, left) = self.design, ahead(self.design, self.shown, rows)
        found = fit.loadings(design, rows, slopes=slopes)
        if not slopes:
            found[unseen("period")] = np.sqrt(left + np.zeros(len(rows.apart)))[:, None]
        return found

    def fed_back(self, fit: Predictor, terms: Sequence[Term]) -> Loadings:
        """Return what a spatial lag adds to each row's loadings on the coefficients."""
        spreading = [term for term in terms if term.spreads]
        if self.feedback is None or not spreading:
            return {}
        rows, total = spreading[0].rows, dict[Any, Any]()
        own = own_rows(self.design, rows)
        if left := sum(float(np.mean(term.weight)) for term in spreading):
            spreading.append(Term(Rows.of(self.design, own.clip(0)), -left))
        some = np.flatnonzero(np.all([own >= 0, *(t.rows.complete for t in spreading)], 0))
        into = sparse.eye_array(len(own), format="csc")[:, some]
        for term in spreading:
            found = fit.loadings(
                self.design, term.rows.take(some), with_unseen=False, slopes=True
            )
            add(total, applied(np.mean(term.weight) * into, found))
        del total[MEAN]  # the rows are in equilibrium already
        dense = {k: v for k, v in total.items() if not sparse.issparse(v)}
        return {k: self.feedback.rho * self.feedback(rows, v) for k, v in dense.items()}

    def moments(self, loadings: Sequence[Loadings], *, differences: bool) -> Sums:
        """Return the mean and variance of the mixture of the fits."""
        weights = np.array([weight for _, weight in self.fits])
        means = np.array([each[MEAN][:, 0] for each in loadings])
        with single_thread():
            variances = [
                fit.variances(self.design, each, differences=differences)
                for (fit, _), each in zip(self.fits, loadings, strict=True)
            ]
        mean = weights @ means
        return Sums(mean, weights @ (variances + (means - mean) ** 2))

    def pooled(self, rows: Rows, shares: sparse.csr_array) -> Forecast:
        """Predict weighted means of the rows' rates. Each row of ``shares`` sums to 1."""
        alone = self.fitted if rows is self.rows else self.forecast(rows)
        if np.diff(shares.indptr).max(initial=0) <= 1:
            return alone.taken(shares)
        some = np.flatnonzero(np.diff(shares.indptr))
        rows = replace(rows, exposure=np.ones(len(rows.apart)))
        if self.shown.predictor is None:  # format 2 took rows' errors to move as one
            return alone.taken(shares)
        found = self.sums([Term(rows, spreads=True)], shares[some])
        into = sparse.eye_array(shares.shape[0], format="csr")[:, some]
        return alone.matching(*found).taken(into)

    def draws(
        self, rows: Rows, count: int, rng: np.random.Generator
    ) -> Iterator[tuple[Array, Array, Array]]:
        """Yield some rows, some draws, and the linear predictors of those rows in them.

        The draws of the model depend on ``rng`` alone, and not on the rows.
        """
        design, term = self.design, Term(rows, spreads=True)
        chosen = rng.choice(len(self.fits), count, p=[weight for _, weight in self.fits])
        complete = np.flatnonzero(ahead(design, self.shown, rows)[0].complete)
        batch = max(_DRAWN // len(design.ids), 1)
        for k, (fit, _) in enumerate(self.fits):
            own, back = np.flatnonzero(chosen == k), self.fed_back(fit, [term])
            for at in (own[each] for each in slices(len(own), batch)):
                drawn = _Drawn(fit, design, int(rng.integers(2**62)), len(at))
                for some in chunks(complete):
                    found = self.of_rows(fit, rows.take(some))
                    add(found, {key: each[some] for key, each in back.items()})
                    yield some, at, drawn.through(found)


_DRAWN = 10_000_000  # values of each field that are drawn at a time


class _Drawn:
    """Draws of all that one fit's loadings multiply."""

    def __init__(self, fit: Predictor, design: Design, seed: int, count: int) -> None:
        self._fit, self._seed, self._count = fit, seed, count
        self._values = fit.draw(design, np.random.default_rng(seed), count)
        self._values[MEAN] = np.ones((1, count))

    def through(self, loadings: Loadings) -> Any:
        for key in loadings.keys() - self._values.keys():
            rng = np.random.default_rng([self._seed, *key[1].encode()])
            size = loadings[key].shape[1]
            self._values[key] = self._fit.draw_unseen(key, size, rng, self._count)
        return sum(each @ self._values[key] for key, each in loadings.items())
