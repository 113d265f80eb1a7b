"""All that the report, the maps and the files say of a spatial fit, as one record."""

from __future__ import annotations

from dataclasses import dataclass

from .._inference import cautions, tables
from .._inference.effects import unknown_names
from .._inference.result import SpatialResult
from .._inputs.places import place_shapes
from .._inputs.source import Source
from . import spatial_words as words
from .spatial_summary import SpatialFindings, errors_text


@dataclass(frozen=True)
class Labels:
    """What a result keeps beyond the fit."""

    name_w: str
    name_ds: str
    spat_diag: bool
    latex: bool
    notes: tuple[str, ...]
    source: Source | None = None


def title(m: SpatialResult) -> str:
    return f"SPATIAL FUSION - {words.described(m.pattern, m._analysis).upper()}"


def remarks(m: SpatialResult) -> list[str]:
    """Notes on the pattern shown."""
    design, analysis = m._design, m._analysis
    moved = cautions.moved_from_pooled(design, analysis.baseline, m._fit)
    collinear = cautions.collinear_terms(design, m._estimate, smooth=m.pattern == "smooth")
    unknown = unknown_names(design, m._fit)
    found = words.cautions(design, moved, collinear, unknown, m.pattern, analysis)
    if m._estimate.effect_at_zero:
        found.append(
            "In this stored fit, spatial_effect is the level where the varying columns "
            "are zero. Fit again for the level at their means."
        )
    return found


def findings(m: SpatialResult, labels: Labels, notes: list[str]) -> SpatialFindings:
    design, analysis, estimate = m._design, m._analysis, m._estimate
    case = (design, analysis, m._evidence, m.pattern)
    verdict, *qualifiers = words.verdict(*case)
    spatial, expected = m._model.errors == "spatial", m._forecast.expected
    return SpatialFindings(
        model="SpatialFusion",
        title=title(m),
        name_w=labels.name_w,
        name_ds=labels.name_ds,
        design=design,
        clusters=m.clusters,
        membership=m.membership,
        params=m.params,
        params_se=m.params_se,
        regime_names=words.regime_names(m.pattern, m.regimes_set),
        coef_table=m.coef_table,
        observed=tables.unit_means(design, design.y),
        table=m.to_frame("unit"),
        shapes=place_shapes(design, labels.source),
        found=words.described(m.pattern, analysis),
        doubt=words.doubt(*case),
        verdict=verdict,
        errors=errors_text(m.pattern, spatial),
        notes=notes,
        latex=labels.latex,
        pattern=m.pattern,
        qualifiers=qualifiers,
        analysis=analysis,
        evidence=m.evidence,
        varies=m.varies,
        ratios=m.ratios,
        noise=estimate.noise,
        bends=estimate.bends,
        theta=estimate.theta,
        components=m.components,
        spatial=spatial,
        residuals=cautions.describe_residuals(
            design, analysis.baseline, estimate, expected, labels.spat_diag
        ),
        r2=m.pr2,
        row_shapes=labels.source.geometry if labels.source else None,
        logll=m.logll,
    )
