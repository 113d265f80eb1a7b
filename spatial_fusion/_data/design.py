"""The checked data of one fit."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from .._model.families import FAMILIES
from .._model.families.base import Family
from .._model.families.measured import Measured
from .._support.messages import plain
from .._support.typing import Array
from .encoding import CONSTANT, Encoding
from .geography.lagged import Neighbours
from .groups import Grouping
from .read.align import row_names
from .read.codes import Codes
from .scales import OutcomeScale
from .time.periods import Timeline

MOST_LABELS = 4  # more are mostly places, and a slope for each would be variation


@dataclass(frozen=True)
class Design:
    """Every input row in the user's order, sharing no memory with the user's objects.

    ``varying`` and ``fixed`` are in the user's units, with NaN where data are missing.
    ``weights`` has mean 1 over the rows fitted and is 0 elsewhere.
    """

    index: pd.Index  # labels the results
    ids: pd.Index  # names the units: the index, or W's ids if the data have no labels
    y: Array
    varying: Array
    fixed: Array
    weights: Array
    adjacency: sparse.csr_array
    encoding: Encoding
    name_y: str
    weighted: bool
    flaws: tuple[str, ...] = ()  # why no test holds for these data
    family: str = "gaussian"
    exposure: Array | None = None
    owner: Array | None = None  # each row's unit, where units have several rows or none
    period: Array | None = None  # each row's time, in steps from the first
    regions: Array | None = None  # each unit's place in ``region_names``
    region_names: tuple[object, ...] = ()
    points: Array | None = None  # each unit's; see ``coordinates.points_of``
    w_values: sparse.csr_array | None = None  # as given, where ``adjacency`` is its pattern
    groupings: tuple[Grouping, ...] = ()
    groups: Array | None = None  # each row's code in each of them
    timeline: Timeline | None = None
    unit_effects: str = "random"
    serial: bool = True
    neighbours: Neighbours | None = None
    offset: Array | None = None  # on the link's scale; a Poisson fit's is in ``exposure``
    codes: Codes = Codes()
    outcome_se: Array | None = None
    scale: OutcomeScale | None = None  # on which the terms add up, if not the outcome's own
    regimes_of: str = ""  # names the areas that no border may split, if there are any
    members: Array | None = None  # each unit's place in ``member_names``
    member_names: tuple[object, ...] = ()

    @property
    def absorbed(self) -> bool:
        """Whether each unit has a free level that is not among the columns."""
        return self.unit_effects == "fixed"

    @property
    def level_names(self) -> list[str]:
        """The columns whose coefficients are levels, and not slopes."""
        return [CONSTANT, *self.encoding.fixed_names[self.dummies_at]]

    @property
    def lag_at(self) -> int | None:
        """The place of the neighbours' outcome among the global columns."""
        return None if self.neighbours is None else self.neighbours.lag_at

    @property
    def dummies_at(self) -> slice:
        """That of the periods' dummies."""
        count = len(self.encoding.covariates[-1].names) if self.encoding.time else 0
        return slice(self.q - count, self.q)

    @property
    def places(self) -> pd.Index:
        """What labels the results that have a row for each unit."""
        return self.index if self.owner is None else self.ids

    @property
    def units(self) -> Array:
        """Each row's unit."""
        return np.arange(self.n) if self.owner is None else self.owner

    @property
    def row_ids(self) -> pd.Index:
        """What messages call the rows."""
        if self.owner is None:
            return self.ids
        time = self.period_labels() if self.encoding.time else None
        return row_names(self.index, self.ids[self.owner], time)

    def period_labels(self) -> list[object]:
        """Each row's period. A fit of format 2 has NaN where no fitted row has it."""
        if self.timeline is not None:
            at = pd.Index(self.timeline.steps).get_indexer(self.period)
            return [plain(label) for label in self.timeline.labels[at]]
        periods = self.encoding.covariates[-1]
        dummies = self.fixed[:, -len(periods.names) :]
        codes = np.nan_to_num(dummies @ np.arange(1, dummies.shape[1] + 1), nan=-1)
        levels = [*(periods.levels or ()), np.nan]
        return [levels[code] for code in codes.astype(int)]

    @property
    def family_record(self) -> type[Family]:
        return FAMILIES[self.family] if self.outcome_se is None else Measured

    @property
    def sizes(self) -> Array:
        """Each row's exposure, or 1."""
        return np.ones(self.n) if self.exposure is None else self.exposure

    @property
    def offsets(self) -> Array:
        """Each row's offset, or 0."""
        return np.zeros(self.n) if self.offset is None else self.offset

    @property
    def working_y(self) -> Array:
        """The outcome as the model fits it, on any ``scale``."""
        return self.y if self.scale is None else self.scale(self.y)

    @property
    def log_jacobians(self) -> Array:
        """What makes each unit's score on any ``scale`` one of the outcome itself."""
        if self.scale is None:
            return np.zeros(len(self.ids))
        own = self.scale.log_jacobians(self.y[self.used])
        return np.bincount(self.units[self.used], own, len(self.ids))

    @property
    def outcomes(self) -> Family:
        """Of the fitted rows."""
        y, sizes = self.working_y[self.used], self.sizes[self.used]
        if self.outcome_se is not None:
            return Measured(y, sizes, sampling=self.outcome_se[self.used] ** 2)
        return self.family_record(y, sizes)

    @property
    def observed(self) -> Array:
        """Which units have a fitted row."""
        return np.bincount(self.units, self.used, len(self.ids)) > 0

    @property
    def n(self) -> int:
        return len(self.y)

    @property
    def p(self) -> int:
        return self.varying.shape[1]

    @property
    def q(self) -> int:
        return self.fixed.shape[1]

    @property
    def used(self) -> Array:
        return self.weights > 0

    @property
    def constant_at(self) -> int:
        """The intercept's position among the varying and then the global columns."""
        return 0 if self.encoding.regime_constant else self.p

    @cached_property
    def numeric_terms(self) -> tuple[str, ...]:
        """The compositions, and the columns that take more than two values."""
        columns, encoding = np.hstack([self.varying, self.fixed])[self.used], self.encoding
        return tuple(
            name
            for name, at in encoding.term_columns.items()
            if name in encoding.term_compositions or len(np.unique(columns[:, at[0]])) > 2
        )

    def slope_columns(self, *, with_spillovers: bool = False) -> dict[str, Array]:
        """As ``term_columns``, without global categories of many labels, such as states."""
        encoding, kept = self.encoding, (*self.encoding.term_spans, *self.numeric_terms)
        found = {
            name: at
            for name, at in encoding.term_columns.items()
            if name in kept or len(at) < MOST_LABELS
        }
        if with_spillovers and self.neighbours is not None:
            spills = {c.name: c.spills for c in encoding.covariates}
            for k in self.neighbours.at:
                name = f"spillover({spills[encoding.fixed_names[k]]})"
                found[name] = np.append(found.get(name, np.empty(0, int)), self.p + k)
        return found

    @cached_property
    def scaling(self) -> tuple[Array, Array]:
        """The centre and spread of each varying and then each global column.

        Compositions keep their own scale. Varying columns are centred only under regime
        intercepts or fixed effects, since otherwise centring would change the model.
        """
        columns = np.hstack([self.varying, self.fixed])[self.used]
        centre, spread = columns.mean(axis=0), columns.std(axis=0)
        last = self.encoding.first_covariate
        centre[: last if self.encoding.regime_constant or self.absorbed else self.p] = 0
        spread[:last] = 1
        centre[self.constant_at], spread[self.constant_at] = 0, 1
        return centre, spread

    @property
    def origin(self) -> Array:
        """The scaled varying columns where the user's are zero, but for the intercept."""
        zero = np.eye(1, self.p) * self.encoding.regime_constant
        return self.scaled(zero, np.zeros((1, self.q)))[0][0]

    def scaled(self, *new: Array) -> tuple[Array, Array]:
        """The varying and global columns, or ``new`` ones, on a common scale."""
        centre, spread = self.scaling
        columns = (np.hstack(new or [self.varying, self.fixed]) - centre) / spread
        return columns[:, : self.p], columns[:, self.p :]

    def slopes(self) -> Array:
        """The varying columns other than the intercept, centred and weighted."""
        columns = self.scaled()[0][:, int(self.encoding.regime_constant) :]
        centre = self.weights[self.used] @ columns[self.used] / self.used.sum()
        return (columns - centre) * np.sqrt(self.weights)[:, None]

    def unscale(self, coefs: Array, global_coefs: Array) -> tuple[Array, Array]:
        """Coefficients of the scaled columns, m x p and q, in the user's units."""
        centre, spread = self.scaling
        coefs, global_coefs = coefs / spread[: self.p], global_coefs / spread[self.p :]
        shift = global_coefs @ centre[self.p :]
        if self.encoding.regime_constant:
            coefs[:, 0] -= coefs @ centre[: self.p] + shift
        else:
            global_coefs[0] -= shift + coefs.mean(axis=0) @ centre[: self.p]
        return coefs, global_coefs

    def complete(self, labels: Array, coefs: Array) -> tuple[Array, Array]:
        """Scaled regime coefficients and the globals that fit best, in the user's units."""
        varying, fixed = (columns[self.used] for columns in self.scaled())
        root = np.sqrt(self.weights[self.used])
        partial = self.y[self.used] - np.einsum(
            "ij,ij->i", varying, coefs[labels[self.used]]
        )
        fitted = np.linalg.lstsq(fixed * root[:, None], partial * root, rcond=None)[0]
        return self.unscale(coefs, fitted)
