"""Choosing the outcome's scale, which is part of the one rule for the whole map.

Terms that multiply have slopes that grow with the level. On the outcome's own scale that
would pass for variation over the map.
"""

from dataclasses import replace

import numpy as np

from .._data.design import Design
from .._data.options import Options
from .._data.scales import SCALES, OutcomeScale, allows
from .._search.patterns.partitions import gap_error
from .._support.typing import Array
from .analysis import Model
from .procedure import Procedure

_CHARGE = 3.0  # in score, for leaving a plainer scale: chance gains that once in 70


def on_best_scale(
    design: Design, model: Model, options: Options
) -> tuple[Design, Procedure]:
    """Compare the fit with those on other scales that look better, by score.

    The slopes are constant. If they then seem to vary, the choice is made again with
    surfaces, since a scale might have been chosen only to hide some of that variation.
    """
    y, plain = design.y[design.used], _is_plain(design)
    if model.scale not in ("auto", "identity"):
        if not plain:
            raise ValueError(
                "scale is for a continuous outcome with no offset, outcome_se or "
                "spatial_lag. Leave it out, or transform the outcome yourself."
            )
        design = replace(design, scale=OutcomeScale.of(model.scale, y))
    own = Procedure(design, model, options)
    others = [OutcomeScale.of(name, y) for name in SCALES[1:] if plain and allows(name, y)]
    if model.scale != "auto" or not model.curvature or design.flaws or not others:
        return design, own
    fits: dict[OutcomeScale | None, Procedure] = {None: own}

    def best(pattern: str, found: OutcomeScale | None) -> OutcomeScale | None:
        """A scale is fitted if it looks better than those before it, and must then lead."""
        ours, predicted = fits[found].left_out(pattern)
        rough = {s: _rough_score(y, s, predicted[design.used]) for s in (None, *others)}
        bar = rough[found]
        for scale in rough:
            if rough[scale] <= bar + _CHARGE:
                continue
            bar = rough[scale]
            if scale not in fits:
                fits[scale] = Procedure(replace(design, scale=scale), model, options, own)
            theirs = fits[scale].left_out(pattern)[0]
            error = gap_error(theirs, ours, design.observed.sum())
            if theirs.sum() - ours.sum() > max(_CHARGE, error):
                found, ours = scale, theirs
        return found

    scale = best("constant", None)
    if model.pattern != "constant" and fits[scale].seems_to_vary:
        scale = best("smooth", scale)
    return (design if scale is None else replace(design, scale=scale)), fits[scale]


def _is_plain(design: Design) -> bool:
    extras = design.offset, design.outcome_se, design.lag_at
    return design.family_record.is_linear and all(each is None for each in extras)


def _rough_score(y: Array, scale: OutcomeScale | None, predicted: Array) -> float:
    """Return the log-likelihood, were y normal on a scale about a cubic in predictions."""
    values, jacobian = (
        (y, 0.0) if scale is None else (scale(y), scale.log_jacobians(y).sum())
    )
    columns = np.vander((predicted - predicted.mean()) / (predicted.std() or 1), 4)
    left = values - columns @ np.linalg.lstsq(columns, values)[0]
    return float(jacobian - len(values) * np.log(left.std() + 1e-300))
