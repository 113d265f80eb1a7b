"""How the user's columns become the model's, for the fit and again for new data."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from .._support.messages import first_few, plain
from .._support.typing import Array
from .parts.record import Composition
from .read.labels import find
from .read.shares import Parts

CONSTANT = "CONSTANT"
Column: TypeAlias = Array | pd.Categorical


@dataclass(frozen=True)
class Covariate:
    """One column of ``x``. With ``levels`` it is dummy coded against the first."""

    name: str
    varies: bool
    levels: tuple[object, ...] | None = None
    spills: str = ""  # the term or outcome of which it is the neighbours' mean

    @property
    def names(self) -> list[str]:
        if self.levels is None:
            return [self.name]
        return [f"{self.name}_{level}" for level in self.levels[1:]]

    def encode(self, column: Column) -> Array:
        """A level that the fit never saw gives NaN."""
        if self.levels is None:
            if isinstance(column, pd.Categorical):
                raise ValueError(
                    f"x column {self.name!r} was numeric in the fit, but now holds labels: "
                    f"{first_few(column.categories)}. Pass numbers."
                )
            return column[:, None]
        codes = find(self.levels, np.asarray(column, dtype=object))
        dummies = (codes[:, None] == np.arange(1, len(self.levels))).astype(float)
        dummies[codes < 0] = np.nan
        return dummies


def levels_of(column: pd.Categorical) -> tuple[object, ...]:
    """The levels that occur, as numbers or text."""
    present = column.remove_unused_categories().categories
    return tuple(plain(level) for level in present)


@dataclass(frozen=True)
class Encoding:
    """The columns of the model: the intercept first, then compositions, then covariates."""

    compositions: tuple[Composition, ...]
    covariates: tuple[Covariate, ...]
    regime_constant: bool
    x_columns: tuple[str, ...]  # as given, a column of ones included
    x_names: tuple[str, ...]  # the same columns after ``name_x``
    time: str | None = None  # the last covariate, if it is the periods of a panel

    def _covariate_names(self, varies: bool) -> list[str]:
        return [n for c in self.covariates if c.varies == varies for n in c.names]

    @property
    def varying_names(self) -> list[str]:
        """In full-rank (Helmert) coordinates."""
        coordinates = [name for c in self.compositions for name in c.names]
        return [CONSTANT] * self.regime_constant + coordinates + self._covariate_names(True)

    @property
    def terms(self) -> list[str]:
        """The varying terms as users read them, with one for each part."""
        parts = [name for c in self.compositions for name in c.terms]
        return [CONSTANT] * self.regime_constant + parts + self._covariate_names(True)

    @property
    def fixed_names(self) -> list[str]:
        return [CONSTANT] * (not self.regime_constant) + self._covariate_names(False)

    @property
    def spans(self) -> list[slice]:
        """Each composition's place among the varying columns."""
        sizes = [int(self.regime_constant), *(len(c.names) for c in self.compositions)]
        return [slice(a, b) for a, b in pairwise(accumulate(sizes))]

    def span_of(self, whole: Composition) -> slice:
        return self.spans[[each.key for each in self.compositions].index(whole.key)]

    @property
    def first_covariate(self) -> int:
        """The place of the first varying column that comes from ``x``."""
        return len(self.varying_names) - len(self._covariate_names(True))

    @property
    def term_spans(self) -> dict[str, slice]:
        """The place of each term with slopes. A composition or a category is one term."""
        keys = [c.key or "composition" for c in self.compositions]
        taken = {c.name for c in self.covariates}
        spans = {
            f"shares({key})" if key in taken else key: span
            for key, span in zip(keys, self.spans, strict=True)
        }
        start = self.first_covariate
        for covariate in (c for c in self.covariates if c.varies):
            spans[covariate.name] = slice(start, start + len(covariate.names))
            start += len(covariate.names)
        return spans

    @property
    def term_compositions(self) -> dict[str, Composition]:
        return dict(zip(self.term_spans, self.compositions, strict=False))

    def shown_as(self, term: str) -> list[str]:
        """A varying term's entries in ``terms``."""
        own = self.to_terms[:, self.term_spans[term]].any(axis=1)
        return [self.terms[k] for k in np.flatnonzero(own)]

    @property
    def term_columns(self) -> dict[str, Array]:
        """Each term's place among the varying and then the global columns.

        The intercept, a panel's periods and the neighbours' means are no terms.
        """
        found = {name: np.r_[span] for name, span in self.term_spans.items()}
        start = len(self.varying_names) + (not self.regime_constant)
        for each in (c for c in self.covariates if not c.varies and c.name != self.time):
            if not each.spills:
                found[each.name] = start + np.arange(len(each.names))
            start += len(each.names)
        return found

    @property
    def of_x(self) -> Encoding:
        """Without the last covariates, which are not among the columns of ``x``."""
        own = (c for c in self.covariates if c.name in self.x_names and c.name != self.time)
        return replace(self, covariates=tuple(own))

    @property
    def to_terms(self) -> Array:
        """The matrix from coefficients of ``varying_names`` to those of ``terms``."""
        return block_diag(
            np.eye(int(self.regime_constant)),
            *(c.basis.T for c in self.compositions),
            np.eye(len(self._covariate_names(True))),
        )

    def encode_covariates(
        self, n: int, columns: Mapping[str, Column]
    ) -> tuple[Array, Array]:
        """The varying and the global columns that come from ``x``."""
        sides: dict[bool, list[Array]] = {
            True: [np.empty((n, 0))],
            False: [np.empty((n, 0))],
        }
        for covariate in self.covariates:
            sides[covariate.varies].append(covariate.encode(columns[covariate.name]))
        return np.hstack(sides[True]), np.hstack(sides[False])

    def encode(
        self, n: int, columns: Mapping[str, Column], shares: Mapping[str | None, Parts]
    ) -> tuple[Array, Array]:
        """All the varying and the global columns, in the user's units."""
        varying, fixed = self.encode_covariates(n, columns)
        coordinates = [c.encode(shares[c.key].shares) for c in self.compositions]
        return (
            np.hstack([np.ones((n, int(self.regime_constant))), *coordinates, varying]),
            np.hstack([np.ones((n, int(not self.regime_constant))), fixed]),
        )
