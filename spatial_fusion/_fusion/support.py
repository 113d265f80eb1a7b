"""Whether regimes that were found under plain errors outlast ordinary noise.

Autocorrelation, unequal variances and overstated weights all make a search draw regimes.
"""

from dataclasses import replace

import numpy as np

from .._data.design import Design
from .._data.options import Options
from .._inference.analysis import Model
from .._inference.budget import require_fit_memory
from .._inference.tests.records import RegimeTest
from .._model import assembly
from .._model.optimiser import optimise
from .._search.admm.problem import Problem
from .._search.path.paper import one_regime_point
from .._search.path.records import Search
from .._search.patterns.search import RegimeSearch
from .._support.messages import Notes

_BEYOND_DOUBT = 0.01  # a p of the test for constant slopes at which nothing more is asked


def supported(
    design: Design,
    problem: Problem,
    search: Search,
    test: RegimeTest,
    options: Options,
    notes: Notes,
) -> Search:
    """Return the search, with one regime chosen if noise explains its several as well."""
    count = search.chosen.n_regimes
    by_default = options.method == "refined" and not (options.n_regimes or options.lam)
    if not by_default or count == 1 or test.p <= _BEYOND_DOUBT:
        return search
    require_fit_memory(design.adjacency, design.p, design.q, design.n, options, False)
    if _beat_the_noise(design, search, options):
        return search
    notes.add(
        f"The search drew {count} regimes, but autocorrelated or unequal errors explain "
        f"the data as well, so one is returned. Pass n_regimes={count} to insist."
    )
    one = replace(one_regime_point(problem), criterion=np.nan)
    return Search((*search.points, one), len(search.points))


def _beat_the_noise(design: Design, search: Search, options: Options) -> bool:
    """Score them against constant slopes, both with ``SpatialFusion``'s model of noise."""
    constant = optimise(Model(curvature=False).start(design))
    sample, to_beat = constant.sample, constant.unit_scores().sum()
    one = assembly.slopes(sample, np.ones((sample.n, 1)), sample.family.regime_variance)
    refined = RegimeSearch(sample, one, options, lambda: None)
    refined.collect(constant, [search.chosen.labels[sample.order]], with_path=False)
    return bool(refined.found) and refined.best.score > to_beat
