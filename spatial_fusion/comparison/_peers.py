"""spreg's and mgwr's models, fitted to some rows and asked to predict the rest."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import spreg
from scipy import sparse
from scipy.linalg import LinAlgWarning
from scipy.sparse import csgraph
from scipy.sparse.linalg import spsolve
from scipy.spatial.distance import cdist
from sklearn.preprocessing import scale
from spreg.error_sp import BaseGM_Error
from spreg.ml_error import BaseML_Error
from spreg.skater_reg import Skater_reg

from .._inference.neighbours import row_standardised
from .._inputs.graph import as_w, pattern
from .._support.messages import first_few
from .._support.optional import require
from .._support.typing import Array

_MOST_SKATER_REGIONS = 10


@dataclass(frozen=True)
class Rows:
    """The complete rows of a design. ``x`` has the log-contrasts and no intercept."""

    y: Array
    x: Array
    varies: list[bool]
    regime_constant: bool
    adjacency: sparse.csr_array
    regions: Array | None
    points: Array | None


@dataclass(frozen=True)
class Outcome:
    """Fitted values where a row was fitted, and predictions where it was held out."""

    predicted: Array
    parameters: float
    n_regimes: float
    note: str = ""


def _with_constant(x: Array) -> Array:
    return np.column_stack([np.ones(len(x)), x])


def ols(rows: Rows, train: Array) -> Outcome:
    fit = spreg.OLS(rows.y[train, None], rows.x[train], nonspat_diag=False)
    return Outcome(_with_constant(rows.x) @ fit.betas[:, 0], fit.k, 1)


def spatial_error(rows: Rows, train: Array, *, likelihood: bool = False) -> Outcome:
    """Held-out errors are predicted from the fitted ones, as the model implies."""
    graph = rows.adjacency[train][:, train]
    lag, x, y = row_standardised(graph), _with_constant(rows.x), rows.y[train]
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
    return Outcome((_with_constant(rows.x) * coefs[codes]).sum(axis=1), fit.k, len(names))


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
    cuts = [(np.zeros(n, dtype=int), np.sum(_LeastSquares(y, _with_constant(x)).u ** 2))]
    cuts += [(labels, cut.score) for labels, cut in tree._trace if np.isfinite(cut.score)]
    # Each cut adds a set of coefficients, and the choice of an edge.
    bic = [n * np.log(rss) + m * (k + 1) * np.log(n) for m, (_, rss) in enumerate(cuts)]
    labels = cuts[int(np.argmin(bic))][0]

    votes = rows.adjacency[:, train] @ np.eye(labels.max() + 1)[labels]
    votes[np.arange(len(owner)), labels[owner]] += np.where(train, np.inf, 0.5)
    regions = votes.argmax(axis=1)
    # The one-regime fit stands in for whatever a region's own rows leave open.
    columns = _with_constant(rows.x)
    predicted, parameters = columns @ np.linalg.lstsq(columns[train], y[:, 0])[0], 0
    for inside in (regions == region for region in np.unique(regions)):
        own = inside & train
        centre, left = rows.x[own].mean(axis=0), (rows.y - predicted)[own]
        moves, _, rank, _ = np.linalg.lstsq(
            _with_constant(rows.x[own] - centre), left, 1e-9
        )
        predicted[inside] += _with_constant(rows.x[inside] - centre) @ moves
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


def gwr(rows: Rows, train: Array) -> Outcome:
    """mgwr's defaults: an adaptive bisquare kernel, its bandwidth chosen by AICc."""
    require("mgwr", "gwr")
    if rows.points is None:
        raise ValueError("Pass geometry=, from which GWR takes its coordinates.")
    n, k = int(train.sum()), rows.x.shape[1] + 1
    # mgwr's own lower bound, 40 + 2k neighbours, can exceed the number of rows.
    least = min(40 + 2 * k, max(n // 2, k + 2))
    while True:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error", LinAlgWarning)
                return _gwr_from(least, rows.points, rows, train)
        except (np.linalg.LinAlgError, LinAlgWarning):
            # A dummy can be constant within a narrow kernel.
            least = int(least * 1.25) + 1
            if least >= n:
                raise


def _gwr_from(least: int, points: Array, rows: Rows, train: Array) -> Outcome:
    from mgwr.gwr import GWR
    from mgwr.sel_bw import Sel_BW

    data = (points[train], rows.y[train, None], rows.x[train])
    bandwidth = Sel_BW(*data, n_jobs=1).search(bw_min=least)
    fit = GWR(*data, bandwidth, n_jobs=1).fit()
    predicted = np.empty(len(train))
    predicted[train] = fit.predy[:, 0]
    held_out = np.flatnonzero(~train)
    # mgwr cannot predict at more points than it was fitted to.
    for start in range(0, len(held_out), fit.n):
        some = held_out[start : start + fit.n]
        local = GWR(*data, bandwidth, n_jobs=1).predict(
            points[some], rows.x[some], fit.scale, fit.resid_response
        )
        predicted[some] = local.predictions[:, 0]
    note = f"Bandwidth: {bandwidth:.0f} neighbours, searched from {least}."
    return Outcome(predicted, float(fit.ENP), np.nan, note)


PEERS: dict[str, Callable[[Rows, Array], Outcome]] = {
    "OLS": ols,
    "GM_Error": spatial_error,
    "ML_Error": partial(spatial_error, likelihood=True),
    "OLS_Regimes": given_regimes,
    "Skater": skater,
    "GWR": gwr,
}
