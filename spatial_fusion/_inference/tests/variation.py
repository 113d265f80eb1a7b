"""Tests that slopes are constant, against the alternative that they have a surface.

The statistic is a likelihood ratio at the null's fitted noise, maximised over the
surfaces' size and range, and over all terms together or any one alone. Its null
distribution comes from flipping the signs of each unit's left-out residuals, so it keeps
whatever heavy tails and unequal variances the noise model has missed.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._model.fit import Fit
from ..._model.linalg.dense import ROWS
from ..._model.linalg.system import times
from ..._model.posterior import LEAST_DOF, Posterior
from ..._support.threads import slices
from ..._support.typing import Array
from .records import NO_TEST, RegimeTest

LEVEL = 0.05
TWO_SIDED = 1.96  # normal deviations, at that level
BORDERLINE = 0.015  # several times the simulation error of a p-value near the level
POWER = 0.8
_DRAWS, _MORE_DRAWS, _BATCH = 999, 9000, 333  # the more are for a p near the level
_SIGNALS = 2.0 ** np.arange(-3, 14)  # of the surfaces' strongest direction, over its noise
_HALVINGS = 10  # of the share of the residuals that is planted variation

_KEPT = 0.8  # the null's quantile above which a further direction is worth keeping


class Alternative(NamedTuple):
    """Some of the columns, and a root of their coefficients' prior covariance."""

    span: slice
    root: Array  # its diagonal, or a matrix with a column for each coefficient
    label: str = ""  # where it is one of many directions
    charge: float = 0.0  # for that, on the statistic


class _View(NamedTuple):
    """One alternative, along the directions in which its scores are independent."""

    span: slice
    standardise: Array
    gains: Array  # for each size of signal
    costs: Array
    label: str
    expected: float  # about the statistic to be expected, at the prior's own size

    @classmethod
    def of(cls, information: Array, own: Alternative, faint: float) -> _View | None:
        """None if the information in that alternative is under ``faint``."""
        scaled = times(own.root, times(own.root, information[own.span, own.span]).T)
        values, vectors = linalg.eigh(scaled, driver="evd")
        if values[-1] <= faint * np.abs(own.root).max() ** 2:
            return None
        keep = values > 1e-6 * values[-1]
        values, vectors = values[keep], vectors[:, keep]
        signals = np.outer(_SIGNALS, values / values[-1])
        return cls(
            own.span,
            times(own.root.T, vectors / np.sqrt(values)).T,
            signals / (1 + signals),
            np.log1p(signals).sum(axis=1) + own.charge,
            own.label,
            float(np.sum(values - np.log1p(values))),
        )

    def of_scores(self, scores: Array) -> Array:
        return self.ratios(self.standardise @ scores[self.span])

    def ratios(self, scores: Array) -> Array:
        return (self.gains @ scores**2 - self.costs[:, None]).max(axis=0)


class VariationTest:
    """Whether ``columns``, with random coefficients, add to the fit's model.

    An alternative is left out if, at its prior deviations, the statistic could be expected
    to stay under ``least``. The data cannot tell it from the null, and the flips would only
    magnify whatever else the model has missed.
    """

    def __init__(
        self,
        fit: Fit,
        columns: Array,
        alternatives: Sequence[Alternative],
        seed: int,
        least: float = 0.0,
    ) -> None:
        posterior, ones = fit.posterior, fit.serial(np.ones(len(columns)))
        self._fit, self._seed, self._columns = fit, seed, fit.serial(columns)
        local = posterior.project(self._columns)
        information = self._columns.T @ local
        local = _within_units(posterior, ones, local)
        # Flipped units stay in their places, and their sum gets the right covariance.
        self._mixing = _power(information, 0.5) @ _power(local.T @ local, -0.5)
        local *= _within_units(posterior, ones, posterior.pull[:, None])
        self._shares = posterior.owners.total(local)
        self._information, self._alternatives = information, alternatives
        self._scores = self._columns.T @ posterior.pull[:, None]
        self._faint = 1e-9 * np.sum(posterior.residual_dof / posterior.variance)
        views = [_View.of(information, each, self._faint) for each in alternatives]
        self._views = [view for view in views if view and view.expected >= least]
        self._is_tested, self._each = any(views), np.empty((len(self._views), 0))

    @property
    def _null(self) -> Array:
        """The statistic in each flip, of which ``_each`` has every alternative's ratio."""
        return self._each.max(axis=0, initial=-np.inf)

    def _ratios(self, scores: Array) -> Array:
        return np.array([view.of_scores(scores) for view in self._views])

    def _flipped(self, rng: np.random.Generator) -> Array:
        shares = self._shares
        ups = rng.integers(2, size=(len(shares), _BATCH), dtype=np.int8)
        sums = (shares[rows].T @ (2.0 * ups[rows] - 1) for rows in slices(len(ups), ROWS))
        return self._mixing @ sum(sums)

    def run(self, level: float = LEVEL, *, rough: bool = False) -> RegimeTest:
        """Unless a ``rough`` p will do, one near the level gets more flips."""
        if not self._views:
            return RegimeTest(0.0, 1.0) if self._is_tested else NO_TEST
        observed, rng = self._ratios(self._scores).max(), np.random.default_rng(self._seed)
        for draws in (_DRAWS, _MORE_DRAWS):
            for _ in range(draws // _BATCH):
                self._last = self._flipped(rng)
                self._each = np.hstack([self._each, self._ratios(self._last)])
            if rough or not level / 3 < _judged(observed, self._null).p < 2 * LEVEL:
                break
        return _judged(observed, self._null)

    def of_span(self, span: slice) -> RegimeTest:
        """After ``run``, test the alternatives in these columns alone."""
        if not (own := [k for k, view in enumerate(self._views) if view.span == span]):
            return RegimeTest(0.0, 1.0) if self._is_tested else NO_TEST
        observed = max(self._views[k].of_scores(self._scores)[0] for k in own)
        return _judged(observed, self._each[own].max(axis=0))

    def of_label(self, label: str) -> RegimeTest:
        """After ``run``, test these alternatives alone, with p adjusted for all others."""
        own = [
            view.of_scores(self._scores)[0] for view in self._views if view.label == label
        ]
        return _judged(max(own, default=-np.inf), self._null)

    def stepwise(self, span: slice, most: int) -> tuple[dict[str, float], float]:
        """After ``run``, choose labelled alternatives in turn, each given those before it.

        With their statistics comes that of the span's unlabelled alternatives, or minus
        infinity if chance could explain it.
        """
        information, scores, found = self._information, self._scores, dict[str, float]()
        bar = np.quantile(self._null, _KEPT) if len(self._null) else np.inf
        while len(found) < most:
            own = [
                a
                for a in self._alternatives
                if a.span == span and a.label not in ("", *found)
            ]
            views = (_View.of(information, each, self._faint) for each in own)
            ratios = [view.of_scores(scores)[0] if view else -np.inf for view in views]
            if found and max(ratios, default=0) <= bar:
                break
            found[(best := own[np.argmax(ratios)]).label] = max(ratios)
            cross = information[:, span] @ best.root.T
            weights = cross @ np.linalg.pinv(best.root @ cross[span], hermitian=True)
            scores = scores - weights @ (best.root @ scores[span])
            information = information - weights @ cross.T
        views = (view for view in self._views if view.span == span and not view.label)
        whole = max((view.of_scores(self._scores)[0] for view in views), default=-np.inf)
        return found, whole if whole > bar else -np.inf

    def detectable(self, pulled: Array, span: slice, level: float) -> float:
        """The multiple of some variation that ``run`` would find with ``POWER``.

        ``pulled`` is V^-1 times examples of it, in the columns of ``span``. The flips would
        grow to take it in, so on a small map no multiple may be enough.
        """
        views = [view for view in self._views if view.span == span]
        if not views:
            return np.inf
        posterior, felt = (
            self._fit.posterior,
            np.einsum("ij,ij->i", self._columns, self._columns),
        )
        weights = felt @ pulled**2 / (felt @ (posterior.residual_dof / posterior.variance))
        each = np.arange(_BATCH) % pulled.shape[1]
        shifts = (self._columns.T @ pulled)[:, each]
        sides = [
            (
                view,
                view.standardise @ self._last[view.span],
                view.standardise @ shifts[view.span],
            )
            for view in views
        ]
        critical, low, high = np.quantile(self._null, 1 - level), 0.0, 1.0
        for _ in range(_HALVINGS):
            share = (low + high) / 2
            size = share / (1 - share) / np.sqrt(weights.mean())
            noise = np.sqrt(1 + size**2 * weights[each])
            ratios = [
                view.ratios((null + size * shift) / noise) for view, null, shift in sides
            ]
            found = np.mean(np.max(ratios, axis=0) > critical) >= POWER
            low, high = (low, share) if found else (share, high)
        return float(size) if high < 1 else np.inf


def _judged(observed: float, null: Array) -> RegimeTest:
    p = (1 + np.sum(null >= observed - 1e-9)) / (1 + len(null))
    return RegimeTest(float(max(observed, 0.0)), float(p))


def _within_units(posterior: Posterior, ones: Array, pulls: Array) -> Array:
    """Pulls scaled so that, unit by unit, they are uncorrelated and of variance 1.

    A unit's mean and its contrasts each have one scale, which is exact for a single row.
    """
    variance, owners = posterior.variance, posterior.owners
    if not owners.several:
        return pulls * np.sqrt(variance / posterior.residual_dof)[:, None]
    deviation, precision = np.sqrt(variance), owners.total(ones**2 / variance) + 1e-300
    between = posterior.unit_products(ones[:, None])[:, 0, 0] / precision
    within = (owners.total(posterior.residual_dof) - between) / np.maximum(
        owners.counts - 1, 1
    )
    direction = (ones / deviation / np.sqrt(owners.spread(precision)))[:, None]
    pulls = pulls * deviation[:, None]
    mean = direction * owners.spread(owners.total(direction * pulls))
    scales = (
        owners.spread(np.maximum(v, LEAST_DOF))[:, None] ** -0.5 for v in (between, within)
    )
    return next(scales) * mean + next(scales) * (pulls - mean)


def _power(matrix: Array, power: float) -> Array:
    values, vectors = linalg.eigh(matrix, driver="evd")
    keep = values > max(1e-10 * values[-1], 0)
    return (vectors[:, keep] * values[keep] ** power) @ vectors[:, keep].T
