"""Gathering all that is said of a spatial fit into its record."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from .._data.encoding import CONSTANT
from .._data.geography.places import place_shapes
from .._data.source import Source
from .._inference.over_time import terms_of_rows
from .._inference.quantities import cautions, tables
from .._inference.quantities.effects import unknown_names
from .._inference.result import SpatialResult
from .._inference.tests.variation import LEVEL
from .sections import (
    effect_words,
    methods,
    panel_words,
    part_words,
    term_words,
    usual_words,
)
from .sections import spatial_words as words
from .sections.spatial_summary import errors_text
from .spatial_record import SpatialFindings


@dataclass(frozen=True)
class Labels:
    """What a result keeps beyond the fit."""

    name_w: str
    name_ds: str
    spat_diag: bool
    latex: bool
    notes: tuple[str, ...]
    source: Source | None = None
    version: str = "0.2.0"  # that made the fit. Later ones store it


def title(m: SpatialResult) -> str:
    if term_words.is_mixed(m._estimate):
        return "SPATIAL FUSION - A PATTERN FOR EACH TERM"
    return f"SPATIAL FUSION - {words.described(m._estimate).upper()}"


def remarks(m: SpatialResult) -> list[str]:
    """Notes on the pattern shown."""
    design, analysis = m._design, m._analysis
    collinear = cautions.collinear_terms(design, m._estimate, smooth=m.pattern == "smooth")
    powers = effect_words.powers(m)  # which are collinear by their nature
    collinear = {term: share for term, share in collinear.items() if term not in powers}
    unknown = unknown_names(design, m._fit)
    found = words.cautions(collinear, unknown, m._estimate, analysis)
    if m._estimate.effect_at_zero:
        found.append(
            "In this stored fit, spatial_effect is the level where the varying columns "
            "are zero. Fit again for the level at their means."
        )
    return found


def _level(m: SpatialResult) -> pd.Series:
    intercepts = m._estimate.coefs[m.clusters, 0] * m._design.encoding.regime_constant
    level = m.spatial_effect + intercepts
    return level - level.mean()


def _by_term(m: SpatialResult) -> pd.DataFrame:
    """A line for each slope and for the level, over the units fitted."""
    design, rows = m._design, {}
    for term, kind in m.patterns.items():
        if term == CONSTANT:
            p, columns, sure = m.level_test.p, {"(the level)": _level(m)}, ""
        else:
            p, columns = m.varies["p"][term], m.params[design.encoding.shown_as(term)]
            sure = term_words.sureness(m._analysis, m._evidence, m._estimate, term)
        count = f"{m.term_clusters[term].max() + 1} " * (kind in ("regimes", "regions"))
        for name, values in columns.items():
            low, high = values[design.observed].quantile([0.05, 0.95])
            rows[name] = count + kind, low, high, p, sure
            if name in m._unnamed_parts:
                rows[name] = "no evidence", low, high, m._part_patterns["p"][name], ""
    names = ["pattern", "low", "high", "p", "kind"]
    return pd.DataFrame(list(rows.values()), list(rows), names)


def findings(
    m: SpatialResult,
    labels: Labels,
    notes: list[str],
    baselines: Callable[[], pd.DataFrame],
) -> SpatialFindings:
    design, analysis, estimate = m._design, m._analysis, m._estimate
    case = (design, analysis, m._evidence, m._estimate)
    verdict, *qualifiers = words.verdict(*case, m.jumps)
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
        tabulate=lambda: m.to_frame("unit"),
        shapes=place_shapes(design, labels.source),
        found=words.described(estimate),
        doubt=words.doubt(*case),
        doubts={
            name: words.doubt(*case, term)
            for term in m.patterns.index
            for name in [
                term,
                *([] if term == CONSTANT else design.encoding.shown_as(term)),
            ]
        },
        verdict=verdict,
        errors=errors_text(m.pattern, spatial),
        notes=notes,
        latex=labels.latex,
        pattern=m.pattern,
        patterns=m.patterns,
        groups=[
            terms
            for *_, terms in term_words.groups(estimate)
            if terms[0] in estimate.partitions
        ],
        partitions=estimate.partitions,
        level=_level(m).to_numpy(),
        by_term=_by_term(m),
        jumps=m.jumps,
        unnamed_parts=m._unnamed_parts,
        shifts=m._shifts,
        powers=effect_words.powers(m),
        as_scored=estimate is analysis.candidate(m.pattern),
        qualifiers=[*part_words.varying_parts(m), *qualifiers, *panel_words.paragraphs(m)],
        analysis=analysis,
        evidence=m._evidence.table,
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
        data_columns=labels.source.columns if labels.source else (),
        logll=m.logll,
        beside_usual=panel_words.beside_usual(m),
        time_test=m.time_test,
        time_paths=m.time_paths,
        changing=[
            name
            for name, term in terms_of_rows(design, estimate).items()
            if term in analysis.time_tests and analysis.time_tests[term].p <= LEVEL
        ],
        impacts=None if m.impacts is None or m.impacts.empty else m.impacts,
        methods=methods.paragraph(m, labels.version),
        tell_effects=lambda: effect_words.effects(m),
        tell_local=lambda columns: effect_words.local_effects(m, columns),
        tell_usual=lambda: (baselines(), usual_words.why_apart(m, baselines())),
    )
