"""One pattern fitted again, with no tests: for other outcomes, or under other options."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._data.design import Design
from .._data.options import Options
from .._model import assembly
from .._model.cells import cells
from .._model.components.steps import Steps
from .._model.estimate import Estimate, cell_coefs, skew
from .._model.even import with_surfaces
from .._model.fit import Fit
from .._model.held import optimise_and_prune, optimise_from_afar, optimise_noise
from .._model.sample import with_outcomes
from .._search.path.records import Point
from .._search.patterns.candidate import Candidate
from .._search.patterns.chooser import Chooser
from .._search.patterns.members import search_for
from .._search.patterns.regimes import with_regions
from .._support.typing import Array
from .analysis import Model
from .procedure import Procedure
from .tests.slopes import ENOUGH


class Refitted(NamedTuple):
    """As in an ``Estimate``."""

    labels: Array
    coefs: Array
    shared: Array
    unit_coefs: Array


class Refits:
    """Fits the patterns of ``like`` to other outcomes, and seeks its partitions anew.

    Each fit starts from the real outcome's variances, and shares its bases and orderings.
    """

    def __init__(self, design: Design, model: Model, like: Estimate) -> None:
        self._model, self._like = model, like
        self._first = self._smooth(design)

    def _smooth(self, design: Design) -> Fit:
        """Return the fit in which each term that is to vary has its surfaces."""
        like, constant = self._like, optimise_and_prune(self._model.start(design))
        sample = constant.sample.focused(like.focus)
        parts = constant.components
        if like.predictor is not None:  # its user may have insisted on a flat level
            parts = tuple(c for c in parts if c.role != "level" or c.name in like.theta)
        constant = replace(constant, sample=sample).using(parts)
        terms = (t for t in sample.terms if like.patterns[t.name] in ("smooth", "regimes"))
        fine = (replace(each, graph=sample.graph) for each in like.fine_surfaces)
        return with_surfaces(constant, (*assembly.surfaces(sample, terms), *fine)).light()

    def _start(self, design: Design) -> Fit:
        if design.lag_at is not None:  # the neighbours' outcomes are among its columns
            return self._smooth(design)
        first = self._first
        start = Fit.start(with_outcomes(first.sample, design), first.components)
        return replace(start, theta=first.theta, kept=dict(first.kept))

    def __call__(self, design: Design, options: Options) -> Refitted | None:
        """Return None if a partition is lost."""
        like, fit = self._like, self._start(design)
        parts = like.predictor.components if like.predictor else ()
        steps, sample = (
            [each for each in reversed(parts) if isinstance(each, Steps)],
            fit.sample,
        )
        if steps or like.pattern == "regimes":  # the search fits the noise again
            fit = optimise_noise(fit, fit.coefs(), enough=10 * ENOUGH)
        elif like.pattern == "regions":
            assert design.regions is not None
            fit = with_regions(
                fit, np.eye(len(design.region_names))[design.regions[sample.order]]
            )
        else:
            fit = optimise_from_afar(fit)
        if steps:
            found, chooser = Candidate.of(fit), Chooser(options, lambda: None)
            for each in steps:
                membership = like.partitions[each.terms[0]][sample.order]
                if (again := chooser.again(found, each, membership)) is None:
                    return None
                found = again
            fit = found.whole
        elif like.pattern == "regimes":
            one = assembly.all_terms(sample, np.ones((sample.n, 1)))
            whole = search_for(sample, one, options, lambda: None).run(fit).candidate
            if whole is None:
                return None
            fit = whole.whole
        return _refitted(fit)


def _refitted(fit: Fit) -> Refitted:
    sample, (membership, loadings) = fit.sample, cells(fit)
    (base, scale, _), back, shift = sample.baseline, np.argsort(sample.order), skew(fit)[0]
    coefs, shared = cell_coefs(fit, loadings, shift)
    by_unit = base[: sample.p] + scale * fit.unit_coefs(fit.coefs())
    by_unit[:, 0] += shift * sample.design.encoding.regime_constant
    return Refitted(membership.argmax(axis=1)[back], coefs, shared, by_unit[back])


def best_partition(design: Design, model: Model, options: Options) -> Point:
    """Return the regimes candidate, as a point of its path."""
    procedure = Procedure(design, model, options)
    if (found := procedure.regimes) is None or not procedure.path.points:
        raise ValueError(f"No partition survives at r={options.r[0]:g}. Try other values.")
    return replace(
        procedure.path.chosen,
        labels=found.labels,
        coefs=found.coefs,
        criterion=-2 * found.score,
    )
