"""The slopes as users read them: a row for each part and for each other column."""

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from ..._data.design import Design
from ..._model.estimate import Estimate
from ..._support.typing import Array


def slope_rows(design: Design) -> pd.DataFrame:
    """On the scaled coefficients. Levels, and the neighbours' outcome, have no row."""
    encoding = design.encoding
    loadings = block_diag(encoding.to_terms, np.eye(design.q)) / design.scaling[1]
    left = design.level_names
    left += [] if design.lag_at is None else [encoding.fixed_names[design.lag_at]]
    names = pd.Index(encoding.terms + encoding.fixed_names, name="term")
    return pd.DataFrame(loadings, names).drop(index=left)


def map_means(design: Design, estimate: Estimate, weights: Array | None = None) -> Array:
    """The scaled coefficients' means over the units, on ``coefs`` and then ``shared``."""
    weights = design.observed if weights is None else weights
    shares = np.average(estimate.membership, 0, weights)
    loadings = block_diag(np.kron(shares, np.eye(design.p)), np.eye(design.q))
    return np.pad(loadings, ((0, 0), (0, len(estimate.shared) - design.q)))


def mean_slopes(design: Design, estimate: Estimate) -> pd.DataFrame:
    rows = slope_rows(design)
    loadings = rows.to_numpy() @ map_means(design, estimate)
    columns = {
        "estimate": loadings @ np.append(estimate.coefs, estimate.shared),
        "std_err": np.linalg.norm(loadings @ estimate.root, axis=1),
    }
    return pd.DataFrame(columns, rows.index)
