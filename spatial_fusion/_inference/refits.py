"""One pattern fitted again, with no tests: for another outcome, or under other options."""

from __future__ import annotations

from dataclasses import replace

from .._data.design import Design
from .._data.options import Options
from .._model import assembly
from .._model.components.steps import Steps
from .._model.estimate import Estimate
from .._model.even import with_surfaces
from .._model.held import optimise_and_prune
from .._search.path.records import Point
from .._search.patterns.candidate import Candidate
from .._search.patterns.chooser import Chooser
from .analysis import Model
from .procedure import Procedure


def refit(
    design: Design, model: Model, options: Options, like: Estimate
) -> Estimate | None:
    """Fit the patterns of ``like``, seeking its partitions anew. None if one is lost."""
    if not like.partitions and (like.pattern != "smooth" or like.predictor is None):
        return getattr(Procedure(design, model, options), like.pattern)
    assert like.predictor is not None
    constant = optimise_and_prune(model.start(design))
    constant = replace(constant, sample=constant.sample.focused(like.focus))
    sample, chooser = constant.sample, Chooser(options, lambda: None)
    terms = [term for term in sample.terms if like.patterns[term.name] != "constant"]
    kept = (c for c in constant.components if c.role != "level" or c.name in like.theta)
    fine = (replace(each, graph=sample.graph) for each in like.fine_surfaces)
    surfaces = (*assembly.surfaces(sample, terms), *fine)
    smooth = with_surfaces(constant.using(tuple(kept)), surfaces)
    found: Candidate | None = Candidate.of(smooth)
    for each in reversed(like.predictor.components):
        if isinstance(each, Steps) and found is not None:
            found = chooser.again(found, each, like.partitions[each.terms[0]][sample.order])
    return found.estimate() if found else None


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
