"""Checks that the one-regime model can be estimated, naming the columns if not."""

import numpy as np

from ..._search.admm.problem import group_sums
from ..._support.messages import first_few
from ..._support.typing import Array
from ..design import Design
from ..problem import as_problem

_COLLINEAR = 1e-7


def check_estimable(design: Design) -> None:
    y = design.y[design.used] / design.sizes[design.used]
    if np.ptp(y) <= 1e-14 * np.abs(y).max():
        raise ValueError(
            f"y ({design.name_y!r}) is constant, {y[0]:g} in every row fitted, so there is "
            "nothing to explain. Choose an outcome that varies."
        )
    _check_no_shares(design)
    columns = np.hstack(design.scaled())[design.used]
    columns *= np.sqrt(design.weights[design.used])[:, None]
    _, values, right = np.linalg.svd(np.linalg.qr(columns, mode="r"))
    null = right[values <= _COLLINEAR * values[0]]
    if len(null):
        raise ValueError(_collinearity_message(design, null))
    if design.absorbed:
        _check_within(design)
    if design.family_record.is_linear and as_problem(design).scale <= 1e-9 * y.std():
        coefs = np.linalg.lstsq(columns, y * np.sqrt(design.weights[design.used]))[0]
        raise ValueError(
            f"y ({design.name_y!r}) is an exact linear function of "
            f"{first_few(_involved(design, coefs[None] / y.std()), 12)}, which leaves "
            "nothing for regimes to explain. Leave out the column that holds y or was "
            "computed from it."
        )


def within_units(columns: Array, units: Array, weights: Array | None = None) -> Array:
    """Less each unit's own means."""
    weights = np.ones(len(units)) if weights is None else weights
    totals = np.bincount(units, weights).clip(1e-300)[:, None]
    return (
        columns
        - (group_sums(columns * weights[:, None], units, len(totals)) / totals)[units]
    )


def _check_within(design: Design) -> None:
    columns, units = np.hstack(design.scaled())[design.used], design.units[design.used]
    if len(units) < design.observed.sum() + columns.shape[1] + 1:
        raise ValueError(
            "Fixed effects compare each place with itself, and too few places have a "
            'second row. Pass unit_effects="auto".'
        )
    changes = within_units(columns, units)
    changes[:, design.constant_at] = 1
    _, values, right = np.linalg.svd(np.linalg.qr(changes, mode="r"))
    if len(null := right[values <= _COLLINEAR * values[0]]):
        periods = design.encoding.fixed_names[design.dummies_at]
        culprits = [name for name in _involved(design, null) if name not in periods]
        raise ValueError(
            f"Fixed effects absorb {first_few(culprits or periods, 12)}: there is no "
            "change within places, or only one that all places share. Leave that out, or "
            'pass unit_effects="auto", which also compares places.'
        )


def _involved(design: Design, directions: Array) -> list[str]:
    """The terms, other than the intercept, that load on these scaled coefficients."""
    encoding, p = design.encoding, design.p
    loadings = np.hstack([directions[:, :p] @ encoding.to_terms.T, directions[:, p:]])
    involved = np.abs(loadings).max(axis=0) > 1e-4
    involved[0 if encoding.regime_constant else len(encoding.terms)] = False
    return list(np.array(encoding.terms + encoding.fixed_names, dtype=object)[involved])


def _collinearity_message(design: Design, null: Array) -> str:
    culprits = _involved(design, null)
    for composition in design.encoding.compositions:
        if set(culprits) <= set(composition.terms):
            return (
                f"{composition.argument} columns {first_few(culprits, 12)} are collinear: "
                "they stand in a fixed ratio in every row. Merge them with "
                "spatial_fusion.composition.amalgamate, or leave one out."
            )
    return (
        f"These columns are collinear in the rows fitted: {first_few(culprits, 12)}. Leave "
        "one out; the model has its own intercept, so a full set of dummies must lose one "
        "level. If they are parts of a whole, pass them as composition= and not in x."
    )


def _check_no_shares(design: Design) -> None:
    """Refuse columns of x that add up to 1 or 100, which rounding hides from the rank."""
    names = design.encoding.varying_names + design.encoding.fixed_names
    numeric = {c.name for c in design.encoding.covariates if c.levels is None}
    columns = np.hstack([design.varying, design.fixed])[design.used]
    keep = [
        k
        for k, name in enumerate(names)
        if name in numeric
        and columns[:, k].min() >= 0
        and not np.isin(columns[:, k], (0, 1)).all()
    ]
    if len(keep) < 2 or len(columns) < len(keep) + 5:
        return
    columns = columns[:, keep]
    spread = columns.std(axis=0)
    right = np.linalg.svd((columns - columns.mean(axis=0)) / spread, full_matrices=False)[2]
    members = np.abs(right[-1]) > 0.03 * np.abs(right[-1]).max()
    total = columns[:, members].sum(axis=1)
    whole = any(np.abs(total / unit - 1).max() < 0.025 for unit in (1, 100))
    if whole and total.std() < 0.2 * np.median(spread[members]):
        culprits = [names[k] for k in np.array(keep)[members]]
        raise ValueError(
            f"x columns {first_few(culprits, 12)} are shares that add up to "
            f"{total.mean():.3g}, so they are collinear with the intercept. Pass them as "
            "composition= and not in x."
        )
