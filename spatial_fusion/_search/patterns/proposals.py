"""Candidate partitions from the fusion path, run on data with the noise taken out."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..._data.options import Options
from ..._model.components.linear import Slopes
from ..._model.fit import Fit, unit_slopes
from ..._model.posterior import LEAST_DOF
from ..._model.sample import Sample
from ..._support.typing import Array
from ..admm.problem import Problem
from ..path.records import Search
from ..path.refined import search_refined

# Directions kept of a unit's rows, and the share of their information that is enough.
_MOST_LAYERS, _ENOUGH = 3, 0.8


def local_coefs(fit: Fit, slopes: Slopes) -> Array:
    """Each unit's coefficients of these columns, by the components that they replace."""
    coefs = {c: fit.posterior.of(c.name) for c in fit.components if slopes.replaces(c)}
    return unit_slopes(fit.sample, coefs, fit.theta) @ np.linalg.pinv(slopes.to_white).T


def denoised(fit: Fit, slopes: Slopes) -> Problem:
    """A regression on these slopes' columns whose errors are nearly independent.

    Each unit's level is predicted from the other units and taken out, and so is the curve.
    """
    if slopes.role == "level":
        return _of_level(fit)
    sample, posterior = fit.sample, fit.posterior
    owners, columns = sample.owners, slopes.varying(sample.rows)
    coefs = local_coefs(fit, slopes)
    if not owners.several:
        residual_dof = np.maximum(
            1 - posterior.field_variance / posterior.variance, LEAST_DOF
        )
        target = np.einsum("ij,ij->i", columns, owners.spread(coefs))
        own = posterior.variance / residual_dof - fit.sites.doubt
        return _by_unit(
            sample, columns, target + posterior.residual / residual_dof, 1 / own
        )

    varying = fit.serial(columns)
    grams = posterior.unit_products(varying, known_coefs=True)
    pulls = (
        owners.total(varying * posterior.pull[:, None])
        + (grams @ coefs[:, :, None])[:, :, 0]
    )
    return layered(grams, pulls, sample.graph)


def layered(grams: Array, pulls: Array, links: sparse.csr_array) -> Problem:
    """ADMM takes a row for each node, so a node's rows are cut to their main directions."""
    values, vectors = (each[..., ::-1] for each in np.linalg.eigh(grams))
    held = np.cumsum(values.sum(axis=0)) / values.sum()
    layers = min(int(np.searchsorted(held, _ENOUGH)) + 1, _MOST_LAYERS)
    weights = values.T[:layers].ravel()
    weights = np.where(weights > 1e-9 * weights.max(), weights, 0)
    rows = vectors.transpose(2, 0, 1)[:layers].reshape(-1, pulls.shape[1])
    target = np.einsum("ij,ij->i", rows, np.tile(pulls, (layers, 1))) / np.where(
        weights, weights, 1
    )
    same = np.eye(layers)
    graph = sparse.kron(same, links) + sparse.kron(1 - same, sparse.eye_array(len(pulls)))
    graph = sparse.csr_array(graph)
    graph.eliminate_zeros()
    weights = weights / weights[weights > 0].mean()
    return Problem.standardise(
        target, rows, np.empty((len(rows), 0)), weights, graph.sorted_indices()
    )


def _of_level(fit: Fit) -> Problem:
    """Each unit's outcome less all but its level, whose fields have soaked up any steps."""
    sample, posterior, total = fit.sample, fit.posterior, fit.sample.owners.total
    level = fit.level(sample.units)
    ones = fit.serial(np.ones(len(fit.error)))
    precision = total(ones**2 / posterior.variance)
    target = level + total(ones * posterior.pull) / np.maximum(precision, 1e-300)
    weights = precision / (1 + precision * fit.size)
    weights /= weights[sample.observed].mean()
    columns = np.ones((sample.n, 1))
    return Problem.standardise(target, columns, columns[:, :0], weights, sample.graph)


def _by_unit(sample: Sample, columns: Array, target: Array, weights: Array) -> Problem:
    total = sample.owners.total
    weights = total(weights / weights.mean())
    return Problem.standardise(
        total(target),
        total(columns),
        total(sample.rows.fixed),
        weights,
        sample.graph,
    )


def run_path(
    problem: Problem, sample: Sample, options: Options, nodes: Array, *, brief: bool
) -> Search:
    """The path, with ``lam`` on the link's scale, and each unit labelled as its node is."""
    scale = sample.baseline.scale
    problem = replace(problem, base=problem.base * scale, scale=problem.scale * scale)
    if np.linalg.matrix_rank(problem.varying) < problem.p:
        return Search((), 0)
    # The start's random probes are fixed, so that no seed moves the map.
    found = search_refined(
        problem, replace(options, seed=0, progress=False), several=True, brief=brief
    )
    points = tuple(replace(point, labels=point.labels[nodes]) for point in found.points)
    return Search(points, found.selected)
