"""The entry to both methods."""

from dataclasses import replace

import numpy as np

from .._data.options import Options
from .._search.admm.ordering import canonical_order
from .._search.admm.problem import Problem
from .._search.path.paper import search_paper
from .._search.path.records import Point, Search
from .._search.path.refined import search_refined


def find_regimes(problem: Problem, options: Options) -> Search:
    """Search in the canonical order of the units, and answer in the problem's own."""
    order = canonical_order(problem)
    method = search_paper if options.method == "paper" else search_refined
    found = method(problem.take(order), options)
    back = np.argsort(order)
    return replace(
        found,
        points=tuple(replace(point, labels=point.labels[back]) for point in found.points),
        membership=None if found.membership is None else found.membership[back],
        averaged_coefs=None if found.averaged_coefs is None else found.averaged_coefs[back],
    )


def best_partition(problem: Problem, options: Options) -> Point:
    return find_regimes(problem, options).chosen
