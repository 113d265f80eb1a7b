"""One pattern fitted again, with no tests: for another outcome, or under other options."""

from __future__ import annotations

from dataclasses import replace

from .._inputs.design import Design
from .._inputs.options import Options
from .._inputs.patterns import PATTERNS
from .._model import assembly
from .._model.components.steps import Steps
from .._model.estimate import Estimate
from .._model.even import with_surfaces
from .._model.fit import Fit
from .._model.held import settle_and_prune
from .._regimes.records import Point
from .._select.chooser import Chooser
from .._select.mixes import Mix
from .analysis import Model
from .kept import estimate_of
from .procedure import analyse


def refit(
    design: Design, model: Model, options: Options, key: str, like: Estimate
) -> Estimate | None:
    """The same patterns for another outcome, unless a partition does not survive."""
    if key in PATTERNS:
        return analyse(design, model, options, only=key).estimates.get(key)
    constant = settle_and_prune(model.start(design))
    return _by_term(constant, like, Chooser(options, lambda: None))


def _by_term(constant: Fit, like: Estimate, chooser: Chooser) -> Estimate | None:
    """The patterns of ``like`` for another outcome, with any partitions sought anew."""
    sample, patterns = constant.sample, like.slope_patterns
    assert like.predictor is not None
    terms = [term for term in sample.terms if patterns[term.name] != "constant"]
    kept = (c for c in constant.components if c.role != "level" or c.name in like.theta)
    smooth = with_surfaces(constant.using(tuple(kept)), assembly.surfaces(sample, terms))
    mix: Mix | None = Mix.of(smooth, {})
    for each in reversed(like.predictor.components):
        if isinstance(each, Steps) and mix is not None:
            mix = chooser.again(mix, each, like.partitions[each.terms[0]][sample.order])
    return None if mix is None else estimate_of(mix, mix.whole)


def best_partition(design: Design, model: Model, options: Options) -> Point:
    """The regimes candidate, as a point of its path."""
    analysis = analyse(design, model, options, only="regimes")
    if "regimes" not in analysis.estimates or not analysis.path.points:
        raise ValueError(f"No partition survives at r={options.r[0]:g}. Try other values.")
    found = analysis.estimates["regimes"]
    return replace(
        analysis.path.chosen,
        labels=found.labels,
        coefs=found.coefs,
        criterion=-2 * found.score,
    )
