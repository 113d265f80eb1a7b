"""Draws of rows' expected outcomes, or of new outcomes, from their joint posterior."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._data.new_data import Rows
from ..._model.families.outliers import SCALES
from ..._model.linalg.dense import chunks
from ..._support.running import single_thread
from ..._support.typing import Array
from .joint import Joint


def draws(
    joint: Joint, rows: Rows, index: pd.Index, count: int, outcome: bool, seed: int
) -> Array:
    """Return rows by draws. A row with no prediction has NaN."""
    design, found = joint.design, np.full((len(index), count), np.nan)
    with single_thread():
        for some, at, values in joint.draws(rows, count, np.random.default_rng([seed, 0])):
            found[np.ix_(some, at)] = values
    noise, is_noise = joint.shown.noise, design.family_record.error_is_noise
    if is_noise and not outcome and design.scale is None:
        return found
    forecast, rng = joint.forecast(rows), np.random.default_rng([seed, 1])
    family, deviation = forecast.family, joint.own_deviation(rows, forecast)
    keys = _keys(joint, rows, index)
    for some in chunks(np.flatnonzero(np.isfinite(found[:, 0] + rows.exposure))):
        linear, sizes = found[some], rows.exposure[some, None]
        if is_noise and outcome:
            widths = rng.choice(SCALES[: len(noise.widths)], linear.shape, p=noise.widths)
            linear += np.sqrt(forecast.error[some, None] * widths) * rng.normal(
                size=linear.shape
            )
        for k in np.flatnonzero(deviation[some]):
            own = np.random.default_rng([seed, 2, keys[some[k]]]).normal(size=count)
            linear[k] += deviation[some[k]] * own
        if outcome and not family.is_linear:
            sizes = np.broadcast_to(sizes, linear.shape).ravel()
            found[some] = family.draw(linear.ravel(), sizes, rng).reshape(linear.shape)
        elif outcome:
            found[some] = forecast.as_outcome(linear)
        else:
            found[some] = sizes * forecast.rate_at(linear, some[:, None])
    found[np.isnan(rows.exposure)] = np.nan
    return found


def _keys(joint: Joint, rows: Rows, index: pd.Index) -> list[int]:
    """Name each row's own error, so that it is drawn alike in any table."""
    repeats = (
        pd.Series(0, index).groupby(level=[*range(index.nlevels)], dropna=False).cumcount()
    )
    keys = pd.util.hash_pandas_object(repeats).to_numpy()
    if rows.own is not None and not joint.design.family_record.error_is_noise:
        sites = joint.fits[0][0].shrinkage(joint.design).site[rows.own]
        keys = np.where(rows.were_fitted(joint.design), sites.astype(np.uint64), keys)
    return keys.tolist()
