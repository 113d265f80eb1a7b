"""Each slope by the usual models, to set beside ours."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

from ..._data.design import Design
from ..._data.geography.lagged import toward
from ..._data.geography.spillover import cells_of, lag_weights
from ..._data.options import Options
from ..._model.estimate import Estimate
from ..._model.lag import LARGEST, Multiplier
from ..._support.typing import Array
from ..analysis import Model
from ..procedure import Procedure
from .slopes import mean_slopes, slope_rows

_PLAIN = Model("constant", "independent", False)
_RANK = 1e-9


def baselines(
    design: Design, ours: Estimate, panel: pd.DataFrame | None, options: Options
) -> pd.DataFrame:
    """Tabulate each model's slopes and their errors. ``panel`` is ``within_between``."""
    rows, found = slope_rows(design), dict[str, Array]()
    x, y = np.hstack(design.scaled()), design.y - design.offsets
    if design.lag_at is not None:
        x[:, design.p + design.lag_at] = 0
    plain = replace(
        design, groupings=(), groups=None, unit_effects="random", outcome_se=None
    )
    plain = replace(plain, weights=1.0 * design.used, weighted=False, regions=None)
    linear, used = design.family_record.is_linear, design.used
    if linear:
        found["ols"] = _least_squares(x[used], y[used], rows.to_numpy())
    else:
        found["glm"] = _by_our_model(plain, options)
    if design.lag_at is not None:
        found["spatial_lag"] = _by_our_model(plain, options)
    elif linear and design.owner is None:
        found["spatial_error"] = _spatial_error(design, x[used], y[used], rows.to_numpy())
    if panel is not None:
        found["within"] = panel[["within", "within_se"]].to_numpy()
        if linear:
            found["first_differences"] = _first_differences(design, x, y, rows.to_numpy())
        found["between"] = panel[["between", "between_se"]].to_numpy()
    found["ours"] = mean_slopes(design, ours).to_numpy()
    names = [name + end for name in found for end in ("", "_se")]
    return pd.DataFrame(np.hstack([*found.values()]), rows.index, names)


def _by_our_model(design: Design, options: Options) -> Array:
    return mean_slopes(design, Procedure(design, _PLAIN, options).constant).to_numpy()


def _least_squares(
    x: Array, y: Array, rows: Array, *, clusters: Array | None = None, by_ml: bool = False
) -> Array:
    """Return ``rows`` of the coefficients and their errors, or NaN where they are open."""
    inverse = np.linalg.pinv(x, _RANK)
    residual, loadings = y - x @ (inverse @ y), rows @ inverse
    if clusters is None:
        dof = len(y) - (0 if by_ml else np.linalg.matrix_rank(x, rtol=_RANK))
        variance = np.sum(loadings**2, axis=1) * (residual @ residual) / dof
    else:
        variance = np.array(
            [np.sum(np.bincount(clusters, e * residual) ** 2) for e in loadings]
        )
    known = np.linalg.norm(loadings @ x - rows, axis=1) < 1e-6 * np.linalg.norm(
        rows, axis=1
    )
    return np.where(
        known[:, None], np.column_stack([loadings @ y, np.sqrt(variance)]), np.nan
    )


def _spatial_error(design: Design, x: Array, y: Array, rows: Array) -> Array:
    """By maximum likelihood, as spreg's ``ML_Error``."""
    cells = cells_of(design, design.used)
    weights = toward(lag_weights(design)[cells.unit], cells.period, cells)
    multiplier, lagged = Multiplier(weights), (weights @ x, weights @ y)

    def cost(lam: float) -> float:
        columns, target = x - lam * lagged[0], y - lam * lagged[1]
        left = target - columns @ np.linalg.lstsq(columns, target)[0]
        return len(y) / 2 * np.log(left @ left) - multiplier.log_det(lam)

    found = minimize_scalar(cost, bounds=(-LARGEST, LARGEST), options={"xatol": 1e-7}).x
    return _least_squares(x - found * lagged[0], y - found * lagged[1], rows, by_ml=True)


def _first_differences(design: Design, x: Array, y: Array, rows: Array) -> Array:
    """Between each place's fitted rows in turn, with errors that are clustered by place."""
    assert design.period is not None
    order = np.flatnonzero(design.used)
    order = order[np.lexsort((design.period[order], design.units[order]))]
    follows = np.diff(design.units[order]) == 0
    x, y = (np.diff(each[order], axis=0)[follows] for each in (x, y))
    return _least_squares(x, y, rows, clusters=design.units[order][1:][follows])
