"""Which rows are held out together."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from sklearn.cluster import KMeans

from .._data.design import Design
from .._data.problem import as_problem
from .._data.read.align import match
from .._data.read.columns import as_frame, has_index
from .._data.read.labels import as_ids, merged
from .._model.space.graph_basis import graph_basis
from .._search.admm.ordering import order_by, row_keys
from .._support.checks import check_count
from .._support.messages import first_few
from .._support.typing import Array


def read_labels(design: Design, labels: Any, argument: str) -> Array:
    """A label for each fitted row, as text, from one for each row or for each unit."""
    frame = as_frame(labels, argument, argument)
    if frame.shape[1] != 1:
        raise ValueError(f"{argument} must be one column; got {first_few(frame.columns)}.")
    rows = np.arange(design.n)
    by_row = design.owner is not None and len(frame) == design.n and not has_index(labels)
    if not by_row and not frame.index.equals(design.index):
        rows = match(design.ids, as_ids(frame.index), "the data", argument, subset=True)[
            design.units
        ]
    column = merged(frame.iloc[rows[design.used], 0])
    if column.isna().any():
        gaps = first_few(design.row_ids[design.used][column.isna()])
        raise ValueError(
            f"{argument} is missing at ids {gaps}. Give every fitted unit a label."
        )
    return np.array([str(label) for label in column])


def assign_folds(
    design: Design, folds: Any, seed: int, blocked: bool, points: Array | None
) -> Array:
    """Each fitted row's fold. A unit's rows stay together, and row order has no effect."""
    units = design.units[design.used]
    if np.iterable(folds) and not isinstance(folds, Integral | str):
        if blocked:
            raise ValueError("blocked=True needs a number of folds, and not their labels.")
        fold_of = np.unique(read_labels(design, folds, "folds"), return_inverse=True)[1]
        if not fold_of.any():
            raise ValueError(
                "folds has one label. Give at least two, or a number of folds."
            )
        if (split := pd.Series(fold_of).groupby(units).nunique() > 1).any():
            raise ValueError(
                "folds splits the rows of units "
                f"{first_few(design.ids[split.index[split]])}. Give each unit one fold, "
                "or its other rows would predict it."
            )
        return fold_of
    check_count("folds", folds, least=2)
    n = len(design.ids)
    keys = np.bincount(design.units, row_keys(as_problem(design)), n)
    order = order_by(keys, design.adjacency)
    fitted, fold_of = order[design.observed[order]], np.zeros(n, dtype=int)
    if int(folds) > len(fitted):
        raise ValueError(
            f"folds must be at most the {len(fitted):,} units fitted; got {folds}."
        )
    if not blocked:
        fold_of[fitted] = np.random.default_rng(seed).permutation(len(fitted)) % int(folds)
        return fold_of[units]
    places = np.zeros((n, 2))
    if points is None:  # the graph's smoothest functions stand in for coordinates
        vectors = graph_basis(design.adjacency[order][:, order], max(int(folds), 3)).vectors
        places = vectors[np.argsort(order)]
    else:
        places[units] = points
    fold_of[fitted] = KMeans(int(folds), n_init=1, random_state=seed).fit_predict(
        places[fitted]
    )
    return np.unique(fold_of[units], return_inverse=True)[1]
