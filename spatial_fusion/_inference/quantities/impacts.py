"""Direct, indirect and total effects, under a spatial lag and spillovers.

With S the multiplier, b a place's slope and c the spillover's, a change in a column moves
the outcomes by S (b + c W) times it. A place's direct effect is that of its own change, and
its total effect that of a change everywhere. Errors are by the delta method.
"""

from functools import cached_property

import numpy as np
import pandas as pd

from ..._data.design import Design
from ..._model.estimate import Estimate
from ..._model.lag import Multiplier
from ..._support.typing import Array
from ..lag import rho_of
from .slopes import map_means, slope_rows

KINDS = ("direct", "indirect", "total")
_STEP = 1e-5  # in rho, for derivatives


class Impacts:
    """A contrast weighs the rows of ``names``."""

    def __init__(
        self, design: Design, estimate: Estimate, params: pd.DataFrame, errors: pd.DataFrame
    ) -> None:
        record, encoding = design.neighbours, design.encoding
        assert record is not None
        self._design, self._estimate, self._weights = design, estimate, record.weights
        self._params, self._errors = params, errors
        rows = slope_rows(design).drop(index=[encoding.fixed_names[k] for k in record.at])
        self.names = rows.index.union(pd.Index([*record.loadings], name="term"), sort=False)
        axes = np.eye(design.p + design.q)[design.p :] / design.scaling[1]
        self._own = rows.reindex(self.names, fill_value=0.0).to_numpy()
        spills = [
            record.loadings.get(name, np.zeros(len(record.at))) for name in self.names
        ]
        self._spill = np.reshape(spills, (len(spills), len(record.at))) @ axes[record.at]
        self._lag = 0 * axes[0] if design.lag_at is None else axes[design.lag_at]
        self._rho = rho_of(design, estimate) or 0.0

    @cached_property
    def _around_rho(self) -> list[tuple[float, Multiplier, Array]]:
        values = self._rho + _STEP * np.array([0, 1, -1])
        found = [(rho, Multiplier(self._weights)) for rho in values]
        return [(rho, each, each.echoes(rho)) for rho, each in found]

    def _by_unit(self, slopes: Array, spill: float, at: int = 0) -> Array:
        rho, multiplier, echoes = self._around_rho[at]
        direct = (1 + rho * echoes) * slopes + echoes * spill
        total = multiplier(rho, slopes + spill * self._weights.sum(axis=1))
        return np.array([direct, total - direct, total])

    def _linearised(self, contrast: Array, weights: Array) -> tuple[Array, Array, Array]:
        """Each unit's effects, their slopes in b, c and rho, and a root of those three."""
        estimate = self._estimate
        three = np.array([contrast @ self._own, contrast @ self._spill, self._lag])
        loadings = three @ map_means(self._design, estimate, weights)
        mean, spill, _ = loadings @ np.append(estimate.coefs, estimate.shared)
        varying = self.names.isin(self._params.columns)
        slopes = np.full(len(weights), mean)
        if contrast[varying].any():
            slopes = self._params[self.names[varying]].to_numpy() @ contrast[varying]
            slopes = np.where(np.isnan(slopes), mean, slopes)
        up, down = (self._by_unit(slopes, spill, at) for at in (1, 2))
        ones = np.ones(len(slopes))
        moves = [
            self._by_unit(ones, 0),
            self._by_unit(0 * ones, 1),
            (up - down) / (2 * _STEP),
        ]
        return self._by_unit(slopes, spill), np.stack(moves, -1), loadings @ estimate.root

    def mean(self, contrast: Array, weights: Array) -> dict[str, float]:
        """Over the units, with these weights."""
        effects, moves, root = self._linearised(contrast, weights)
        errors = np.linalg.norm(np.average(moves, 1, weights) @ root, axis=1)
        found: dict[str, float] = {}
        for kind, effect, error in zip(
            KINDS, np.average(effects, 1, weights), errors, strict=True
        ):
            found |= {kind: effect, f"{kind}_se": error}
        return found

    def table(self) -> pd.DataFrame:
        rows = [self.mean(each, self._design.observed) for each in np.eye(len(self.names))]
        columns = [f"{kind}{end}" for kind in KINDS for end in ("", "_se")]
        return pd.DataFrame(rows, self.names, columns)

    def by_unit(self) -> dict[str, Array]:
        """Near places' slopes are taken to err together, which is on the safe side."""
        found: dict[str, Array] = {}
        for name, contrast in zip(self.names, np.eye(len(self.names)), strict=True):
            effects, moves, root = self._linearised(contrast, self._design.observed)
            shared = root @ root.T
            variance = np.sum(moves @ shared * moves, axis=2)
            if name in self._errors:
                local = (self._errors[name].to_numpy() ** 2 - shared[0, 0]).clip(0)
                variance += self._by_unit(np.sqrt(np.nan_to_num(local)), 0) ** 2
            for kind, effect, own in zip(KINDS, effects, variance, strict=True):
                found |= {
                    f"{kind}_{name}": effect,
                    f"{kind}_se_{name}": np.sqrt(own.clip(0)),
                }
        return found

    def of_shifts(
        self, table: pd.DataFrame, parts: tuple[str, str], amount: float
    ) -> pd.DataFrame:
        """For each regime's row of a table of substitution effects."""
        rows = []
        for regime, (giver, taker) in enumerate(
            table[["from_share", "to_share"]].to_numpy()
        ):
            contrast = np.zeros(len(self.names))
            contrast[self.names.get_indexer(parts)] = np.log1p(
                [-amount / giver, amount / taker]
            )
            inside = (self._estimate.labels == regime) + 1e-300
            rows.append(self.mean(contrast, inside))
        return pd.DataFrame(rows, table.index)
