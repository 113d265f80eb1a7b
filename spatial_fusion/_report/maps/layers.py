"""What a map shows, on paper or on the web: each unit's colour, a key and a title."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap, to_hex
from scipy import stats

from ..._support.messages import first_few
from ..._support.typing import Array
from ..findings import Findings
from ..text import figure
from .classes import Classifier
from .colours import OTHER, regime_colours

_MOST_KEYS = 60
_FALSE_DISCOVERIES = 0.05


@dataclass(frozen=True)
class Layer:
    colours: Array
    key: list[tuple[str, str]]
    title: str
    names: Sequence[str] = ()  # of the regimes within the borders, to write on the map
    borders: Array | None = None  # labels, between which lines are drawn
    marks: Array | None = None  # the units that get a symbol
    mark: str = ""  # what the symbols say, or what holds of all units
    symbol: str = "."
    ruled: Sequence[str] = ()  # the colours of one sign, which grey would not tell apart


def colours_of(cmap: Any, count: int) -> list[str]:
    """As in geopandas: a list or a qualitative map in order, and any other evenly."""
    if cmap is None:
        return regime_colours(count)
    cmap = _colour_map(cmap)
    if isinstance(cmap, ListedColormap) and (count == cmap.N or count <= cmap.N <= 20):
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


def regimes(
    labels: Array,
    names: Sequence[str],
    title: str,
    cmap: Any = None,
    facts: Sequence[str] = (),
) -> Layer:
    """``facts`` follow the names in the key."""
    sizes = np.bincount(labels)
    colours = colours_of(cmap, len(sizes))
    names = [*names, *(f"Regime {k}" for k in range(len(names), len(sizes)))]
    key = [
        (colours[k], f"{names[k]}{facts[k] if facts else ''} (n = {sizes[k]:,})")
        for k in np.flatnonzero(sizes).tolist()
    ]
    if len(key) > _MOST_KEYS:
        key[_MOST_KEYS:] = [("#FFFFFF", f"and {len(key) - _MOST_KEYS:,} more")]
    layer = Layer(np.array(colours)[labels], key, title)
    if not 1 < len(sizes) <= _MOST_KEYS:
        return layer
    short = [name.removeprefix("Regime ") for name in names]
    return replace(layer, names=short, borders=labels)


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


def exceedance(values: Array, title: str, cmap: Any) -> Layer:
    layer = probabilities(values, title, cmap or "RdBu_r", (0, 0.05, 0.2, 0.8, 0.95, 1))
    shades = [colour for colour, _ in layer.key]
    return layer if cmap else _with_rules(layer, shades[:2], shades[3:5])


def _with_rules(layer: Layer, *sides: Sequence[str]) -> Layer:
    """Draw lines over the side of the centre that has fewer units."""
    return replace(
        layer, ruled=min(sides, key=lambda own: np.isin(layer.colours, own).sum())
    )


def _unknown(where: Array, text: str) -> list[tuple[str, str]]:
    return [(OTHER, f"{text} (n = {where.sum():,})")] * bool(where.any())


def about_zero(values: Array, cmap: Any) -> list[str]:
    """Return diverging colours by rank, so that values of one sign use all its shades."""
    above = stats.rankdata(values) - np.sum(values <= 0) - 0.5
    places = 0.04 * np.sign(above) + 0.44 * above / (np.abs(above).max(initial=0) + 0.5)
    return [to_hex(_colour_map(cmap)(0.5 + place)) for place in places]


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
    classes[known] = classify(values[known], centre if signed else -np.inf)
    count, key, below = classes.max() + 1, [], 0
    if signed:
        middles = np.array([values[classes == k].mean() - centre for k in range(count)])
        shades = about_zero(middles, cmap or "RdBu_r")
        below = int(np.sum(middles <= 0)) if cmap is None else 0
    else:
        scale = _colour_map(cmap or "viridis")
        shades = [to_hex(scale(place)) for place in np.linspace(0.05, 0.95, count)]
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
    colours, key = np.array([*shades, OTHER])[classes], key + _unknown(~known, unknown)
    return _with_rules(Layer(colours, key, title), shades[:below], shades[below:])


def rates(
    values: Array, classify: Classifier, title: str, cmap: Any, counts: bool
) -> Layer:
    """Counts over expected counts are centred on 1, and small rates are per so many."""
    typical = np.nanmedian(values)
    if counts and 0.5 < typical < 2:
        return numbers(values, classify, title, cmap, signed=True, centre=1.0)
    per = next((each for each in (1, 100, 1000) if typical * each >= 1), 100_000)
    title += f", per {per:,}" * (per > 1)
    return numbers(per * values, classify, title, cmap, signed=False)


def coefficients(
    found: Findings, term: str, classify: Classifier, cmap: Any = None
) -> Layer:
    """Return a slope's map, which says where it is distinct from zero."""
    values, errors = found.params[term].to_numpy(), found.params_se[term].to_numpy()
    title = found.titled(f"{found.design.name_y}: slope of {term}", term)
    layer = numbers(
        values, classify, title, cmap, signed=True, unknown="Cannot be estimated"
    )
    if not (labels := found.labels_of(term)).any():
        return marked(layer, discoveries(values, errors))
    # A regime is distinct as one; the membership map shows the rest.
    row = found.clusters * found.params.shape[1] + found.params.columns.get_loc(term)
    clear = discoveries(values, found.coef_table["std_err"].to_numpy()[row])
    key = _by_regime(found, term, layer)
    return replace(marked(layer, clear), key=key, borders=labels)


def marked(layer: Layer, clear: Array) -> Layer:
    """Put a dot where a value is distinct from zero or, if most are, a cross where not."""
    if clear.all() or not clear.any():
        return replace(
            layer, mark=f"{'All are' if clear.all() else 'None is'} distinct from 0"
        )
    if clear.mean() > 0.5:
        text = f"Not distinct from 0 (n = {np.sum(~clear):,})"
        return replace(layer, marks=~clear, mark=text, symbol="x")
    return replace(layer, marks=clear, mark=f"Distinct from 0 (n = {clear.sum():,})")


def _by_regime(found: Findings, term: str, layer: Layer) -> list[tuple[str, str]]:
    """A line for each regime or, where they are many, each class with its regimes."""
    labels, values, key = found.labels_of(term), found.params[term].to_numpy(), []
    if labels.max() < 12:
        for k in np.unique(labels):
            unit = np.flatnonzero(labels == k)[0]
            key.append(
                (
                    values[unit],
                    layer.colours[unit],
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


def discoveries(values: Array, errors: Array) -> Array:
    """Return which values are distinct from zero, by Benjamini and Hochberg's rule."""
    with np.errstate(divide="ignore", invalid="ignore"):  # no error, no claim
        p = np.nan_to_num(2 * stats.norm.sf(np.abs(values / errors)), nan=1.0)
    # A regime is one test, however many units it has.
    _, first, test = np.unique(values, return_index=True, return_inverse=True)
    return (stats.false_discovery_control(p[first]) <= _FALSE_DISCOVERIES)[test]
