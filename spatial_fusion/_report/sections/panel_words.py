"""What a panel's slopes compare, and what the neighbours add."""

import numpy as np
import pandas as pd

from ..._data.related import dynamic_terms
from ..._inference.quantities.cautions import serial_residuals
from ..._inference.quantities.slopes import map_means, mean_slopes
from ..._inference.result import SpatialResult
from ..._inference.tests.variation import LEVEL, TWO_SIDED
from ..._support.messages import first_few
from ..text import figure
from .rule_words import listed, named

# For advice that nobody asked for, and that is given for many fits.
_CALLED_FOR = 0.01
_AT_STAKE = 0.5  # a spillover's size over the term's own, at which to fit again
_PERSISTS = 0.2  # the correlation at which a mean has half as much variance again
# Rho is poorly determined once its interval leaves the multiplier open by this factor.
_LOOSE_MULTIPLIER = 2.0


def paragraphs(m: SpatialResult) -> list[str]:
    said = [
        " ".join(filter(None, [_compares(m), *_differences(m), _persistence(m)])),
        _changes(m),
        _lag(m),
        _left_out(m),
    ]
    return list(filter(None, said))


def _compares(m: SpatialResult) -> str:
    design = m._design
    if design.unit_effects == "fixed":
        if m._model.errors == "spatial" and dynamic_terms(design):
            return (
                "Each place is compared only with itself. Its first outcome and its means "
                "stand in for its fixed effect, which would bias a lagged outcome."
            )
        if not design.family_record.frees_levels(spatial=m._model.errors == "spatial"):
            return (
                "Each place is compared only with itself. Its own means of the columns "
                "stand in for its fixed effect, which would inflate a logit's slopes."
            )
        return "Each place is compared only with itself, by fixed effects."
    if m.within_between is None:
        return ""
    found = (
        "The slopes come from changes within places, and from differences between places "
        "as far as the two agree."
        if any(part.name.startswith("between: ") for part in m._estimate.parts)
        else "The slopes mix changes within places with differences between them."
    )
    table = m.within_between
    if len(still := table.index[table["within"].isna()]):
        found += f" For {first_few(still)} there are only the differences."
    if len(apart := table.index[table["p"] <= LEVEL / max(table["p"].count(), 1)]):
        both = [
            f"for {name!r} the slope is {figure(row['within'])} within places, and "
            f"{figure(row['between'])} between them"
            for name, row in table.loc[apart].iterrows()
        ]
        found += (
            f" The two disagree: {listed(both, '; ')}. The first is of a place's own "
            "changes, and the second of lasting differences, which other things may cause."
        )
    return found


def beside_usual(m: SpatialResult) -> pd.DataFrame | None:
    """Our slopes, as means over the map, and ``within_between``."""
    if m.within_between is None:
        return None
    return mean_slopes(m._design, m._estimate).join(m.within_between)


def _differences(m: SpatialResult) -> list[str]:
    """Where the usual estimate lies outside our interval, with the largest step to it."""
    table, found = beside_usual(m), m._analysis.comparison
    if table is None or found is None:
        return []
    way = np.array([table["estimate"], found.constant, found.only_within, table["within"]])
    reasons = (
        "ours is the mean of slopes that vary over the map",
        'ours also compares places, which unit_effects="fixed" would stop',
        _weighting(m),
    )
    causes = np.nan_to_num(np.diff(way, axis=0) * np.sign(way[-1] - way[0])).argmax(axis=0)
    differs, said = np.abs(way[0] - way[-1]) > TWO_SIDED * table["std_err"], []
    for k, reason in enumerate(reasons):
        pairs = [
            f"{figure(row['within'])} for {name!r} (ours is {figure(row['estimate'])})"
            for name, row in table[differs & (causes == k)].iterrows()
        ]
        if pairs:
            said.append(
                f"Two-way fixed effects give {listed(pairs)}, mainly since {reason}."
            )
    return said


def _weighting(m: SpatialResult) -> str:
    estimate = m._estimate
    names = {part.name.partition(":")[0] for part in estimate.parts}
    allowed = {
        f"errors that persist (serial correlation {estimate.noise.phi:.2f}), which makes "
        "changes from one period to the next count most": estimate.noise.phi > 0,
        "shocks that neighbours share": "shocks" in names,
        "slopes that change over time": any(
            p <= LEVEL for _, p in m._analysis.time_tests.values()
        ),
        "curves": bool(estimate.bends),
        "unequal variance": m._model.errors == "spatial",
        "groups": "groups" in names,
    }
    found = [text for text, holds in allowed.items() if holds] or ["curves"]
    return f"ours allows for {listed(found, '; ')}"


def _persistence(m: SpatialResult) -> str:
    if m._design.serial and m._model.errors == "spatial":
        return ""
    if not (found := serial_residuals(m._design, m._estimate)) > _PERSISTS:
        return ""
    return (
        f"A place's errors persist between periods (correlation {found:.2f}), which this "
        "fit does not allow for, so its standard errors and p-values are too small. Use "
        'serial=True and errors="spatial".'
    )


def _changes(m: SpatialResult) -> str:
    if m.time_test is None or m.time_test["p"].isna().all():
        return ""
    p = m.time_test["p"]
    if p.min() > LEVEL:
        return f"No slope clearly changes over time (p = {p.min():.3f})."
    return (
        f"Over time, the slope changes for {first_few(p.index[p <= LEVEL], 8)} "
        f"(p = {p.min():.3f}). Coefficients are means over the periods; plot_effects() "
        "shows the paths."
    )


def _lag(m: SpatialResult) -> str:
    if m.rho is None or m._design.lag_at is None:
        return ""
    error = m._fit.global_std_err()[m._design.lag_at]
    low, high = m.rho - TWO_SIDED * error, min(m.rho + TWO_SIDED * error, 1)
    found = (
        f"Outcomes spread to neighbours with rho = {m.rho:.2f} (95% interval {low:.2f} to "
        f"{high:.2f}), so read the impacts, and not the coefficients alone."
    )
    if low < 0 < high:
        found = (
            f"There is no clear evidence of a spatial lag: rho = {m.rho:.2f} (95% interval "
            f"{low:.2f} to {high:.2f})."
        )
    if 1 - low > _LOOSE_MULTIPLIER * (1 - high):
        found += (
            " Rho is poorly determined, since a lag is hard to tell from a spatial effect: "
            "the total impacts are open by a factor of two or more."
        )
    if m._model.errors != "spatial":
        found += (
            " With independent errors, rho also takes in whatever else neighbours share."
        )
    return found


def _left_out(m: SpatialResult) -> str:
    design, said = m._design, []
    columns = np.hstack(design.scaled())[design.used]
    slopes = map_means(design, m._estimate) @ np.append(
        m._estimate.coefs, m._estimate.shared
    )
    for term, (p, size) in m._analysis.spillovers.items():
        at = design.slope_columns()[term]
        own = np.std(columns[:, at] @ slopes[at])
        if p <= _CALLED_FOR and size >= _AT_STAKE * own:
            said.append(
                f"{figure(size, 2)} for {named(term)}, against {figure(own, 2)} for a "
                "place's own"
            )
    if not said:
        return ""
    plain = design.family_record.is_linear and design.scale is None
    moved = "the outcome" if plain else "the outcome, on the model's scale,"
    remedy = "Try spillover() on each such column, or slx_lags=1"
    if m.rho is None and m._design.family_record.is_linear:
        remedy += ", or spatial_lag=True if outcomes spread"
    return (
        "The neighbours' values matter too, and the model leaves them out, so slopes may "
        f"be biased. One standard deviation in the neighbours moves {moved} by "
        f"{listed(said, '; ')}. {remedy}."
    )
