"""Fitting each model to each fold, and tabulating the errors."""

import inspect
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data.build import build_design
from .._data.design import Design
from .._data.formula.arguments import read_source
from .._data.geography.geometry import absent, centroids
from .._data.geography.graph import as_w
from .._data.geography.layout import shapes_of
from .._data.options import METHODS, Options
from .._data.source import read_table
from .._data.specification import Specification
from .._fusion.verdict import is_weak
from .._inference.analysis import Model
from .._inference.quantities.tables import unit_means
from .._model.families.counts import Counts
from .._support.checks import check_choice, check_flag, from_arguments
from .._support.messages import Notes, first_few
from .._support.running import own_filters, spread_with_bar
from .._support.typing import Array
from ..exceptions import SpatialFusionWarning
from ..model import FusionRegimes
from ..spatial import SpatialFusion
from . import _local, _peers
from ._folds import assign_folds, read_labels
from ._rows import Outcome, Rows

PEERS: dict[str, Callable[[Rows, Array], Outcome]] = {
    "OLS": _peers.ols,
    "GLM": _peers.pooled_glm,
    "GM_Error": _peers.spatial_error,
    "ML_Error": partial(_peers.spatial_error, likelihood=True),
    "OLS_Regimes": _peers.given_regimes,
    "Skater": _peers.skater,
    "GWR": _local.gwr,
    "MGWR": _local.multiscale_gwr,
    "GPBoost": _local.gaussian_process,
    "Trees": _local.boosted_trees,
}
_SPATIAL = "SpatialFusion"
_MODELS = (_SPATIAL, *METHODS, *PEERS)
_WITH_ARRAYS = (*METHODS, "OLS", "GM_Error", "OLS_Regimes", "Skater", "GWR")
_WITH_FORMULA = (_SPATIAL, "refined", "OLS", "ML_Error", "GWR")
_WITH_COUNTS = (_SPATIAL, "GLM", "GWR")
_FOR_COUNTS = (*_WITH_COUNTS, "Trees")
_FOR_PANELS = (_SPATIAL, "OLS", "GLM", "OLS_Regimes", "GWR", "GPBoost", "Trees")
# Their time grows with n squared, and beyond these sizes a comparison takes hours.
_MOST_UNITS = {"paper": 600, "Skater": 5000, "ML_Error": 5000, "GWR": 10_000}
_COLUMNS = ["parameters", "n_regimes", "r2", "moran_i", "seconds", "cv_rmse", "cv_se"]

Fitter = Callable[[Array], Outcome]


class _Run(NamedTuple):
    outcome: Outcome | None
    seconds: float
    remarks: list[str]


def compare(
    y: Any,
    x: Any = None,
    w: Any = None,
    *,
    data: Any = None,
    composition: Any = None,
    geometry: Any = None,
    regions: Any = None,
    models: Sequence[str] | None = None,
    folds: Any = 5,
    blocked: bool = False,
    seed: int = 0,
    n_jobs: int = 1,
    progress: bool | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Compare our models with others by their error on held-out units.

    All models get the same rows, log-contrast coordinates and folds, and each chooses its
    regimes or bandwidth again inside every fold. Held-out units stay on the map. There are
    no information criteria, because the models count their parameters differently.

    Parameters
    ----------
    y, x, w, composition
        As in :class:`FusionRegimes`. Or ``y`` is a formula and ``x`` its data, as in
        :func:`fit`, and then the geometry and the default graph come from the data.
    data : GeoDataFrame, optional
        A formula's data, by name.
    geometry : GeoDataFrame or GeoSeries, optional
        The units' shapes, whose centroids GWR, MGWR, GPBoost and the trees need.
    regions : Series or array_like, optional
        Your own region for each unit, for ``spreg.OLS_Regimes`` and ``SpatialFusion``.
    models : list of str, optional
        Some of "SpatialFusion", "refined", "paper", "OLS", "GLM", "GM_Error", "ML_Error",
        "OLS_Regimes", "Skater", "GWR", "MGWR", "GPBoost" and "Trees", which are boosted
        and see the coordinates. With arrays the default is both methods of
        ``FusionRegimes``, "OLS", "GM_Error", "OLS_Regimes", "Skater" and "GWR"; with a
        formula, "SpatialFusion", "refined", "OLS", "ML_Error" and "GWR"; for counts,
        "SpatialFusion", "GLM" and "GWR"; for a panel, "SpatialFusion" and the pooled fit. A
        default model that would take hours is skipped, with a note.
    folds : int, Series or array_like, default 5
        The number of random folds, or a fold label for each unit. A unit's rows are held
        out together.
    blocked : bool, default False
        Make each fold one compact part of the map, to measure prediction in a new region.
    seed : int, default 0
        For the folds and our fits.
    n_jobs : int, default 1
        joblib workers. Only ``seconds`` depends on it.
    progress : bool, optional
        Show a progress bar; by default, on long interactive runs.
    **options
        Passed to our models, such as ``constant_regi``, ``missing``, ``family``,
        ``exposure``, ``unit`` and ``time``.
        ``OLS_Regimes`` varies the same terms; Skater and GWR vary all. Only our methods
        use ``sample_weight``, and every measure is unweighted. The peers get any
        spillovers, but only ``SpatialFusion`` a spatial lag.

    Returns
    -------
    DataFrame
        A row for each model. ``parameters`` counts coefficients (for GWR, their effective
        number) and not the choice of regimes, so ``r2`` flatters the models that search.
        ``moran_i`` is that of the residuals, and ``seconds`` is for one fit to all rows.
        Judge by ``cv_rmse``, the held-out error, whose rough standard error is ``cv_se``.
        For counts, judge by ``cv_deviance``, the mean over rows; ``cv_se`` is then its
        error, and ``r2`` the share of deviance explained.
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
    accepted = set(inspect.signature(SpatialFusion).parameters)
    if unknown := sorted(set(options) - accepted):
        raise TypeError(
            f"compare does not take {first_few(unknown)}. Choose methods with models=, and "
            "see SpatialFusion for the other options."
        )
    check_flag("blocked", blocked)
    notes, formula = Notes(), isinstance(y, str) and "~" in y
    given = {
        "y": y,
        "x": x,
        "w": w,
        "composition": composition,
        "regions": regions,
        **options,
    }
    if formula:
        data, caller = x if data is None else data, sys._getframe(1)
        named = {
            "regions": regions,
            **options,
            **({} if composition is None else {"composition": composition}),
        }
        given = read_source(
            y, data, w, named, {**caller.f_globals, **caller.f_locals}, notes
        )[0]
        table, shapes = read_table(data)
        shapes = (
            given["coords"]
            if shapes is None and hasattr(given["coords"], "crs")
            else shapes
        )
        geometry = shapes if geometry is None else geometry
        folds = table[folds] if isinstance(folds, str) and folds in table else folds
    given["seed"] = seed
    from_arguments(Options, {**given, "n_jobs": n_jobs, "progress": progress})
    from_arguments(Model, given)
    spec = from_arguments(Specification, {**given, "regions": None})
    design = build_design(
        given["y"], given["x"], given["w"], spec, notes, options.get("max_memory")
    )
    names = _model_names(models, design, formula)
    rows = _peer_rows(design, geometry, given["regions"])
    if geometry is not None and given.get("coords") is None:
        given["coords"] = shapes_of(geometry, design, "geometry", "the data").set_axis(
            design.places
        )
    fold_of = assign_folds(design, folds, seed, blocked, rows.points)
    notes.announce()

    refusals = {name: _refusal(name, design, models is not None) for name in names}
    fitters: dict[str, Fitter] = {
        name: partial(PEERS[name], rows)
        if name in PEERS
        else partial(_ours, design, given, name)
        for name in names
        if not refusals[name]
    }
    # The fit to all rows is the one timed, so it comes last, after any compilation.
    trains = [fold_of != fold for fold in range(fold_of.max() + 2)]
    plans = {name: trains[-1:] if name == "MGWR" else trains for name in fitters}
    tasks = [(fitters[name], train) for name, plan in plans.items() for train in plan]
    runs = iter(spread_with_bar(_attempt, tasks, n_jobs, "Comparing", progress))
    found = {
        name: _summarise(design, rows, fold_of, [next(runs) for _ in plans[name]])
        if name in fitters
        else {"note": refusals[name]}
        for name in names
    }
    for name, row in found.items():
        if design.weighted and name in PEERS and "r2" in row:
            row["note"] = f"Fitted without sample_weight. {row['note']}".strip()
    columns = _COLUMNS if rows.counts is None else [*_COLUMNS[:-1], "cv_deviance", "cv_se"]
    frame = pd.DataFrame(list(found.values()), names, [*columns, "note"])
    return frame.astype(dict.fromkeys(columns, float)).rename_axis("model")


def _has_counts(design: Design) -> bool:
    return issubclass(design.family_record, Counts)


def _model_names(models: Any, design: Design, formula: bool) -> list[str]:
    if models is None and design.owner is not None:
        return [_SPATIAL, "GLM" if _has_counts(design) else "OLS"]
    if models is None:
        return list(
            _WITH_COUNTS
            if _has_counts(design)
            else _WITH_FORMULA
            if formula
            else _WITH_ARRAYS
        )
    names = [models] if isinstance(models, str) else models
    for name in list(names) or [None]:
        check_choice("models", name, _MODELS)
    return list(dict.fromkeys(names))


def _refusal(name: str, design: Design, named: bool) -> str:
    """Why a model is not run, if it is not."""
    if _has_counts(design) and name not in _FOR_COUNTS:
        return "Not fitted. It is not run on counts."
    if design.owner is not None and name not in _FOR_PANELS:
        return "Not fitted. It takes one row for each unit."
    sized = not _has_counts(design) and (design.sizes[design.used] != 1).any()
    if (design.offset is not None or sized) and name != _SPATIAL:
        return "Not fitted. It is not run with this offset or exposure."
    if design.neighbours is not None and name in METHODS:
        return "Not fitted. It has no spillovers and no spatial lag."
    if not named and design.n > _MOST_UNITS.get(name, np.inf):
        return f"Skipped as too slow for {design.n:,} units. Name it in models."
    return ""


def _peer_rows(design: Design, geometry: Any, regions: Any) -> Rows:
    used, points = design.used, None
    if geometry is not None:
        shapes = shapes_of(geometry, design, "geometry", "the data")
        drawn, points = ~absent(shapes), np.full((len(shapes), 2), np.nan)
        points[drawn] = centroids(shapes[drawn])
        points = points[design.units[used]]
    # The peers have their own intercept, and centring would change a model that shares it.
    # The neighbours' outcomes would include those that are held out.
    lag = [] if design.lag_at is None else [design.p + design.lag_at]
    columns = np.delete(
        np.hstack(design.scaled())[used], [design.constant_at, *lag], axis=1
    )
    many, observed = design.encoding.regime_constant, design.observed
    return Rows(
        design.y[used],
        columns,
        [k < design.p - many for k in range(columns.shape[1])],
        many,
        design.adjacency[observed][:, observed],
        None if regions is None else read_labels(design, regions, "regions"),
        points,
        outcomes if isinstance(outcomes := design.outcomes, Counts) else None,
    )


def _ours(design: Design, given: dict[str, Any], name: str, train: Array) -> Outcome:
    y = design.y.copy()
    y[np.flatnonzero(design.used)[~train]] = np.nan
    # The index lets w match by id, also where y was the only argument that had one.
    settings = {
        **given,
        "y": pd.Series(y, design.index),
        "missing": "drop",
        "progress": False,
    }
    with warnings.catch_warnings():
        # compare has announced those about the input, and the note gives the others.
        warnings.simplefilter("ignore", SpatialFusionWarning)
        if name == _SPATIAL:
            spatial = SpatialFusion(**settings)
            note = f"Pattern: {spatial.pattern}, p = {spatial.regime_test.p:.3f}."
            return Outcome(
                spatial.predict().to_numpy()[design.used], np.nan, spatial.nr, note
            )
        own = inspect.signature(FusionRegimes).parameters
        m = FusionRegimes(**{k: v for k, v in settings.items() if k in own}, method=name)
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


def _summarise(
    design: Design, rows: Rows, fold_of: Array, runs: list[_Run]
) -> dict[str, Any]:
    *folds, (outcome, seconds, remarks) = runs
    if outcome is None:
        return {"note": f"Not fitted. {remarks[0]}"}
    row = {
        "parameters": outcome.parameters,
        "n_regimes": outcome.n_regimes,
        "seconds": seconds,
        **_goodness(design, rows, outcome.predicted),
    }
    held_out = np.full(len(rows.y), np.nan)
    for fold, run in enumerate(folds):
        if run.outcome is None:
            remarks.append(f"A fold failed. {run.remarks[0]}")
        else:
            held_out[fold_of == fold] = run.outcome.predicted[fold_of == fold]
            remarks += run.remarks
    if folds and np.isnan(held_out).any() and all(run.outcome for run in folds):
        remarks.append("Some held-out rows have a category that their fold never saw.")
    losses = (rows.y - held_out) ** 2
    row["cv_rmse"], slope = np.sqrt(losses.mean()), 2 * np.sqrt(losses.mean())
    if rows.counts is not None:
        losses, slope = rows.counts.deviances(held_out), 1.0
        row["cv_deviance"] = losses.mean()
    # A unit's rows are one piece of evidence.
    sums = np.bincount(design.units[design.used], losses - losses.mean(), len(design.ids))[
        design.observed
    ]
    row["cv_se"] = sums.std(ddof=1) * np.sqrt(len(sums)) / len(losses) / slope
    return {**row, "note": " ".join(dict.fromkeys([outcome.note, *remarks])).strip()}


def _goodness(design: Design, rows: Rows, predicted: Array) -> dict[str, float]:
    from esda import Moran

    residual, counts = rows.y - predicted, rows.counts
    found = {"r2": 1 - np.mean(residual**2) / rows.y.var()}
    if counts is not None:
        overall = counts.exposure * counts.y.sum() / counts.exposure.sum()
        found["r2"] = (
            1 - counts.deviances(predicted).sum() / counts.deviances(overall).sum()
        )
        residual = np.sign(residual) * np.sqrt(counts.deviances(predicted).clip(0))
    if rows.adjacency.nnz:
        by_row = np.full(design.n, np.nan)
        by_row[design.used] = residual
        means = unit_means(design, by_row)[design.observed]
        found["moran_i"] = Moran(
            means, as_w(rows.adjacency, pd.RangeIndex(len(means))), permutations=0
        ).I
    return found
