"""Sentences that both models' reports use."""

from ..._support.messages import first_few


def withheld(flaws: tuple[str, ...]) -> str:
    return (
        f"No conclusion can be drawn about the slopes: {' and '.join(flaws)}, so the test "
        "does not hold. Do not report these results; the notes say what to do."
    )


def undetermined(names: list[str]) -> str:
    return (
        f"The data do not determine {first_few(names, 8)}, whose regimes are too small or "
        "too uniform, as when a column is constant in one. They are NaN in the tables, "
        "and betas holds a stand-in. Make the column global, or raise min_size."
    )
