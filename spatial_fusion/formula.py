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
        Those of :class:`SpatialFusion`. ``sample_weight``, ``exposure``, ``offset``,
        ``outcome_se``, ``unit``, ``time``, ``regions`` and ``regimes_of`` take a column's
        name, ``groups`` one or several, and ``coords`` two. By default
        ``coords`` is the geometry.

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
