"""spreg's models and the GLM, fitted to some rows and asked to predict the rest."""

import warnings

import numpy as np
import pandas as pd
import spreg
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import spsolve
from scipy.spatial.distance import cdist
from sklearn.preprocessing import scale
from spreg.error_sp import BaseGM_Error
from spreg.ml_error import BaseML_Error
from spreg.skater_reg import Skater_reg

from .._data.geography.graph import as_w, pattern, row_standardised
from .._support.messages import first_few
from .._support.typing import Array
from ._rows import Outcome, Rows, with_constant

_MOST_SKATER_REGIONS = 10


def ols(rows: Rows, train: Array) -> Outcome:
    fit = spreg.OLS(rows.y[train, None], rows.x[train], nonspat_diag=False)
    return Outcome(with_constant(rows.x) @ fit.betas[:, 0], fit.k, 1)


def pooled_glm(rows: Rows, train: Array) -> Outcome:
    counts, x = rows.counts, with_constant(rows.x)
    if counts is None:
        return ols(rows, train)
    coefs = (
        type(counts)(counts.y[train], counts.exposure[train]).baseline(x[train], 0).coefs
    )
    return Outcome(counts.exposure * counts.inverse(x @ coefs), len(coefs), 1)


def spatial_error(rows: Rows, train: Array, *, likelihood: bool = False) -> Outcome:
    """Held-out errors are predicted from the fitted ones, as the model implies."""
    graph = rows.adjacency[train][:, train]
    lag, x, y = row_standardised(graph), with_constant(rows.x), rows.y[train]
    # spreg's optimisers have absolute tolerances, so they get errors of size 1.
    base = np.linalg.lstsq(x[train], y)[0]
    size = np.std(y - x[train] @ base)
    scaled = (y - x[train] @ base)[:, None] / size
    if likelihood:
        w = as_w(graph, pd.RangeIndex(len(y)))
        w.transform = "r"
        with warnings.catch_warnings():
            # spreg's own calls to SciPy draw these.
            warnings.filterwarnings("ignore", "Method 'bounded' does not support")
            warnings.simplefilter("ignore", sparse.SparseEfficiencyWarning)
            fit = BaseML_Error(scaled, x[train], w, method="LU")
    else:
        fit = BaseGM_Error(scaled, x[train], sparse.csr_matrix(lag))
    predicted, rho = x @ (base + size * fit.betas[:-1, 0]), fit.betas[-1, 0]
    errors = y - predicted[train]
    predicted[train] += rho * (lag @ errors)
    if not train.all():
        whiten = sparse.eye_array(len(x)) - rho * row_standardised(rows.adjacency)
        precision = sparse.csr_array(whiten.T @ whiten)[~train]
        predicted[~train] -= spsolve(precision[:, ~train], precision[:, train] @ errors)
    note = f"lambda = {rho:.2f}. Fit and Moran's I are of the filtered residuals."
    return Outcome(predicted, len(fit.betas), 1, note)


def given_regimes(rows: Rows, train: Array) -> Outcome:
    if rows.regions is None:
        raise ValueError("Pass regions=, a label for each unit.")
    labels, varies, regime_constant = rows.regions, rows.varies, rows.regime_constant
    names, codes = np.unique(labels, return_inverse=True)
    sizes, needed = np.bincount(codes, train), sum(varies) + regime_constant
    if sizes.min() < max(needed, 1):
        raise ValueError(
            f"Regions {first_few(names[sizes < max(needed, 1)])} have fewer fitted rows "
            f"than their {needed} coefficients. Merge them with others."
        )
    if len(names) == 1:
        return ols(rows, train)
    terms = [f"x{k}" for k in range(rows.x.shape[1])]
    fit = spreg.OLS_Regimes(
        rows.y[train, None],
        rows.x[train],
        codes[train].tolist(),
        constant_regi="many" if regime_constant else "one",
        cols2regi=list(varies),
        regime_err_sep=False,
        nonspat_diag=False,
        name_x=list(terms),
    )
    betas = dict(zip(fit.name_x, fit.betas[:, 0], strict=True))
    columns = list(zip(["CONSTANT", *terms], [regime_constant, *varies], strict=True))
    coefs = np.array(
        [
            [betas[f"{k if own else '_Global'}_{term}"] for term, own in columns]
            for k in range(len(names))
        ]
    )
    return Outcome((with_constant(rows.x) * coefs[codes]).sum(axis=1), fit.k, len(names))


class _LeastSquares:
    """Residuals for Skater, whose own OLS fails where a column is constant in a region."""

    def __init__(self, y: Array, x: Array) -> None:
        self.u = y - x @ np.linalg.lstsq(x, y)[0]


def _distances(x: Array) -> Array:
    """Skater takes a distance of zero for no link, which would cut tied rows apart."""
    return np.maximum(cdist(x, x), 1e-12)


def skater(rows: Rows, train: Array) -> Outcome:
    """Every coefficient varies, and BIC chooses among the cuts of spreg's tree."""
    y, x = rows.y[train, None], rows.x[train]
    n, k = len(y), x.shape[1] + 1
    quorum = max(2 * k, n // 20)
    graph, owner = _contracted(rows.adjacency, train)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "MSF contains no valid moves")  # out of cuts
        tree = Skater_reg(dissimilarity=_distances).fit(
            min(_MOST_SKATER_REGIONS, (n - 1) // quorum),
            as_w(graph, pd.RangeIndex(n)),
            scale(x),
            {"reg": _LeastSquares, "y": y, "x": x},
            quorum=quorum,
        )
    cuts = [(np.zeros(n, dtype=int), np.sum(_LeastSquares(y, with_constant(x)).u ** 2))]
    cuts += [(labels, cut.score) for labels, cut in tree._trace if np.isfinite(cut.score)]
    # Each cut adds a set of coefficients, and the choice of an edge.
    bic = [n * np.log(rss) + m * (k + 1) * np.log(n) for m, (_, rss) in enumerate(cuts)]
    labels = cuts[int(np.argmin(bic))][0]

    votes = rows.adjacency[:, train] @ np.eye(labels.max() + 1)[labels]
    votes[np.arange(len(owner)), labels[owner]] += np.where(train, np.inf, 0.5)
    regions = votes.argmax(axis=1)
    # The one-regime fit stands in for whatever a region's own rows leave open.
    columns = with_constant(rows.x)
    predicted, parameters = columns @ np.linalg.lstsq(columns[train], y[:, 0])[0], 0
    for inside in (regions == region for region in np.unique(regions)):
        own = inside & train
        centre, left = rows.x[own].mean(axis=0), (rows.y - predicted)[own]
        moves, _, rank, _ = np.linalg.lstsq(with_constant(rows.x[own] - centre), left, 1e-9)
        predicted[inside] += with_constant(rows.x[inside] - centre) @ moves
        parameters += int(rank)
    return Outcome(predicted, parameters, len(np.unique(regions)))


def _contracted(
    adjacency: sparse.csr_array, train: Array
) -> tuple[sparse.csr_array, Array]:
    """The graph with each held-out unit merged into its nearest fitted one, its owner."""
    if csgraph.connected_components(adjacency, return_labels=False) > 1:
        raise ValueError(
            "Skater needs the complete rows to form one connected graph. Use links or "
            "spatial_fusion.weights.connect_islands."
        )
    nearest = csgraph.dijkstra(
        adjacency, indices=np.flatnonzero(train), min_only=True, return_predecessors=True
    )[2]
    owner = (np.cumsum(train) - 1)[nearest]
    first, second = adjacency.nonzero()
    return pattern(owner[first], owner[second], int(train.sum())), owner
