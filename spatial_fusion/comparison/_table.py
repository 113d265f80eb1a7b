"""Fitting each model to each fold, and tabulating the errors."""

import inspect
import time
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._inputs.align import as_ids, match
from .._inputs.build import build_design
from .._inputs.columns import as_frame
from .._inputs.design import Design
from .._inputs.geometry import absent, centroids, read_geometry
from .._inputs.graph import as_w
from .._inputs.options import METHODS, Options
from .._inputs.specification import Specification
from .._report.verdict import is_weak
from .._solver.ordering import canonical_order
from .._support.checks import check_choice, check_count, from_arguments
from .._support.messages import Notes, first_few
from .._support.running import own_filters, spread_with_bar
from .._support.typing import Array
from ..exceptions import SpatialFusionWarning
from ..model import FusionRegimes
from ._peers import PEERS, Outcome, Rows

_MODELS = (*METHODS, *PEERS)
_ONLY_BY_NAME = ("ML_Error",)
# Their time grows with n squared, and beyond these sizes a comparison takes hours.
_MOST_UNITS = {"paper": 600, "Skater": 5000, "GWR": 10_000}
_COLUMNS = ["parameters", "n_regimes", "r2", "moran_i", "seconds", "cv_rmse", "cv_se"]

Fitter = Callable[[Array], Outcome]


class _Run(NamedTuple):
    outcome: Outcome | None
    seconds: float
    remarks: list[str]


def compare(
    y: Any,
    x: Any,
    w: Any,
    *,
    composition: Any = None,
    geometry: Any = None,
    regions: Any = None,
    models: Sequence[str] | None = None,
    folds: Any = 5,
    seed: int = 0,
    n_jobs: int = 1,
    progress: bool | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Compare fusion regimes with OLS, a spatial-error model, other regimes and GWR.

    All models get the same rows, log-contrast coordinates and folds, and each chooses its
    regimes or bandwidth again inside every fold. Held-out units stay on the map. There are
    no information criteria, because the models count their parameters differently.

    Parameters
    ----------
    y, x, w, composition
        As in :class:`FusionRegimes`.
    geometry : GeoDataFrame or GeoSeries, optional
        The units' shapes, whose centroids GWR needs.
    regions : Series or array_like, optional
        Your own region for each unit, for ``spreg.OLS_Regimes``.
    models : list of str, optional
        Some of "refined", "paper", "OLS", "GM_Error", "ML_Error", "OLS_Regimes", "Skater"
        and "GWR". By default all but "ML_Error"; "paper" is skipped above 600 units,
        "Skater" above 5,000 and "GWR" above 10,000.
    folds : int, Series or array_like, default 5
        The number of random folds, or a fold label for each unit.
    seed : int, default 0
        For the folds and our fits.
    n_jobs : int, default 1
        joblib workers. Only ``seconds`` depends on it.
    progress : bool, optional
        Show a progress bar; by default, on long interactive runs.
    **options
        Passed to :class:`FusionRegimes`, such as ``constant_regi``, ``missing`` and ``r``.
        ``OLS_Regimes`` varies the same terms; Skater and GWR vary all. Only our methods
        use ``sample_weight``, and every measure is unweighted.

    Returns
    -------
    DataFrame
        A row for each model. ``parameters`` counts coefficients (for GWR, their effective
        number) and not the choice of regimes, so ``r2`` flatters the models that search.
        ``moran_i`` is that of the residuals, and ``seconds`` is for one fit to all rows.
        Judge by ``cv_rmse``, the held-out error, whose rough standard error is ``cv_se``.
        A model that was not run, or failed, has NaN and the reason in ``note``.

    Examples
    --------
    >>> import spatial_fusion as sf
    >>> d = sf.simulation.simulate("texas", 1)
    >>> models = ["refined", "OLS"]
    >>> table = sf.compare(d.y, d.x, d.w, composition=d.composition, models=models)
    >>> table["cv_rmse"].idxmin()
    'refined'
    """
    names = _model_names(models)
    accepted = set(inspect.signature(FusionRegimes).parameters) - {"method"}
    if unknown := sorted(set(options) - accepted):
        raise TypeError(
            f"compare does not take {first_few(unknown)}. Choose methods with models=, and "
            "see FusionRegimes for the other options."
        )
    options = {**options, "composition": composition, "seed": seed}
    from_arguments(Options, {**options, "n_jobs": n_jobs, "progress": progress})
    notes = Notes()
    spec = from_arguments(Specification, options)
    design = build_design(y, x, w, spec, notes, options.get("max_memory"))
    rows = _peer_rows(design, geometry, regions)
    fold_of = _folds(design, folds, seed)
    notes.announce()

    ours = partial(_fusion, design, x, w, options)
    fitters: dict[str, Fitter] = {
        name: partial(ours, name) if name in METHODS else partial(PEERS[name], rows)
        for name in names
        if models is not None or design.n <= _MOST_UNITS.get(name, np.inf)
    }
    # The fit to all rows is the one timed, so it comes last, after any compilation.
    trains = [fold_of != fold for fold in range(fold_of.max() + 2)]
    tasks = [(fitter, train) for fitter in fitters.values() for train in trains]
    runs = iter(spread_with_bar(_attempt, tasks, n_jobs, "Comparing", progress))
    table = {
        name: _summarise(rows, fold_of, [next(runs) for _ in trains])
        if name in fitters
        else {"note": f"Skipped as too slow for {design.n:,} units. Name it in models."}
        for name in names
    }
    for name, row in table.items():
        if design.weighted and name in PEERS and "r2" in row:
            row["note"] = f"Fitted without sample_weight. {row['note']}".strip()
    frame = pd.DataFrame(list(table.values()), names, [*_COLUMNS, "note"])
    return frame.astype(dict.fromkeys(_COLUMNS, float)).rename_axis("model")


def _model_names(models: Any) -> list[str]:
    if models is None:
        return [name for name in _MODELS if name not in _ONLY_BY_NAME]
    names = [models] if isinstance(models, str) else models
    for name in list(names) or [None]:
        check_choice("models", name, _MODELS)
    return list(dict.fromkeys(names))


def _labels(design: Design, labels: Any, argument: str) -> Array:
    """A label for each fitted row, as text."""
    frame = as_frame(labels, argument, argument)
    if frame.shape[1] != 1:
        raise ValueError(f"{argument} must be one column; got {first_few(frame.columns)}.")
    notes = Notes()
    theirs = as_ids(frame.index)
    if frame.index.equals(design.index):
        theirs = design.ids
    rows = match(design.ids, theirs, "the data", argument, notes, subset=True)
    notes.announce()
    column = frame.iloc[rows[design.used], 0]
    if column.isna().any():
        gaps = first_few(design.ids[design.used][column.isna()])
        raise ValueError(
            f"{argument} is missing at ids {gaps}. Give every fitted unit a label."
        )
    return np.array([str(label) for label in column])


def _peer_rows(design: Design, geometry: Any, regions: Any) -> Rows:
    used, points = design.used, None
    if geometry is not None:
        shapes = read_geometry(
            geometry, design.ids, "geometry", "the data", index=design.index, needed=used
        )
        drawn = ~absent(shapes)
        points = centroids(shapes[drawn])[used[drawn]]
    # The peers have their own intercept, and centring would change a model that shares it.
    columns = np.delete(np.hstack(design.scaled())[used], design.constant_at, axis=1)
    many = design.encoding.regime_constant
    return Rows(
        design.y[used],
        columns,
        [k < design.p - many for k in range(columns.shape[1])],
        many,
        design.adjacency[used][:, used],
        None if regions is None else _labels(design, regions, "regions"),
        points,
    )


def _folds(design: Design, folds: Any, seed: int) -> Array:
    """Each fitted row's fold. Random ones do not depend on the order of the rows."""
    n = int(design.used.sum())
    if isinstance(folds, Integral) or not np.iterable(folds):
        check_count("folds", folds, least=2)
        if int(folds) > n:
            raise ValueError(f"folds must be at most the {n:,} rows fitted; got {folds}.")
        order = canonical_order(design.problem())
        fold_of = np.zeros(design.n, dtype=int)
        fold_of[order[design.used[order]]] = np.random.default_rng(seed).permutation(n)
        return fold_of[design.used] % int(folds)
    fold_of = np.unique(_labels(design, folds, "folds"), return_inverse=True)[1]
    if not fold_of.any():
        raise ValueError("folds has one label. Give at least two, or a number of folds.")
    return fold_of


def _fusion(
    design: Design, x: Any, w: Any, options: dict[str, Any], method: str, train: Array
) -> Outcome:
    y = design.y.copy()
    y[np.flatnonzero(design.used)[~train]] = np.nan
    # The index lets w match by id, also where y was the only argument that had one.
    outcome = pd.Series(y, design.index)
    settings = {**options, "method": method, "missing": "drop", "progress": False}
    with warnings.catch_warnings():
        # compare has announced those about the input, and the note gives the others.
        warnings.simplefilter("ignore", SpatialFusionWarning)
        m = FusionRegimes(outcome, x, w, **settings)
    p = m.regime_test.p
    note = "No regime test." if np.isnan(p) else f"Regime test: p = {p:.3f}."
    if design.flaws:
        note = "The regime test does not hold for these data."
    note += " Weak regimes." * is_weak(m.nr, m.regime_test)
    note += " ADMM stopped at max_iter." * (not m.converged)
    return Outcome(m.predict().to_numpy()[design.used], m.k, m.nr, note)


def _attempt(task: tuple[Fitter, Array]) -> _Run:
    fitter, train = task
    with own_filters(record=True) as caught:
        start = time.perf_counter()
        warnings.simplefilter("always")
        try:
            outcome = fitter(train)
        except Exception as error:  # spreg raises the base class, and the row reports it
            kind = "" if type(error) is ValueError else f"{type(error).__name__}: "
            return _Run(None, np.nan, [f"{kind}{error}"])
        seconds = time.perf_counter() - start
    remarks = [
        str(warning.message)
        for warning in caught
        if issubclass(warning.category, UserWarning | RuntimeWarning)
    ]
    return _Run(outcome, seconds, remarks)


def _summarise(rows: Rows, fold_of: Array, runs: list[_Run]) -> dict[str, Any]:
    from esda import Moran

    *folds, (outcome, seconds, remarks) = runs
    if outcome is None:
        return {"note": f"Not fitted. {remarks[0]}"}
    residual = rows.y - outcome.predicted
    row = {
        "parameters": outcome.parameters,
        "n_regimes": outcome.n_regimes,
        "r2": 1 - np.mean(residual**2) / rows.y.var(),
        "seconds": seconds,
    }
    if rows.adjacency.nnz:
        w = as_w(rows.adjacency, pd.RangeIndex(len(residual)))
        row["moran_i"] = Moran(residual, w, permutations=0).I
    squares = np.full(len(residual), np.nan)
    for fold, run in enumerate(folds):
        if run.outcome is None:
            remarks.append(f"A fold failed. {run.remarks[0]}")
        else:
            held_out = fold_of == fold
            squares[held_out] = (rows.y - run.outcome.predicted)[held_out] ** 2
            remarks += run.remarks
    if np.isnan(squares).any() and all(run.outcome for run in folds):
        remarks.append("Some held-out rows have a category that their fold never saw.")
    row["cv_rmse"] = rmse = np.sqrt(squares.mean())
    row["cv_se"] = squares.std(ddof=1) / np.sqrt(len(squares)) / (2 * rmse)
    return {**row, "note": " ".join(dict.fromkeys([outcome.note, *remarks])).strip()}
