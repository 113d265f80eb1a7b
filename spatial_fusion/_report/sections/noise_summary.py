"""The report's sections on what the coefficients leave: components, noise and residuals."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
from scipy.special import expit

from ..._model.components.shocks import PERSISTENCE
from ..._support.messages import first_few
from ..spatial_record import SpatialFindings
from ..text import number, paragraph, share_cell, value_cell
from .summary import pairs, text_table

_CURVE_MATTERS = 0.05  # as a share of all the noise


def components(found: SpatialFindings) -> list[str]:
    table, points = found.components, found.design.points
    if len(table) < 2:
        return []
    legend = (
        "These are the parts beyond the coefficients above. Parameters are effective ones."
    )
    if points is not None:
        units = "kilometres" if points.shape[1] == 3 else "the coordinates' units"
        legend += f" A range is in {units}: at that distance, correlation has all but gone."
    lines = text_table(
        table.assign(variance=table["variance"] ** 0.5).reset_index(),
        ("S.D.", "Share", "Parameters", "Range"),
        first="Component",
        decimals=3,
        bounded=1,
    )
    return [
        "COMPONENTS",
        *(re.sub(r" nan\b", "    ", line).rstrip() for line in lines),
        *paragraph(legend),
    ]


def noise(found: SpatialFindings) -> list[str]:
    noise, theta, design, said = found.noise, found.theta, found.design, []
    rows: list[tuple[str, ...]] = []
    if "noise" in theta:
        rows.append(("Typical error S.D.", value_cell(np.nanmedian(noise.error) ** 0.5)))
    family = replace(design.outcomes, parameters=noise.parameters)
    rows += [(name.title(), value_cell(value)) for name, value in family.reported.items()]
    if noise.phi:
        rows.append(("Serial correlation", share_cell(noise.phi)))
    if PERSISTENCE in theta:
        rows.append(("Shocks' persistence", share_cell(expit(theta[PERSISTENCE]))))
    if "weight" in theta:
        rows.append(("Power of the weight", share_cell(theta["weight"])))
        said.append(
            "The error variance goes as the sample weight to the power "
            f"{-theta['weight']:.2f}; weighted least squares assumes -1, and OLS 0."
        )
    if found.spatial and "noise" in theta:
        low, high = np.quantile(noise.local[design.observed], [0.05, 0.95])
        rows.append(
            (
                "Variance by place",
                number(high / low, 12, 2),
                "Power of extremeness",
                share_cell(theta.get("extremeness", 0)),
            )
        )
        said.append(
            "Variance by place compares noisy neighbourhoods with quiet ones (95th and 5th "
            "percentiles). A positive power of extremeness means that rows with unusual "
            "predictors are noisier."
        )
    if found.components["share"].get("curve", 0) >= _CURVE_MATTERS:  # in a stored fit
        said.append(
            "The relationship curves enough to matter. Each slope is an average over the "
            "range of its column, and predictions include the curve."
        )
    said.append(design.family_record.remark)
    return ["THE NOISE", *pairs(rows), *paragraph(" ".join(said))] if rows else []


def residuals(found: SpatialFindings, *, explained: bool) -> list[str]:
    seen = found.residuals
    rows = [
        (
            "Moran's I, plain fit",
            share_cell(seen.moran_before),
            "Moran's I, this fit",
            share_cell(seen.moran_after),
        ),
        ("Skewness", share_cell(seen.skewness), "Kurtosis", share_cell(seen.kurtosis)),
        ("Within 1.96 S.D.", share_cell(seen.inside)),
    ]
    remark = (
        "The plain fit has constant slopes and no spatial effect. The other lines are of "
        "standardised left-out residuals; normal ones give 0, 3 and 0.95. No p-values are "
        "given, since the usual tests do not hold after such a fit."
    ) * explained
    if not found.spatial and seen.moran_after > 2 / np.sqrt(found.design.observed.sum()):
        remark += (
            " The residuals look autocorrelated, which the test and the standard errors "
            'do not allow for: use errors="spatial".'
        )
    chances = np.nan_to_num(found.noise.outlying)
    if len(found.noise.widths) > 1 and (count := np.sum(chances > 0.5)):
        outliers = found.design.row_ids[np.argsort(-chances, kind="stable")][:count]
        remark += f" Outliers count for less in the fit: {first_few(outliers)}."
    return [
        "RESIDUAL DIAGNOSTICS",
        *pairs(rows[int(np.isnan(seen.moran_before)) :]),
        *paragraph(remark.strip()),
    ]
