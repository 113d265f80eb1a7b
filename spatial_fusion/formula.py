"""``fit``: a spatial fit from a formula and a table."""

import inspect
import sys
from dataclasses import replace
from typing import Any

from ._data.formula.arguments import read_source
from ._support.checks import check_keywords
from ._support.messages import Notes
from .spatial import SpatialFusion


def fit(formula: str, data: Any, w: Any = None, **options: Any) -> SpatialFusion:
    """Fit a :class:`SpatialFusion` from a formula.

    The result keeps the geometry, so its maps and files need no argument, and it predicts
    at new places.

    Parameters
    ----------
    formula : str
        As formulaic reads it, with ``np.log(x)``, ``C(state)``, interactions and
        back-quoted names. ``shares(a, b, c)`` or ``shares("edu_*")`` is a composition,
        which varies; ``name="income"`` inside it gives it a name. ``vary(x)`` is an
        ordinary term that varies. With neither, every numeric term varies, and categories
        stay global. Every term may bend, unless it is in ``linear(x)``; ``s(x)`` is a
        global term with its curve. ``(1 | district)`` gives each group a random level,
        and ``(x | district)`` a random slope too.
        ``spillover(x)`` is the neighbours' mean of a column or a composition, and in a
        panel ``lag(x)`` is the place's own earlier value. A formula is code, and is run:
        use only your own. Column names are never run.
    data : GeoDataFrame
        A row for each unit or, with ``unit``, for each observation. A DataFrame will do if
        ``w`` is a graph, or if ``coords`` names its coordinates.
    w : W, Graph, sparse matrix, {"queen", "rook"} or int, optional
        The neighbours, a kind of contiguity, or a number of nearest neighbours. By default,
        Queen contiguity for polygons and 8 neighbours for points. A graph that is built
        here has its pieces joined, and the report says how.
    **options
        Those of :class:`SpatialFusion`, which describes each. The common ones are:

        - ``family``: ``"poisson"``, ``"binomial"``, ``"negative_binomial"``, ``"gamma"``,
          ``"beta"`` or ``"tweedie"``, for an outcome that is not continuous.
        - ``exposure``: the column of people at risk, expected counts or trials.
        - ``unit``, ``time``: the columns of a panel's places and periods.
        - ``sample_weight``, ``outcome_se``: the column of weights, or of sampling errors.
        - ``missing="drop"``: leave out the rows that lack a value.
        - ``pattern``: insist on ``"constant"``, ``"smooth"`` or ``"regimes"`` slopes.
        - ``regions``, ``regimes_of``: the regions to test, or the areas to keep whole.

        The others shape the model (``scale``, ``curvature``, ``errors``, ``groups``,
        ``offset``, ``spatial_lag``, ``slx_lags``, ``unit_effects``, ``serial``), say how to
        read the data (``coords``, which is the geometry by default, ``align``, ``links``,
        ``missing_values``, ``real_values``, ``zero_replacement``), steer the search for
        regimes (``n_regimes``, ``min_size``, ``penalty``, ``gamma``, ``scheme``,
        ``omega_scales``, ``r``, ``lam``, ``tol``, ``max_iter``), or set the run and its
        report (``seed``, ``n_jobs``, ``max_memory``, ``progress``, ``spat_diag``,
        ``latex``, ``name_w``, ``name_ds``).

    Returns
    -------
    SpatialFusion

    Examples
    --------
    >>> import spatial_fusion as sf
    >>> m = sf.fit('poverty ~ metro + shares("edu_*")', sf.datasets.load_midwest())
    >>> m.params.shape
    (437, 4)
    """
    check_keywords(
        "fit", options, set(inspect.signature(SpatialFusion).parameters) - {"x", "y"}
    )
    caller, notes = sys._getframe(1), Notes()
    scope = {**caller.f_globals, **caller.f_locals}
    arguments, source = read_source(formula, data, w, options, scope, notes)
    m = SpatialFusion(**arguments)
    notes.announce()
    labels = replace(m._labels, notes=(*notes.lines, *m._labels.notes), source=source)
    return m._with(labels=labels)
