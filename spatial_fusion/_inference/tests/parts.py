"""Whether each part of a composition, or each family of parts, has a slope that varies."""

from dataclasses import replace

import numpy as np
from scipy.linalg import orth

from ..._model import assembly
from ..._model.components.base import Component
from ..._model.components.graph_field import FineSurface
from ..._model.components.steps import Steps
from ..._model.components.surfaces import Term, TermSurface
from ..._model.fit import Fit
from ..._model.held import optimise_noise
from ..._search.patterns.candidate import Candidate
from ..._search.patterns.regimes import with_slopes
from ..._support.typing import Array
from .records import RegimeTest
from .slopes import ENOUGH, SurfacesTest, part_directions


def part_tests(chosen: Candidate, term: Term, seed: int) -> dict[str, RegimeTest]:
    """Test each beside the chosen pattern, in which the other parts still vary.

    The p-values are adjusted for the number of parts, by the largest statistic in each
    flip. ``term`` has all the composition's columns.
    """
    sample, found = chosen.fit.sample, dict[str, RegimeTest]()
    (own,) = (each for each in sample.terms if each.name == term.name)
    free = orth(own.to_white) * (term.name in chosen.patterns)
    directions = part_directions(sample, term.name)
    inside = {name: c for name, c in directions.items() if np.sum((c @ free) ** 2) > 0.5}
    if len(inside) < len(directions):
        found = SurfacesTest(chosen.whole, [term], seed, only_parts=True).of_parts()
    for name, direction in inside.items():
        null = _without(_in_steps(chosen.fit), term.name, direction)
        null = optimise_noise(null, chosen.coefs, enough=ENOUGH)
        found[name] = SurfacesTest(null, [term], seed, only_parts=True).of_parts()[name]
    return {name: found[name] for name in directions}


def _in_steps(fit: Fit) -> Fit:
    """Return the fit with any regimes of all terms as steps about one set of slopes."""
    sample, whole = fit.sample, next(each for each in fit.partitions if not each.varies)
    if whole.membership.shape[1] == 1:
        return fit
    one = assembly.slopes(sample, np.ones((sample.n, 1)), sample.baseline.variance)
    steps = assembly.steps(sample, [t.name for t in sample.terms], whole.membership)
    others = (each for each in fit.components if each is not whole)
    return with_slopes(fit.using((one, *others)), steps)


def _without(fit: Fit, term: str, direction: Array) -> Fit:
    """Return the fit in which the slopes no longer vary in this direction."""
    rest = np.eye(len(direction)) - np.outer(direction, direction)

    def restricted(each: Component) -> Component:
        if isinstance(each, Steps):
            return replace(each, to_white=rest @ each.to_white)
        assert isinstance(each, TermSurface | FineSurface)
        own = replace(each.term, to_white=rest @ each.term.to_white)
        return replace(each, term=own)  # type: ignore[type-var]

    return fit.using(
        tuple(restricted(c) if term in c.varies else c for c in fit.components)
    )
