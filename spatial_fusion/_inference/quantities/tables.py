"""One pattern's estimate as labelled tables, in the user's units."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

from ..._data.design import Design
from ..._data.geography.spillover import lag_matrix
from ..._model.components.groups import GroupLevels, GroupSlopes
from ..._model.estimate import Estimate
from ..._model.lag import Multiplier
from ..._support.typing import Array
from ..lag import rho_of
from .coefficients import Coefficients
from .least_squares import refit
from .prediction import Forecast

KINDS = ("direct", "indirect", "total")  # of impacts


def coefficients(design: Design, estimate: Estimate) -> Coefficients:
    (count, p), q = estimate.coefs.shape, design.q

    def in_user_units(values: Array) -> Array:
        return np.append(
            *design.unscale(values[: count * p].reshape(count, p), values[count * p :][:q])
        )

    root = np.column_stack([in_user_units(column) for column in estimate.root.T])
    # What least squares on these regimes leaves open, only a prior has filled in.
    if estimate.partitions:  # its cells share their coefficients
        blind = np.zeros((count, p, 1)), np.zeros((count * p + q, 0))
    else:
        plain = refit(design, estimate.labels[design.units], count)
        blind = plain.blind, plain.shared_blind
    return Coefficients(
        *design.unscale(estimate.coefs, estimate.shared[:q]),
        np.zeros((count, p, p)),
        root,
        *blind,
        np.inf,
    )


def unit_params(
    design: Design, estimate: Estimate, fit: Coefficients, smooth: Collection[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each unit's coefficients, and variances that include its doubt about its regime.

    ``smooth`` names the terms that have surfaces.
    """
    encoding, labels = design.encoding, estimate.labels
    to_terms = encoding.to_terms
    by_regime, errors = fit.coefs @ to_terms.T, fit.regime_std_err(to_terms)
    values = np.where(fit.unknown(to_terms), np.nan, by_regime)[labels]
    variance = np.zeros(values.shape)
    for share, coefs, error in zip(estimate.membership.T, by_regime, errors, strict=True):
        variance += share[:, None] * (np.nan_to_num(error) ** 2 + (coefs - values) ** 2)
    if smooth:
        own = np.isin(range(design.p), np.r_[*(encoding.term_spans[t] for t in smooth)])
        shown = np.abs(to_terms) @ own > 0
        slopes = (to_terms / design.scaling[1][: design.p])[shown]
        values[:, shown] = estimate.unit_coefs @ slopes.T
        variance[:, shown] = estimate.unit_variance[:, shown]
        if encoding.regime_constant and not estimate.effect_at_zero:
            # The slopes turn about the columns' means, and the intercept follows them.
            move = design.origin - design.scaled()[0][design.used].mean(axis=0)
            values[:, 0] += (estimate.unit_coefs - estimate.coefs[labels]) @ (own * move)
            overall = np.sum((move @ estimate.root[: design.p]) ** 2)
            variance[:, 0] += np.maximum(estimate.unit_variance[:, 0] - overall, 0)
    values, variance = (
        pd.DataFrame(v, design.places.copy(), encoding.terms) for v in (values, variance)
    )
    return values, variance


def mean_interval(forecast: Forecast, level: float) -> tuple[Array, Array]:
    """For the expected outcome, or for the rate."""
    margin = stats.norm.ppf((1 + level) / 2) * forecast.deviation
    return forecast.rate_at(forecast.mean - margin), forecast.rate_at(
        forecast.mean + margin
    )


def rate_table(
    design: Design, forecast: Forecast, level: float, usual: Array | None = None
) -> pd.DataFrame:
    """The smoothed rates, and each one's chance to exceed the overall or ``usual`` one."""
    counts = design.outcomes
    with np.errstate(divide="ignore"):  # a period may have no events
        overall = counts.link(
            counts.y.sum() / counts.exposure.sum() if usual is None else usual
        )
    lower, upper = mean_interval(forecast, level)
    columns = {
        "rate": forecast.rate,
        "rate_lower": lower,
        "rate_upper": upper,
        "exceedance": stats.norm.cdf((forecast.mean - overall) / forecast.deviation),
    }
    return pd.DataFrame(columns)


def unit_means(design: Design, values: Array, weights: Array | None = None) -> Array:
    """The mean over each unit's rows that have a value, and NaN where none has."""
    if design.owner is None:
        return values
    known = np.isfinite(values)
    weights = (
        1.0 * known
        if weights is None
        else np.where(known, np.nan_to_num(weights) + 1e-300, 0)
    )
    sums, totals = (
        np.bincount(design.owner, v, len(design.ids))
        for v in (np.where(known, values, 0) * weights, weights)
    )
    return sums / np.where(totals > 0, totals, np.nan)


def ratio_table(table: pd.DataFrame, level: float = 0.95) -> pd.DataFrame:
    """Rate or odds ratios, from a table of coefficients."""
    margin, coefs = (
        stats.norm.ppf((1 + level) / 2) * table["std_err"],
        table["coefficients"],
    )
    sides = {"ratio": coefs, "lower": coefs - margin, "upper": coefs + margin}
    return pd.DataFrame(
        {
            "var_names": table["var_names"],
            **{k: np.exp(v.clip(upper=700)) for k, v in sides.items()},
        }
    )


def log_likelihood(design: Design, estimate: Estimate) -> float:
    """With independent errors and no curve, that of least squares or of the GLM."""
    mean, error = estimate.fitted[design.used], estimate.noise.error[design.used]
    family = replace(design.outcomes, parameters=estimate.noise.parameters)
    found = family.log_likelihood(mean, error) + design.log_jacobians.sum()
    if (rho := rho_of(design, estimate)) is None:
        return found
    weights = lag_matrix(design)
    return found + Multiplier(weights).log_det(rho) * len(mean) / weights.shape[0]


def squared_correlation(first: Array, second: Array) -> float:
    first, second = first - first.mean(), second - second.mean()
    return float(
        np.sum(first * second) ** 2 / max(np.sum(first**2) * np.sum(second**2), 1e-300)
    )


def result_table(
    design: Design,
    by_unit: pd.DataFrame,
    forecast: Forecast,
    rates: pd.DataFrame | None,
    *,
    by_row: bool,
) -> pd.DataFrame:
    """Fitted values beside ``by_unit``, whose first column is the regime."""
    lower, upper = mean_interval(forecast, 0.95)
    size = design.sizes
    columns = {
        "predy": forecast.expected,
        "predy_lower": size * lower,
        "predy_upper": size * upper,
        "u": design.y - forecast.expected,
    }
    if not by_row:
        columns = {name: unit_means(design, values) for name, values in columns.items()}
    places = (by_unit.iloc[design.units] if by_row else by_unit).reset_index(drop=True)
    parts = [places.iloc[:, :1], pd.DataFrame(columns), places.iloc[:, 1:]]
    if rates is not None:
        rates = rates.reset_index(drop=True)
        if by_row:
            shared = rates.loc[:, "exceedance":] if "standardised" in rates else rates[[]]
            rates = rate_table(design, forecast, 0.95).assign(
                **shared.iloc[design.units].reset_index(drop=True)
            )
        parts.append(rates)
    return pd.concat(parts, axis=1).set_axis(
        (design.index if by_row else design.places).copy()
    )


def component_table(estimate: Estimate) -> pd.DataFrame:
    """What the constant part of the slopes leaves, shared out."""
    rows = {
        part.name: (part.variance, part.parameters, part.range) for part in estimate.parts
    }
    if "noise" in estimate.theta:
        rows["errors"] = (estimate.noise.variance, np.nan, np.nan)
    names = pd.Index(list(rows), name="component")
    table = pd.DataFrame(
        list(rows.values()), names, ["variance", "parameters", "range"], float
    )
    table.insert(1, "share", table["variance"] / max(table["variance"].sum(), 1e-300))
    return table


def as_ratios(effects: pd.DataFrame) -> pd.DataFrame:
    """Effects on the link's scale as ratios, with the delta method's standard error."""
    ratios = {name: np.exp(effects[name]) for name in ("effect", "lower", "upper")}
    for name in effects.columns.intersection(KINDS):
        ratios[name] = np.exp(effects[name])
        ratios[f"{name}_se"] = ratios[name] * effects[f"{name}_se"]
    return effects.assign(**ratios, std_err=ratios["effect"] * effects["std_err"])


def group_levels(design: Design, estimate: Estimate, *, by_row: bool) -> dict[str, Array]:
    """Return what each row's group adds to the level and, if they are random, to slopes."""
    found, predictor = dict[str, Array](), estimate.predictor
    if predictor is None or design.groups is None:
        return found
    for each, coefs in zip(predictor.components, predictor.coefs, strict=True):
        if isinstance(each, GroupLevels):
            own = predictor.scale * np.pad(coefs.reshape(each.count, -1), ((0, 1), (0, 0)))
            own, name = own[design.groups[:, each.which]], f"group_{each.label}"
            found[name] = own[:, 0]
            if isinstance(each, GroupSlopes):
                slopes = (own[:, 1:] / design.scaling[1][each.at]).T
                found |= zip((f"{name}_{n}" for n in each.names), slopes, strict=True)
    return {name: own if by_row else unit_means(design, own) for name, own in found.items()}
