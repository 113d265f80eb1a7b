"""One colour for each regime, the same in every picture."""

# Okabe and Ito's palette, then colours from Paul Tol's muted one: both are made for
# colour-blind readers.
_PALETTE = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#CC79A7",
    "#56B4E9",
    "#D55E00",
    "#F0E442",
    "#332288",
    "#882255",
    "#999933",
    "#88CCCC",
    "#663300",
)
OTHER = "#BBBBBB"
DISTINCT = len(_PALETTE)


def regime_colours(count: int) -> list[str]:
    """Regimes beyond the palette share grey: a repeated colour would read as one regime."""
    return [_PALETTE[k] if k < DISTINCT else OTHER for k in range(count)]


def legend_entries(sizes: list[int]) -> list[tuple[str, str]]:
    """The colour and label of each regime that has units."""
    entries = [
        (colour, f"Regime {k} (n = {size:,})")
        for k, (colour, size) in enumerate(zip(_PALETTE, sizes, strict=False))
        if size
    ]
    if rest := [size for size in sizes[DISTINCT:] if size]:
        entries.append((OTHER, f"{len(rest)} more (n = {sum(rest):,})"))
    return entries
