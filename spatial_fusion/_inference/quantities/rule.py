"""The one rule for the whole map: each term's curve, and its slope at each place."""

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import softmax

from ..._data.design import Design
from ..._data.encoding import Composition
from ..._model.components.curves import Curve
from ..._model.components.drift import Drift
from ..._model.estimate import Estimate
from ..._support.messages import first_few
from ..._support.typing import Array
from .tables import unit_means

_POINTS = 101  # of a curve: half at its quantiles, and half evenly spaced
_STEP = 1e-4  # in scaled columns, for a curve's slope
_CHUNK = 20_000


class Rule:
    """Loadings are on an estimate's ``coefs`` and then its ``shared``."""

    def __init__(self, design: Design, estimate: Estimate) -> None:
        self.design, self.estimate = design, estimate
        self.curves = [each for each in estimate.rule if isinstance(each, Curve)]
        self.coefs = np.append(estimate.coefs, estimate.shared)
        self.columns = np.hstack(design.scaled())

    @property
    def is_whole(self) -> bool:
        """The second release's curve belonged to no term."""
        return all(isinstance(each, Curve | Drift) for each in self.estimate.rule[1:])

    def check_whole(self) -> None:
        if not self.is_whole:
            raise ValueError(
                "This fit was stored before each term had its own curve. Fit it again."
            )

    def loadings(self, columns: Array, shares: Array, alone: str | None = None) -> Array:
        """``shares`` weighs the regimes, for all rows or for each."""
        n, p = len(columns), self.design.p
        by_regime = (shares[..., None] * columns[:, None, :p]).reshape(n, -1)
        curves = [each.at(columns, alone) for each in self.curves]
        found = np.hstack([by_regime, columns[:, p:], *curves])
        return np.pad(found, ((0, 0), (0, len(self.coefs) - found.shape[1])))

    def moments(self, loadings: Array) -> tuple[Array, Array]:
        return loadings @ self.coefs, np.linalg.norm(loadings @ self.estimate.root, axis=1)

    @property
    def names(self) -> dict[str, str]:
        """Each part or numeric column that has a curve to show, with its term."""
        encoding, found = self.design.encoding, dict[str, str]()
        for term, whole in encoding.term_compositions.items():
            found |= dict.fromkeys(whole.terms, term)
        own = (c.name for c in encoding.covariates if c.levels is None and not c.spills)
        return found | {name: name for name in own}

    def effect(self, name: str, values: Array | None, level: float) -> pd.DataFrame:
        """With mean zero over the fitted rows' values, as in mgcv."""
        design = self.design
        self.check_whole()
        if name not in self.names:
            raise ValueError(
                f"term must be a numeric column or a part; got {name!r}. Choose from: "
                f"{first_few(self.names, 20)}. Categories are in coef_table."
            )
        seen, shares = self.seen(name), self.estimate.membership[design.units[design.used]]
        values = _grid(seen) if values is None else values

        def at(points: Array) -> Array:
            return self.loadings(
                self._set(name, points), shares.mean(axis=0), self.names[name]
            )

        parts = np.array_split(seen, len(seen) // _CHUNK + 1)
        centre = sum(at(each).sum(axis=0) for each in parts) / len(seen)
        effect, error = self.moments(at(values) - centre)
        margin = stats.norm.ppf((1 + level) / 2) * error
        return pd.DataFrame(
            {
                "value": values,
                "effect": effect,
                "lower": effect - margin,
                "upper": effect + margin,
            }
        )

    def _place(self, name: str) -> tuple[Array, Composition | None]:
        encoding, term = self.design.encoding, self.names[name]
        return encoding.term_columns[term], encoding.term_compositions.get(term)

    def seen(self, name: str) -> Array:
        """In the fitted rows and the user's units."""
        design, (at, whole) = self.design, self._place(name)
        columns = np.hstack([design.varying, design.fixed])[design.used][:, at]
        if whole is None:
            return columns[:, 0]
        return softmax(columns @ whole.basis + whole.centre, axis=1)[
            :, whole.terms.index(name)
        ]

    def _set(self, name: str, values: Array) -> Array:
        """Scaled columns. The other parts keep the proportions of the typical row."""
        (at, whole), (centre, spread) = self._place(name), self.design.scaling
        columns = np.zeros((len(values), len(centre)))
        if whole is None:
            columns[:, at] = (values[:, None] - centre[at]) / spread[at]
            return columns
        if not ((values > 0) & (values < 1)).all():
            raise ValueError(f"values of the part {name!r} are shares, between 0 and 1.")
        own = np.array(whole.terms) == name
        others = softmax(np.where(own, -np.inf, whole.centre))
        columns[:, at] = whole.encode(np.outer(1 - values, others) + np.outer(values, own))
        return columns

    def slopes(self) -> tuple[Array, Array]:
        """What the curves add to each unit's ``params``, and to their variances."""
        design, estimate = self.design, self.estimate
        moves = design.encoding.to_terms / design.scaling[1][: design.p]
        found = np.zeros((2, design.n, len(moves)))
        complete = np.flatnonzero(np.isfinite(self.columns).all(axis=1))
        found[:, np.setdiff1d(np.arange(design.n), complete)] = np.nan
        first, covariance = estimate.coefs.size, estimate.root @ estimate.root.T
        for k in range(design.encoding.regime_constant, len(moves)):
            size = np.linalg.norm(moves[k])
            step = np.pad(moves[k], (0, design.q)) * _STEP / size
            curves, at = self._moved_by(step)
            for rows in np.array_split(complete, len(complete) // _CHUNK + 1):
                up, down = (
                    np.hstack([np.empty((len(rows), 0)), *(c.at(columns) for c in curves)])
                    for columns in (self.columns[rows] + step, self.columns[rows] - step)
                )
                bent = (up - down) * size / (2 * _STEP)
                own = np.kron(estimate.membership[design.units[rows]], moves[k])
                found[0, rows, k] = bent @ self.coefs[at]
                added = bent @ covariance[at][:, at] + 2 * own @ covariance[:first, at]
                found[1, rows, k] = np.sum(added * bent, axis=1)
        means = [np.column_stack([unit_means(design, c) for c in each.T]) for each in found]
        return means[0], means[1]

    def _moved_by(self, step: Array) -> tuple[list[Curve], list[int]]:
        """The curves' pieces that these columns enter, and where their loadings are."""
        curves, at, first = [], [], self.estimate.coefs.size + self.design.q
        for each in self.curves:
            moved = [step[basis.at].any() for basis in each.bases]
            own = [
                j for j, piece in enumerate(each.pieces) if any(moved[k] for k, _ in piece)
            ]
            curves += [each.keeping(own)] * bool(own)
            at += (first + np.flatnonzero(np.isin(each.piece_of, own))).tolist()
            first += len(each.piece_of)
        return curves, at

    def shifted(self, term: str, before: Array, after: Array) -> tuple[Array, Array]:
        """The change in each regime, and its error, as a term's columns move."""
        regimes, ends = (
            np.eye(len(before)),
            np.zeros((2, len(before), self.columns.shape[1])),
        )
        ends[:, :, self.design.encoding.term_columns[term]] = before, after
        start, end = (self.loadings(each, regimes, term) for each in ends)
        return self.moments(end - start)


def _grid(seen: Array) -> Array:
    distinct = np.unique(seen)
    if len(distinct) <= _POINTS // 5:
        return distinct
    fine = np.linspace(0, 1, 10 * _POINTS)
    values = np.quantile(distinct, fine)
    along = (fine + (values - values[0]) / np.ptp(values)) / 2
    return np.interp(np.linspace(0, 1, _POINTS), along, values)
