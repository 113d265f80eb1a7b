"""The usual models' slopes beside ours, and why they differ where they do."""

import numpy as np
import pandas as pd

from ..._inference.result import SpatialResult
from ..._inference.tests.variation import TWO_SIDED
from ..text import figure
from .rule_words import listed

NAMES = {
    "ols": "OLS",
    "glm": "GLM",
    "spatial_error": "Spatial error",
    "spatial_lag": "Spatial lag",
    "within": "Two-way FE",
    "first_differences": "Differences",
    "between": "Between",
    "ours": "This fit",
}


def why_apart(m: SpatialResult, table: pd.DataFrame) -> str:
    """Explain each slope of OLS or the GLM that lies outside our interval.

    ``table`` is ``baselines``. A panel's comparison is in its verdict.
    """
    plain, ours = table.iloc[:, 0], table["ours"]
    apart = (plain - ours).abs() > TWO_SIDED * table["ours_se"]
    if "within" in table or not len(table):
        return ""
    peer = "OLS" if "ols" in table else "the GLM"
    if not apart.any():
        return f"The slopes of {peer} lie within this fit's 95% intervals."
    between = table.get("spatial_error", table.get("spatial_lag", ours))
    by_space = (between - plain) / (ours - plain) >= 0.5
    allowed = f"ours allows for {listed(_allowed(m))}"
    reasons, said = np.where(by_space, _by_space(table) or allowed, allowed), []
    for reason in dict.fromkeys(reasons[apart]):
        own = apart & (reasons == reason)
        pairs = [
            f"{figure(plain[name])} for {name!r} (ours is {figure(ours[name])})"
            for name in table.index[own]
        ]
        said.append(
            f"{peer[0].upper()}{peer[1:]} gives {listed(pairs)}, mainly since {reason}."
        )
    return " ".join(said)


def _by_space(table: pd.DataFrame) -> str:
    if "spatial_lag" in table:
        return "it leaves out the neighbours' outcomes"
    if "spatial_error" in table:
        return (
            "it also compares distant places, which differ in other ways, while a spatial "
            "model mostly compares nearby ones"
        )
    return ""


def _allowed(m: SpatialResult) -> list[str]:
    design, spatial = m._design, m._model.errors == "spatial"
    names = {part.name.partition(":")[0] for part in m._estimate.parts}
    found = {
        "slopes that vary over the map": m.pattern != "constant",
        "the outcome's scale": design.scale is not None,
        "curves": bool(m._estimate.bends),
        "weights": design.weighted or design.outcome_se is not None,
        "groups": "groups" in names,
        "shrinkage among many parts": any(
            each.is_many for each in design.encoding.compositions
        ),
        "a spatial effect": spatial,
        "unequal variance": spatial,
    }
    return [text for text, holds in found.items() if holds] or ["its other terms"]
