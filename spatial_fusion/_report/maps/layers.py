"""What a map shows, on paper or on the web: each unit's colour, a key and a title."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap, to_hex, to_rgb
from scipy import stats

from ..._support.messages import first_few
from ..._support.typing import Array
from ..findings import Findings
from ..text import figure
from .classes import Classifier
from .colours import OTHER, regime_colours

_MOST_KEYS = 60
_FADE, _FADED_TO = 0.82, np.array([0.88, 0.88, 0.88])
_FALSE_DISCOVERIES = 0.05


@dataclass(frozen=True)
class Layer:
    colours: Array
    key: list[tuple[str, str]]
    title: str
    labels: Array | None = None  # regimes, if so many that they are numbered on the map
    borders: Array | None = None  # labels, between which lines are drawn


def colours_of(cmap: Any, count: int) -> list[str]:
    """As in geopandas: a list or a qualitative map in order, and any other evenly."""
    if cmap is None:
        return regime_colours(count)
    cmap = _colour_map(cmap)
    if isinstance(cmap, ListedColormap) and count <= cmap.N <= 20:
        return [to_hex(cmap(k)) for k in range(count)]
    return [to_hex(colour) for colour in cmap(np.linspace(0, 1, count))]


def _colour_map(cmap: Any) -> Any:
    if isinstance(cmap, str):
        if cmap not in colormaps:
            raise ValueError(
                f"cmap must name one of matplotlib's colour maps; got {cmap!r}."
            )
        return colormaps[cmap]
    return ListedColormap(cmap) if isinstance(cmap, list | tuple) else cmap


def regimes(labels: Array, names: Sequence[str], title: str, cmap: Any = None) -> Layer:
    sizes = np.bincount(labels)
    colours = colours_of(cmap, len(sizes))
    key = [
        (colours[k], f"{names[k] if k < len(names) else f'Regime {k}'} (n = {sizes[k]:,})")
        for k in np.flatnonzero(sizes).tolist()
    ]
    if len(key) > _MOST_KEYS:
        key[_MOST_KEYS:] = [("#FFFFFF", f"and {len(key) - _MOST_KEYS:,} more")]
    return Layer(
        np.array(colours)[labels],
        key,
        title,
        labels if 12 < len(sizes) <= _MOST_KEYS else None,
        labels if 1 < len(sizes) <= _MOST_KEYS else None,
    )


def probabilities(
    values: Array,
    title: str,
    cmap: Any = None,
    edges: Sequence[float] = (0, 0.5, 0.7, 0.9, 0.99, 1),
) -> Layer:
    classes = np.where(np.isnan(values), -1, np.digitize(values, edges[1:-1]))
    shades = [
        to_hex(c)
        for c in _colour_map(cmap or "cividis_r")(np.linspace(0.05, 0.92, len(edges) - 1))
    ]
    key = [
        (shade, f"{edges[k]:g} to {edges[k + 1]:g} (n = {np.sum(classes == k):,})")
        for k, shade in enumerate(shades)
    ]
    return Layer(
        np.array([*shades, OTHER])[classes], key + _unknown(classes < 0, "No value"), title
    )


def _unknown(where: Array, text: str) -> list[tuple[str, str]]:
    return [(OTHER, f"{text} (n = {where.sum():,})")] * bool(where.any())


def numbers(
    values: Array,
    classify: Classifier,
    title: str,
    cmap: Any = None,
    *,
    signed: bool,
    unknown: str = "No value",
    centre: float = 0.0,
) -> Layer:
    """If ``signed``, colours are symmetric about ``centre``, and none is white."""
    known, classes = np.isfinite(values), np.full(len(values), -1)
    classes[known] = classify(values[known], centre)
    scale, count = (
        _colour_map(cmap or ("RdBu_r" if signed else "viridis")),
        classes.max() + 1,
    )
    middles = np.array([values[classes == k].mean() - centre for k in range(count)])
    places = np.linspace(0.05, 0.95, count)
    if signed:
        places = (
            0.5
            + np.sign(middles) * 0.1
            + 0.35 * middles / (np.abs(middles).max(initial=0) or 1)
        )
    shades, key = [to_hex(scale(place)) for place in places], []
    # A bound beside zero needs no more decimals than the map's typical value.
    typical = np.abs(values[known & (values != 0)])
    decimals = 2 - int(np.floor(np.log10(np.median(typical)))) if count > 1 else 15
    for k in reversed(range(count)):
        members = values[classes == k]
        low, high = (
            figure(round(end, decimals), 3, decimals)
            for end in (members.min(), members.max())
        )
        key.append(
            (
                shades[k],
                f"{low if low == high else f'{low} to {high}'} (n = {len(members):,})",
            )
        )
    return Layer(
        np.array([*shades, OTHER])[classes], key + _unknown(~known, unknown), title
    )


def coefficients(
    found: Findings, term: str, classify: Classifier, cmap: Any = None
) -> Layer:
    """What cannot be told from zero is faded, at a false discovery rate of 5%."""
    values, errors = found.params[term].to_numpy(), found.params_se[term].to_numpy()
    if stepped := found.labels_of(
        term
    ).any():  # a regime fades as one; the membership map shows the rest
        column = found.params.columns.get_loc(term)
        errors = found.coef_table["std_err"].to_numpy()[
            found.clusters * found.params.shape[1] + column
        ]
    title = found.titled(term, term)
    layer = numbers(
        values, classify, title, cmap, signed=True, unknown="Cannot be estimated"
    )
    unclear = np.isfinite(values) & ~_discoveries(values, errors)
    faded = _faded(layer, unclear, "0")
    if not stepped:
        return faded
    key = _by_regime(found, term, layer, faded.colours) + faded.key[len(layer.key) :]
    return replace(faded, key=key, borders=found.labels_of(term))


def surface(found: Findings, term: str, classify: Classifier, cmap: Any = None) -> Layer:
    """Coloured about the map's mean, and faded where its 95% interval holds that."""
    values, errors = found.params[term].to_numpy(), found.params_se[term].to_numpy()
    mean = float(values[found.design.observed].mean())
    title = found.titled(f"Slope of {term}, about its mean of {figure(mean)}", term)
    layer = numbers(values, classify, title, cmap, signed=True, centre=mean)
    clear = np.abs(values - mean) > stats.norm.isf(_FALSE_DISCOVERIES / 2) * errors
    return _faded(layer, ~clear, "the mean")


def _faded(layer: Layer, unclear: Array, what: str) -> Layer:
    shades, shade_of = np.unique(layer.colours, return_inverse=True)
    faded = np.array(
        [to_hex(_FADE * _FADED_TO + (1 - _FADE) * np.array(to_rgb(c))) for c in shades]
    )
    note = (
        to_hex(tuple(_FADED_TO)),
        f"Faded: not distinct from {what} (n = {unclear.sum():,})",
    )
    return replace(
        layer,
        colours=np.where(unclear, faded[shade_of], layer.colours),
        key=layer.key + [note] * bool(unclear.any()),
    )


def _by_regime(
    found: Findings, term: str, layer: Layer, colours: Array
) -> list[tuple[str, str]]:
    """A line for each regime or, where they are many, each class with its regimes."""
    labels, values, key = found.labels_of(term), found.params[term].to_numpy(), []
    if labels.max() < 12:
        for k in np.unique(labels):
            unit = np.flatnonzero(labels == k)[0]
            key.append(
                (
                    values[unit],
                    colours[unit],
                    f"{found.names_of(term)[k]}: {figure(values[unit])} (n = "
                    f"{np.sum(labels == k):,})",
                )
            )
        return [
            (colour, text)
            for _, colour, text in sorted(
                key, key=lambda row: -np.nan_to_num(row[0], nan=-np.inf)
            )
        ]
    return [
        (
            colour,
            f"{text.partition(' (n')[0]}: regimes "
            f"{first_few(np.unique(labels[layer.colours == colour]), 6)}",
        )
        for colour, text in layer.key
    ]


def _discoveries(values: Array, errors: Array) -> Array:
    """Benjamini and Hochberg's rule."""
    with np.errstate(divide="ignore", invalid="ignore"):  # no error, no claim
        p = np.nan_to_num(2 * stats.norm.sf(np.abs(values / errors)), nan=1.0)
    # A regime is one test, however many units it has.
    _, first, test = np.unique(values, return_index=True, return_inverse=True)
    return (stats.false_discovery_control(p[first]) <= _FALSE_DISCOVERIES)[test]
