"""Fitting many samples and tabulating the results."""

import warnings
from collections.abc import Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from .. import metrics
from .._data.options import METHODS, Options
from .._search.admm.pairs import SCHEMES
from .._support.checks import check_count
from .._support.running import own_filters, spread_with_bar
from ..exceptions import ConvergenceWarning, InestimableWarning, WeakRegimesWarning
from ..model import FusionRegimes
from ._samples import MAPS, designs_of, simulate


def _replicate(options: dict[str, Any], task: tuple[Any, ...]) -> dict[str, Any]:
    name, design, method, scheme, seed = task
    data = simulate(name, design, seed=seed)
    with own_filters():
        # The table reports both of these as shares of the samples.
        warnings.simplefilter("ignore", WeakRegimesWarning)
        warnings.simplefilter("ignore", ConvergenceWarning)
        warnings.simplefilter("ignore", InestimableWarning)  # a fit of a poor sample counts
        m = FusionRegimes(
            data.y,
            data.x,
            data.w,
            composition=data.composition,
            **{**options, "method": method, "scheme": scheme, "progress": False},
        )
    return {
        "r": m.r,
        "RI": metrics.rand_index(data.regimes, m.clusters),
        "ARI": metrics.adjusted_rand_index(data.regimes, m.clusters),
        "CA": metrics.clustering_accuracy(data.regimes, m.clusters),
        "RCC": metrics.relative_cluster_count(data.regimes, m.clusters),
        "K": m.nr,
        "rejected": m.regime_test.p <= 0.05,
        "converged": m.converged,
        "beta": (m.params[data.params.columns] - data.params).to_numpy(),
        "eta": (m.global_params[data.x.columns] - data.global_params).to_numpy(),
    }


def _summarise(results: list[dict[str, Any]]) -> dict[str, float]:
    def mean(*names: str) -> dict[str, float]:
        return {
            name: float(np.mean([result[name] for result in results])) for name in names
        }

    row = {"r": float(np.median([result["r"] for result in results]))}
    row.update(mean("RI", "ARI", "CA", "RCC", "K"))
    for kind in ("beta", "eta"):
        errors = np.array([result[kind] for result in results])
        for measure in (metrics.bias, metrics.squared_bias, metrics.mse):
            row[f"{kind}_{measure.__name__}"] = measure(np.zeros_like(errors[0]), errors)
    return {**row, **mean("rejected", "converged")}


def run_study(
    maps: str | Sequence[str] = MAPS,
    *,
    designs: Sequence[int] | None = None,
    methods: str | Sequence[str] = METHODS,
    schemes: str | Sequence[str] = SCHEMES,
    n_samples: int = 20,
    seed: int = 0,
    n_jobs: int = 1,
    progress: bool | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Fit every method and scheme to the same samples, and tabulate as the paper does.

    Parameters
    ----------
    maps : str or sequence of str
        Of "states", "texas" and "lattice".
    designs : sequence of int, optional
        By default, all of each map's.
    methods, schemes : str or sequence of str
        By default, both methods and all four schemes.
    n_samples : int, default 20
        Samples for each design.
    seed : int, default 0
        The first sample's seed; the others follow it.
    n_jobs : int, default 1
        joblib workers. The result does not depend on it.
    progress : bool, optional
        Show a progress bar; by default, on long interactive runs.
    **options
        Passed to :class:`~spatial_fusion.FusionRegimes`, such as ``r``.

    Returns
    -------
    DataFrame
        A row for each map, design, method and scheme: the median ``r``; the mean Rand
        index (``RI``), its adjusted form (``ARI``), accuracy (``CA``), relative count
        (``RCC``) and ``K``; bias, squared bias and MSE of the varying (``beta_``) and
        global (``eta_``) coefficients; and the shares of samples in which the regime test
        ``rejected`` and ADMM ``converged``.
    """
    check_count("n_samples", n_samples)
    maps, methods, schemes = (
        [v] if isinstance(v, str) else v for v in (maps, methods, schemes)
    )
    for method, scheme in product(methods, schemes):
        Options(method=method, scheme=scheme, n_jobs=n_jobs, seed=seed, progress=progress)
    cells = [
        (name, design, method, scheme)
        for name in maps
        for design, method, scheme in product(designs_of(name), methods, schemes)
        if designs is None or design in designs
    ]
    if not cells:
        raise ValueError(
            "No design was selected. Designs run from 1 to 4, and the lattice has 1."
        )
    tasks = [(*cell, seed + k) for cell in cells for k in range(n_samples)]
    results = spread_with_bar(
        partial(_replicate, options), tasks, n_jobs, "Study", progress
    )
    rows = [
        _summarise(results[k : k + n_samples]) for k in range(0, len(results), n_samples)
    ]
    return pd.DataFrame(
        rows, pd.MultiIndex.from_tuples(cells, names=["map", "design", "method", "scheme"])
    )
