"""A panel's usual estimates, within places and between them, beside the model's own."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import stats

from ..._data.checks.rank import within_units
from ..._data.design import Design
from ..._model import panel
from ..._model.components.unit_effects import Between
from ..._model.fit import Fit
from ..._model.sample import Sample
from ..._support.typing import Array
from .slopes import slope_rows

_STEPS, _TOL, _LONGEST = 40, 1e-9, 3  # of a GLM's iteration, on the link's scale
_RANK = 1e-7
_UNTIED = np.log(1e4)  # a variance that leaves the gap between the two slopes free


@dataclass(frozen=True)
class Comparison:
    """For each of ``slope_rows``."""

    usual: Array  # within, between, and their gap
    errors: Array
    constant: Array  # the model's slopes, if they are constant
    only_within: Array  # the same, were places never compared


def compared(constant: Fit) -> Comparison:
    sample, design = constant.sample, constant.sample.design
    rows, units = slope_rows(design).to_numpy(), sample.owners.of_row
    columns = np.hstack([sample.rows.varying, sample.rows.fixed])
    ours, offset = _coefs(constant), sample.rows.offsets
    if design.lag_at is not None:
        offset = (
            offset + ours[design.p + design.lag_at] * columns[:, design.p + design.lag_at]
        )
    used = rows.any(axis=0)
    used[design.p :][design.dummies_at] = True
    lasting = columns - within_units(columns, units)
    lasting[:, design.p :][:, design.dummies_at] = sample.rows.fixed[:, design.dummies_at]
    others = used.copy()
    others[design.constant_at] = True
    within, between = (
        _usual(sample, columns * used, offset, rows, absorb=True),
        _usual(sample, lasting * others, offset, rows, absorb=False),
    )
    values, loadings, shares = (
        np.concatenate([a, b, b - a], axis=-1) for a, b in zip(within, between, strict=True)
    )
    # The model allows for shared shocks, and clustering for what it does not model.
    variance = np.maximum(
        _variances(constant, np.nan_to_num(loadings)), np.sum(shares**2, 0)
    )
    return Comparison(
        values.reshape(3, -1),
        np.sqrt(variance).reshape(3, -1),
        rows @ ours,
        rows @ _coefs(_only_within(constant)),
    )


def _coefs(fit: Fit) -> Array:
    own = fit.slopes.to_white @ fit.posterior.of("slopes"), fit.posterior.of("globals")
    return fit.sample.baseline.coefs + fit.sample.baseline.scale * np.concatenate(own)


def _only_within(fit: Fit) -> Fit:
    if fit.sample.design.unit_effects == "fixed":
        return fit
    free = panel.between(fit.sample)
    fit.release()
    fit = fit.using((*(c for c in fit.components if not isinstance(c, Between)), *free))
    return replace(fit, theta=fit.theta | {each.name: _UNTIED for each in free})


def _usual(
    sample: Sample, columns: Array, offset: Array, rows: Array, *, absorb: bool
) -> tuple[Array, Array, Array]:
    """By least squares or the GLM, perhaps with a level for each unit.

    These are the slopes, their loadings on the rows, and each unit's share of their errors.
    """
    family, units = sample.family, sample.owners.of_row
    counted = sample.rows.weights * ~(absorb & family.one_sided(units, sample.n)[units])
    linear = family.rough()
    for _ in range(_STEPS):
        target, sampling = family.tangent(linear)
        weights = counted / np.where(sampling > 0, sampling, 1)
        both, root = np.column_stack([columns, target - offset]), np.sqrt(weights)[:, None]
        both = within_units(both, units, weights) if absorb else both
        size = np.linalg.norm(root * columns)  # what demeaning leaves may be only rounding
        left, values, right = np.linalg.svd(root * both[:, :-1], full_matrices=False)
        kept = values > _RANK * size
        loadings = (root * left[:, kept] / values[kept]) @ right[kept]
        residual = both[:, -1] - both[:, :-1] @ (coefs := both[:, -1] @ loadings)
        step = (counted > 0) * (target - residual - linear)
        if family.is_linear or np.abs(step).max() < _TOL:
            break
        linear = linear + step.clip(-_LONGEST, _LONGEST)
    beyond = np.linalg.norm(rows - rows @ right[kept].T @ right[kept], axis=1)
    rows = np.where((beyond > 1e-6 * np.linalg.norm(rows, axis=1))[:, None], np.nan, rows)
    loadings = loadings @ rows.T
    return rows @ coefs, loadings, sample.owners.total(loadings * residual[:, None])


def _variances(fit: Fit, loadings: Array) -> Array:
    """Of these sums over the rows, under the model's fields, shocks and errors."""
    posterior = fit.posterior
    total = posterior.variance @ fit.serial.on_innovations(loadings) ** 2
    for each in fit.components:
        if each.parameters and (
            each.is_sparse or (each.role == "level" and each.is_smooth)
        ):
            pushed = loadings.T @ each.columns(fit.sample.rows, fit.theta)
            solved = [row @ posterior.shapes[each.name].solve(row) for row in pushed]
            total += posterior.sizes[each.name] * np.array(solved)
    return fit.sample.baseline.scale**2 * total


def within_between(design: Design, found: Comparison) -> pd.DataFrame:
    columns: dict[str, Array] = {}
    for name, value, error in zip(
        ("within", "between", "gap"), found.usual, found.errors, strict=True
    ):
        columns |= {name: value, f"{name}_se": error}
    p = 2 * stats.norm.sf(np.abs(found.usual[2]) / found.errors[2])
    return pd.DataFrame(columns | {"p": p}, slope_rows(design).index, copy=True)
