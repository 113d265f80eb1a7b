"""A search's results as labelled tables, in the user's units."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._data.design import Design
from ..._support.storage import Stored, public
from ..._support.typing import Array
from .records import Point, Search

_PATH_COLUMNS = (
    "r",
    "lam",
    "n_fused",
    "n_regimes",
    "bic",
    "criterion",
    "objective",
    "iterations",
    "converged",
)


@public
@dataclass(frozen=True)
class PathPoint(Stored):
    """The partition and coefficients at one row of ``path``.

    Attributes
    ----------
    r, lam : float
        Where on the path this is.
    clusters : ndarray
        Each unit's regime, 0 for the largest.
    params, regime_params : DataFrame
        The varying coefficients by unit and by regime.
    global_params : Series
        The global coefficients.
    """

    r: float
    lam: float
    clusters: Array
    params: pd.DataFrame
    regime_params: pd.DataFrame
    global_params: pd.Series


def label_point(
    design: Design,
    point: Point,
    unknown: tuple[Array, Array] | None = None,
    shared: Array | None = None,
) -> PathPoint:
    """``unknown`` marks the regimes' terms and the globals that are shown as NaN.

    The scaled global coefficients are ``shared``, or else those of least squares.
    """
    encoding = design.encoding
    coefs, global_coefs = (
        design.complete(point.labels, point.coefs)
        if shared is None
        else design.unscale(point.coefs, shared)
    )
    by_regime = pd.DataFrame(coefs @ encoding.to_terms.T, columns=encoding.terms)
    if unknown is not None:
        by_regime, global_coefs = (
            by_regime.mask(unknown[0]),
            np.where(unknown[1], np.nan, global_coefs),
        )
    return PathPoint(
        point.r,
        point.lam,
        point.labels.astype(int),
        by_regime.iloc[point.labels].set_axis(design.places.copy()),
        by_regime.rename_axis("regime"),
        pd.Series(global_coefs, encoding.fixed_names, dtype=float),
    )


def path_table(search: Search) -> pd.DataFrame:
    table = pd.DataFrame(
        {name: [getattr(p, name) for p in search.points] for name in _PATH_COLUMNS}
    )
    table.insert(6, "selected", table.index == search.selected)
    return table


def membership_table(design: Design, search: Search) -> pd.DataFrame:
    chosen, membership = search.chosen, search.membership
    if membership is None:
        membership = (chosen.labels[:, None] == np.arange(chosen.n_regimes)).astype(float)
    return pd.DataFrame(membership, design.index.copy(), copy=True).rename_axis(
        columns="regime"
    )


def unit_table(design: Design, point: PathPoint, predicted: Array) -> pd.DataFrame:
    frame = pd.DataFrame(
        {"regime": point.clusters, "predy": predicted, "u": design.y - predicted},
        design.index.copy(),
    )
    # A prefix keeps a join with the user's frame from clashing on every predictor.
    return pd.concat([frame, point.params.add_prefix("b_")], axis=1)
