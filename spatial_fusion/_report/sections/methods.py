"""A paragraph for a paper's methods section, from what the fit shown really holds."""

from collections.abc import Iterable

import numpy as np

from ..._data.encoding import CONSTANT
from ..._data.parts.record import Composition
from ..._inference.result import SpatialResult

_PATTERNS = {
    "constant": "constant",
    "smooth": "a smooth surface",
    "regimes": "constant within estimated regimes",
    "regions": "constant within given regions",
}
# By the start of a component's name.
_LEVEL = {
    "graph field": "a conditional autoregression on the neighbour graph",
    "spatial effect": "a conditional autoregression on the neighbour graph",
    "distance field": "a Mat\u00e9rn field on the coordinates",
    "trend": "a quadratic trend",
    "broad level": "a smooth surface on the graph",
    "unit levels": "a random level for each unit",
    "groups": "a random level for each group",
    "shocks": "a spatial field for each period",
}


def paragraph(m: SpatialResult, version: str) -> str:
    parts = [part.name.partition(": ")[::2] for part in m._estimate.parts]
    kinds = {kind: [term for k, term in parts if k == kind] for kind, _ in parts}
    sentences = [
        *_data(m, version),
        *_rule(m, kinds),
        *_panel(m, kinds),
        *_noise(m, kinds),
        *_slopes(m),
    ]
    return " ".join(sentences)


def _all(phrases: Iterable[str]) -> str:
    *first, last = phrases
    return f"{', '.join(first)} and {last}" if first else last


def _data(m: SpatialResult, version: str) -> Iterable[str]:
    design, units = m._design, int(m._design.observed.sum())
    rows = f"{m.n:,} observations of " * (m.n != units)
    yield (
        f"We fitted {design.family_record.described} of {m.name_y} to "
        f"{rows}{units:,} units, with "
        f"spatial_fusion {version}."
    )
    if design.scale is not None:
        chosen = ", which scored higher than its own" * (m._model.scale == "auto")
        yield (
            f"The outcome was modelled on the {m.scale} scale{chosen}. Coefficients are "
            "average slopes in its own units, and predictions use Duan's smearing."
        )
    for whole in design.encoding.compositions:
        yield (
            f"The shares {_all(map(str, whole.parts))} entered as a log-contrast, whose "
            "coefficients sum to zero."
        )
        yield from _parts(m, whole)


def _parts(m: SpatialResult, whole: Composition) -> Iterable[str]:
    if whole.shift:
        yield (
            f"Since some were zero, each gained {whole.described_shift} before its log was "
            "taken, an amount that was estimated."
        )
    if whole.sampling is not None:
        yield (
            "Their sampling error was corrected by regression calibration, under a "
            "multinomial logistic-normal model."
        )
    if any(whole.key == c.key for c in m._estimate.shrunk):
        more = ["a line and a random walk along their order"] * whole.ordered
        more += ["a common slope in each family"] * bool(whole.families)
        yield (
            "Their slopes were shrunk under a normal prior with "
            f"{_all(['a variance for each part', *more])}."
        )


def _rule(m: SpatialResult, kinds: dict[str, list[str]]) -> Iterable[str]:
    bent = dict.fromkeys([*kinds.get("curve", []), *kinds.get("raw shares", [])])
    if "" in bent:
        yield "A shrunken quadratic allowed for curvature."
    elif bent:
        yield f"Penalised curves, the same everywhere, allowed for bends in {_all(bent)}."
    if "interactions" in kinds:
        yield "Shrunken products allowed for interactions."
    if (record := m._design.neighbours) is not None:
        added = ["the outcome (a spatial lag)"] * (m.rho is not None) + [*record.loadings]
        yield (
            f"The model included the neighbours' mean of {_all(added)}, under "
            "row-standardised weights."
        )


def _panel(m: SpatialResult, kinds: dict[str, list[str]]) -> Iterable[str]:
    if m._design.encoding.time:
        yield "Each period had its own intercept."
    if m._design.unit_effects == "fixed":
        yield (
            "Each unit's means of the columns stood in for its fixed effect."
            if "unit levels" in kinds
            else "Each unit had a fixed effect."
        )
    if "between" in kinds:
        yield (
            f"The units' means of {_all(kinds['between'])} entered with shrunken "
            "coefficients, as in Mundlak's model."
        )
    if "over time" in kinds:
        yield "Slopes could change smoothly over time, and are means over the periods."


def _noise(m: SpatialResult, kinds: dict[str, list[str]]) -> Iterable[str]:
    spatial, noise = m._model.errors == "spatial", m._estimate.noise
    if found := [text for kind, text in _LEVEL.items() if kind in kinds]:
        yield f"What the covariates leave was modelled by {_all(found)}."
    if not spatial:
        yield f"{'Otherwise, o' if found else 'O'}bservations were taken as independent."
    elif "noise" in m._estimate.theta:
        allowed = {
            "overdispersion": m.family != "gaussian",
            "unequal variance": True,
            "outliers": len(noise.widths) > 1,
            "first-order serial correlation": noise.phi != 0,
        }
        yield f"The errors allowed for {_all(k for k, holds in allowed.items() if holds)}."
    for name, value in m._family.reported.items():
        yield f"The {name} was estimated as {value:.3g}."
    if "weight" in m._estimate.theta:
        yield "Their variance followed an estimated power of the sample weight."
    if spatial:
        yield "Variances were estimated by restricted likelihood under weak priors."


def _slopes(m: SpatialResult) -> Iterable[str]:
    patterns = m.patterns.drop(CONSTANT)
    if not np.isnan(p := m.regime_test.p):
        yield (
            "Constant slopes were tested against spatial variation by a likelihood ratio, "
            f"with a null distribution from sign flips of left-out residuals (p = {p:.3f})."
        )
    if m._model.pattern != "auto":
        some = (
            "Some patterns were"
            if isinstance(m._model.pattern, dict)
            else "The pattern was"
        )
        yield f"{some} specified by us, and not selected."
    elif m.pattern != "constant":
        yield "Patterns of variation were selected by a penalised leave-one-out score."
    for kind, terms in patterns.groupby(patterns, sort=False).groups.items():
        yield f"For {_all(map(str, terms))}, the slope was {_PATTERNS[kind]}."
    if m.patterns[CONSTANT] in ("regimes", "regions"):
        yield f"The level had steps between {m.patterns[CONSTANT]}."
    if m._estimate.fine_surfaces:
        yield "A conditional autoregression gave the surfaces their local detail."
    if m.pattern == "regimes":
        whole = m._design.regimes_of
        contours = " and one for smooth borders" * (m._design.points is not None)
        contours = f", with each {whole} kept whole" if whole else contours
        yield (
            "Regimes were sought by pairwise fusion with weights that fall with graph "
            f"distance (Deng, Ma, Rey and Hu) and refined under a Potts prior{contours}; "
            "standard errors take their number as given."
        )
