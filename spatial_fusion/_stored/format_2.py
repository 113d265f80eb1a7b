"""A ``SpatialFusion`` of format 2, opened as today's records with the numbers that it had.

Format 1 held only ``FusionRegimes``, whose records are still today's.
"""

from __future__ import annotations

from dataclasses import dataclass, make_dataclass
from typing import Any

import numpy as np
from scipy.special import softmax

from .._data.design import Design
from .._data.new_data import Rows
from .._inference import analysis as today
from .._inference.quantities.prediction import Forecast
from .._model.components.linear import Globals
from .._model.estimate import Estimate, Noise, Part
from .._model.families.base import FLAT
from . import format_3
from .format_2_prediction import STACKED, Predictor, Quadratic
from .schema import schema

_KEYS = {
    "analysis": """estimates scales test term_tests regions_test path from_path agreement
        unsettled stack""",
    "estimate": """membership coefs shared root unit_coefs level field local effect
        effect_se noise scores charge fitted""",
    "noise": """theta rho phi field spatial lasting curve local error widths outlying
        left_out""",
    "scales": "to_white base scale curve separated drivers",
    "drivers": "centre to_white means",
    "stack": "even weights regimes",
}
SCHEMA = schema(
    {tag: (make_dataclass(tag, keys.split()), keys) for tag, keys in _KEYS.items()}
    | {"curve": (Quadratic, "centre to_white linear size")}
)
Analysis = SCHEMA["analysis"][0]
_PARAMETERS = {
    "field": "graph field",
    "lasting": "unit levels",
    "broad": "broad level",
    "slope range": "graph surfaces' range",
}


@dataclass(eq=False, repr=False)
class Opened(today.Analysis):
    stored: Any

    def forecast(
        self,
        design: Design,
        rows: Rows,
        alone: Estimate | None,
        *,
        with_variance: bool,  # noqa: ARG002
    ) -> Forecast:
        shares = self.weights if alone is None else {alone.pattern: 1.0}
        return Predictor(design, self.stored, shares)(rows)


def opened(design: Design, old: Any) -> Opened:
    rule = tuple(filter(None, [Globals(design.q, FLAT), old.scales.curve]))
    fits = format_3.Fits(
        {name: _estimate(design, name, each, rule) for name, each in old.estimates.items()},
        _weights(design, old),
        old.scales.base,
        old.scales.separated,
        old.test,
        old.term_tests,
        old.regions_test,
        old.path,
        old.from_path,
        old.agreement,
        old.unsettled,
    )
    return Opened(**format_3.as_today(design, fits), stored=old)


def _estimate(design: Design, pattern: str, old: Any, rule: tuple[Any, ...]) -> Estimate:
    noise, theta = old.noise, old.noise.theta
    parts = {
        "field": Part("spatial effect", "level", noise.spatial, np.nan, np.nan),
        "lasting": Part("unit levels", "level", noise.lasting, np.nan, np.nan),
        "curve": Part("curve", "shared", noise.curve, np.nan, np.nan),
    }
    moves = design.encoding.to_terms / design.scaling[1][: design.p]
    moves[: design.encoding.regime_constant] = 0  # the intercept had no surface
    means = design.scaled()[0][design.used].mean(axis=0)
    return Estimate(
        membership=old.membership,
        coefs=old.coefs,
        shared=old.shared,
        root=old.root,
        unit_coefs=old.unit_coefs,
        unit_variance=np.sum((moves @ old.local[:, 1:, 1:]) * moves, axis=2),
        effect=old.effect,
        effect_se=old.effect_se,
        parts=tuple(part for name, part in parts.items() if name in theta),
        theta={_renamed(name): value for name, value in theta.items()},
        noise=Noise(
            noise.phi,
            noise.local,
            noise.error,
            noise.widths,
            noise.outlying,
            noise.left_out,
        ),
        scores=old.scores,
        charge=old.charge,
        fitted=old.fitted[0],
        predictor=None,
        rule=rule,
        effect_at_zero=pattern == "smooth" and not np.allclose(design.origin, means),
    )


def _renamed(name: str) -> str:
    surface = f"graph surface: {name.removeprefix('slope ')}"
    return _PARAMETERS.get(name, surface if name.startswith("slope ") else name)


def _weights(design: Design, old: Any) -> dict[str, float]:
    scores = {name: each.scores[design.observed] for name, each in old.estimates.items()}
    totals = {name: each.scores.sum() - each.charge for name, each in old.estimates.items()}
    best, logs = max(totals, key=totals.__getitem__), []
    for name, own in scores.items():
        error = np.sqrt(len(own) * np.var(own - scores[best], ddof=1))
        handicap = (name == "regimes") + 2 * (old.test[1] > 0.05 and name != "constant")
        logs.append((totals[name] - totals[best]) / max(error, 1) - handicap)
    weights = dict(zip(scores, softmax(logs).tolist(), strict=True))
    if (stack := old.stack) is None:
        return weights
    if "regimes" in weights:
        weights["regimes"] = min(weights["regimes"], stack.regimes)
    left = max(1 - sum(w for name, w in weights.items() if name not in STACKED), 0)
    return weights | {
        name: left * (stack.weights[name] + stack.weights.get(f"even {name}", 0))
        for name in STACKED
    }
