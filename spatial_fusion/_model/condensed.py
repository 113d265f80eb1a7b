"""The curves' and surfaces' variances, estimated from their columns' products alone.

With all else as it is, a root of those products serves for the rows. It has only as many
rows as there are columns, so a round costs the same however large the map is.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg.lapack import dpstrf

from .._data.new_data import Rows
from .._support.cached import cached_property
from .._support.typing import Array
from .components.base import Component
from .fit import Fit
from .linalg.sparse_columns import SparseColumns
from .linalg.system import Owners, Shape, spans_of
from .newton import Limits, average_information, component_directions, newton, taken
from .optimiser import tolerance
from .parameters import Parameter, Theta
from .posterior import Posterior

_MOST_ROUNDS = 30
_ROUNDING = 1e-9  # of the largest product: what is left of a column that others make up


@dataclass(frozen=True, eq=False)
class Condensed:
    """``columns`` are those at ``origin``, and ``changes`` their ``column_derivatives``."""

    rows: Rows  # of the fit
    columns: dict[Component, Array]
    changes: dict[Component, list[tuple[dict[str, int], Array]]]
    target: Array
    origin: Theta
    theta: Theta
    limits: Limits = field(default_factory=dict)

    @classmethod
    def of(cls, fit: Fit, parts: Sequence[Component]) -> Condensed:
        rest = fit.using(tuple(each for each in fit.components if each not in parts))
        blocks, places = [fit.columns_of(each) for each in parts], []
        for each in parts:
            for firsts, change in each.column_derivatives(fit.sample.rows, fit.theta):
                # Terms' surfaces share their functions.
                alike = (k for k, b in enumerate(blocks) if np.array_equal(b, change))
                places.append((each, firsts, at := next(alike, len(blocks))))
                blocks += [change] * (at == len(blocks))
        spans = spans_of([block.shape[1] for block in blocks])
        values = np.column_stack([*map(fit.serial, blocks), rest.posterior.target])
        del blocks
        root = _root(rest.posterior.quadratic(values))
        changes = {
            each: [(firsts, root[:, spans[at]]) for c, firsts, at in places if c is each]
            for each in parts
        }
        columns = {each: root[:, span] for each, span in zip(parts, spans, strict=False)}
        return cls(fit.sample.rows, columns, changes, root[:, -1], fit.theta, fit.theta)

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        return {n: p for each in self.columns for n, p in each.parameters.items()}

    def _columns_of(self, component: Component) -> Array:
        found = self.columns[component].copy()
        for firsts, change in self.changes[component]:
            for name, first in firsts.items():
                moved = self.theta[name] - self.origin[name]
                found[:, first : first + change.shape[1]] += moved * change
        return found

    @cached_property
    def posterior(self) -> Posterior:
        n = len(self.target)
        return Posterior(
            np.hstack([*map(self._columns_of, self.columns)]),
            SparseColumns([], self.rows, Owners(np.arange(n), n)),
            [Shape(each, self.theta) for each in self.columns],
            self.theta,
            np.ones(n),
            self.target,
            lambda _: np.empty((0, 0)),
        )

    @property
    def objective(self) -> float:
        priors = (p.log_prior(self.theta[n])[0] for n, p in self.parameters.items())
        return self.posterior.log_likelihood + sum(priors)

    def improved(self, worth: float) -> Condensed:
        """Itself, for a gain below ``worth``."""
        found = component_directions(self.posterior, self.changes.__getitem__)
        step = newton(self, average_information(self, found))
        if step.gain < worth:
            return self
        return taken(
            self,
            step,
            lambda theta, limits: replace(self, theta=theta, limits=limits),
            lambda trial: trial.objective >= self.objective,
        )


def _root(gram: Array) -> Array:
    """With a row for each independent column."""
    upper, order, rank, _ = dpstrf(gram, _ROUNDING * gram.max())
    return np.triu(upper)[:rank, np.argsort(order)]


def tuned(fit: Fit) -> Condensed:
    """With the costly components' parameters at their best."""
    best = Condensed.of(fit, fit.costly)
    for _ in range(_MOST_ROUNDS):
        if (better := best.improved(tolerance(fit))) is best:
            break
        best = better
    return best
