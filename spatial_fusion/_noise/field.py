"""The local part of the spatial effect: a conditional autoregression on the graph."""

from functools import cached_property

import numpy as np
from scipy import sparse

from .._support.typing import Array
from .factor import Factor, Factoriser


class Autoregression:
    """The precision D - rho A, where D holds the degrees and gives an island 1."""

    def __init__(self, graph: sparse.csr_array, factorise: Factoriser, rho: float) -> None:
        self.graph, self.factorise, self.rho = graph, factorise, rho
        self.degree = np.maximum(np.diff(graph.indptr), 1).astype(float)

    @cached_property
    def factor(self) -> Factor:
        return self.factorise(self.degree, self.rho)

    @cached_property
    def variances(self) -> Array:
        return self.factor.inverse_diagonal()

    def given(self, variance: float, precision: Array) -> Factor:
        """The field's precision once each unit's data add ``precision`` to it."""
        return self.factorise(self.degree / variance + precision, self.rho / variance)

    def draw(self, rng: np.random.Generator) -> Array:
        """A field from the prior: noise whose covariance is the precision, solved for."""
        n, (first, second) = len(self.degree), sparse.triu(self.graph).nonzero()
        along = np.sqrt(self.rho) * rng.normal(size=len(first))
        own = np.sqrt(self.degree - self.rho * np.diff(self.graph.indptr)) * rng.normal(
            size=n
        )
        noise = own + np.bincount(first, along, n) - np.bincount(second, along, n)
        return self.factor.solve(noise[:, None])[:, 0]
