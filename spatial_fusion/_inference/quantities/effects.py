"""Coefficient tables, predictions and substitution effects."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ..._data.design import Design
from ..._data.parts.record import Composition
from ..._search.admm.problem import group_sums
from ..._search.path.records import Search
from ..._support.checks import check_level, check_positive
from ..._support.messages import first_few
from ..._support.typing import Array
from .coefficients import Coefficients
from .least_squares import Refit


def coefficient_table(
    design: Design, fit: Coefficients, *, by_part: bool, regimes: Sequence[object] = ()
) -> pd.DataFrame:
    """spreg's ``output``, in full-rank coordinates or with a row for each part."""
    encoding = design.encoding
    names = encoding.terms if by_part else encoding.varying_names
    contrasts = encoding.to_terms if by_part else np.eye(design.p)
    coefs = np.concatenate([(fit.coefs @ contrasts.T).ravel(), fit.global_coefs])
    std_err = np.concatenate([fit.regime_std_err(contrasts).ravel(), fit.global_std_err()])
    unknown = np.append(*fit.unknown_terms(contrasts))
    coefs[unknown] = np.nan
    t = coefs / np.where(std_err > 0, std_err, np.nan)
    labels = [
        f"{regime}_{name}" for regime in regimes or range(len(fit.coefs)) for name in names
    ]
    return pd.DataFrame(
        {
            "var_names": labels + [f"_Global_{name}" for name in encoding.fixed_names],
            "coefficients": coefs,
            "std_err": std_err,
            "zt_stat": t,
            "prob": 2 * stats.t.sf(np.abs(t), max(fit.dof, 1)),
        }
    )


def predict_rows(
    design: Design, search: Search, fit: Refit, rows: Array, varying: Array, fixed: Array
) -> Array:
    """Fitted units use their regime's coefficients, and the others an average."""
    coefs = fit.coefs[search.chosen.labels[rows]]
    predicted = np.einsum("ij,ij->i", varying, coefs) + fixed @ fit.global_coefs
    unfitted = ~design.used[rows]
    if search.averaged_coefs is not None and unfitted.any():
        coefs, global_coefs = design.complete(np.arange(design.n), search.averaged_coefs)
        averaged = np.einsum("ij,ij->i", varying, coefs[rows]) + fixed @ global_coefs
        predicted[unfitted] = averaged[unfitted]
    return predicted


def substitution(
    design: Design,
    labels: Array,
    fit: Coefficients,
    parts: tuple[Any, Any],
    amount: float,
    level: float,
) -> pd.DataFrame:
    """Shift each regime's typical shares, under its own coefficients."""
    check_positive("amount", amount)
    check_level(level)
    composition, columns, giver, taker = find_parts(design, *map(str, parts))
    count, fitted = len(fit.coefs), labels[design.units][design.used]
    sums = group_sums(design.varying[design.used][:, columns], fitted, count)
    means = sums / np.bincount(fitted, minlength=count).clip(1)[:, None]
    before = composition.decode(means)
    if amount >= before[:, giver].min():
        regime = before[:, giver].argmin()
        raise ValueError(
            f"amount={amount:g} would exhaust {parts[0]!r}, whose typical share in regime "
            f"{regime} is {before[regime, giver]:.4g}. Give a smaller share: 0.01 is one "
            "percentage point."
        )
    after = before.copy()
    after[:, giver] -= amount
    after[:, taker] += amount
    change = np.zeros((count, design.p))
    change[:, columns] = composition.encode(after) - composition.encode(before)
    effect = (change * fit.coefs).sum(axis=1)
    std_err = fit.regime_std_err(change[:, None])[:, 0]
    unknown = fit.unknown(change[:, None])[:, 0]
    effect[unknown] = std_err[unknown] = np.nan
    margin = stats.t.ppf((1 + level) / 2, max(fit.dof, 1)) * std_err
    return pd.DataFrame(
        {
            "effect": effect,
            "std_err": std_err,
            "lower": effect - margin,
            "upper": effect + margin,
            "from_share": before[:, giver],
            "to_share": before[:, taker],
        }
    ).rename_axis("regime")


def find_parts(
    design: Design, giver: str, taker: str
) -> tuple[Composition, slice, int, int]:
    if giver == taker:
        raise ValueError(
            f"from_part and to_part are both {giver!r}. Name two different parts."
        )
    encoding = design.encoding
    for composition, columns in zip(encoding.compositions, encoding.spans, strict=True):
        if giver in composition.terms and taker in composition.terms:
            place = composition.terms.index
            return composition, columns, place(giver), place(taker)
    choices = "; ".join(first_few(c.terms, 20) for c in encoding.compositions)
    raise ValueError(
        f"from_part and to_part must be parts of one composition; got {giver!r} and "
        f"{taker!r}. "
        + (f"The parts are: {choices}." if choices else "This model has no composition.")
    )


def unknown_names(design: Design, fit: Coefficients) -> list[str]:
    table = coefficient_table(design, fit, by_part=True)
    return table["var_names"][table["coefficients"].isna()].tolist()
