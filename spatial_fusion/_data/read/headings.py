"""A table's heading, which may take two rows."""

import re

_NUMBER = re.compile(r"[-−+($€£\s]*\d[\d.,\s'’]*([eE][+-]?\d+)?[-)%$€£\s]*")


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def two_rows(upper: list[str], lower: list[str], body: list[list[str]]) -> list[str] | None:
    """The columns' names, if ``upper`` has titles that span names in ``lower``.

    A name stands alone unless it is a number or is repeated. Then it follows its title.
    """
    if sum(map(bool, upper)) < 2 or len(upper) != len(lower):
        return None
    first = next(k for k, cell in enumerate(upper) if cell)
    spanned = [k for k in range(first, len(upper)) if lower[k] and not upper[k]]
    numeric = any(k < len(row) and is_number(row[k]) for k in spanned for row in body[:20])
    if not numeric or (any(map(is_number, lower)) and lower[first]):
        return None
    if all(lower[k] for k, cell in enumerate(upper) if cell) and len(set(lower)) == len(
        lower
    ):
        return lower
    names, title = [], ""
    for above, name in zip(upper, lower, strict=True):
        title = above or title
        alone = lower.count(name) == 1 and not is_number(name)
        names.append(name if name and alone else f"{title}_{name}" if name else above)
    return names
