"""The bootstrap of ``FusionRegimes``: new outcomes from its residuals, each searched."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._data.design import Design
from .._data.geography.graph import row_standardised
from .._data.options import Options
from .._data.problem import as_problem
from .._inference.bootstrap import Bootstrap, Draw, Drawn, collect
from .._inference.quantities.least_squares import Refit
from .._inference.tests.autocorrelation import error_autocorrelation, recolour
from .._search.admm.ordering import canonical_order
from .._search.path.records import Search
from .._support.typing import Array
from .search import find_regimes


class _World:
    """The fitted model as a source of new outcomes.

    Residuals are whitened, given random signs and recoloured, which keeps both their
    autocorrelation and each unit's own variance. Units near a border take their regime
    from ``membership``, so that the doubt about them reaches the intervals.
    """

    def __init__(self, design: Design, search: Search, fit: Refit) -> None:
        order = canonical_order(as_problem(design))
        self.design, self.fit = design, fit
        self.rows = order[design.used[order]]
        self.order, self.labels = order, search.chosen.labels
        self.membership = search.membership
        self.root = np.sqrt(design.weights[self.rows])
        residual = np.zeros(design.n)
        residual[design.used] = fit.u
        residual = residual[self.rows] * self.root
        self.lag = row_standardised(design.adjacency[self.rows][:, self.rows])
        self.rho = error_autocorrelation(residual, self.lag)
        inflation = np.sqrt(len(self.rows) / fit.dof)
        self.innovations = inflation * (residual - self.rho * (self.lag @ residual))

    def sample(self, rng: np.random.Generator) -> tuple[Design, Array]:
        """A new outcome, and the regimes that it was generated from."""
        design, labels = self.design, self.labels.copy()
        if self.membership is not None:
            cumulative = self.membership[self.order].cumsum(axis=1)[:, :-1]
            labels[self.order] = (rng.random((design.n, 1)) > cumulative).sum(axis=1)
        y = np.einsum("ij,ij->i", design.varying, self.fit.coefs[labels])
        y += design.fixed @ self.fit.global_coefs
        signs = rng.choice([-1.0, 1.0], len(self.rows))
        y[self.rows] += recolour(signs * self.innovations, self.rho, self.lag) / self.root
        return replace(design, y=y), labels


def _draw(world: _World, options: Options, seed: np.random.SeedSequence) -> Draw:
    design, generating = world.sample(np.random.default_rng(seed))
    point = find_regimes(as_problem(design), options).chosen
    coefs, shared = design.complete(point.labels, point.coefs)
    truth, to_terms = world.fit, design.encoding.to_terms.T
    return Draw.of(
        Drawn(generating, truth.coefs @ to_terms, truth.global_coefs),
        Drawn(point.labels, coefs @ to_terms, shared),
    )


def bootstrap(
    design: Design, search: Search, fit: Refit, options: Options, n_draws: int, level: float
) -> Bootstrap:
    if fit.dof <= 0:
        raise ValueError(
            "This fit has as many coefficients as rows, so there are no residuals to "
            "resample. Fit again with a larger lam."
        )
    chosen = search.chosen
    estimate = design.complete(chosen.labels, chosen.coefs)[1]
    task = partial(_draw, _World(design, search, fit))
    return collect(design, task, options, n_draws, level, chosen.labels, fit, estimate)
