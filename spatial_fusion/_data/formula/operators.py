"""What a formula's operators would come to, read before formulaic expands them."""

import ast
from math import comb
from typing import Any, NamedTuple

MOST_CHARACTERS, MOST_TERMS, MOST_DEPTH = 50_000, 1000, 150
_MOST_PRODUCTS = 20_000  # that formulaic forms for a power, before it drops the repeats


class Operation(NamedTuple):
    """An operator whose right side is one factor, and whose left is one factor or None."""

    symbol: str
    left: str | None
    right: str


def check_length(formula: str) -> None:
    if len(formula) > MOST_CHARACTERS:
        raise ValueError(
            f"The formula has {len(formula):,} characters, and may have "
            f"{MOST_CHARACTERS:,}. Use fewer terms, or shares() with a pattern of names."
        )


def check_depth(tree: ast.AST) -> None:
    level = [tree]
    for _ in range(MOST_DEPTH):
        level = [child for node in level for child in ast.iter_child_nodes(node)]
    if level:
        raise too_deep()


def too_deep() -> ValueError:
    return ValueError(
        f"A term of the formula is more than {MOST_DEPTH} operations deep. Compute it as a "
        "column first."
    )


def too_many_terms() -> ValueError:
    return ValueError(
        f"The formula expands to more than {MOST_TERMS} terms. Use fewer, or limit a "
        "product's order, as in (a + b + c + d)**2."
    )


def operations_of(tree: Any) -> list[Operation]:
    """List the operations on single factors, and refuse a formula of too many terms."""
    nodes, counts, found = [tree], dict[int, int](), []
    for node in nodes:  # which grows: a long sum is too deep for recursion
        nodes += getattr(node, "args", ())
    for node in reversed(nodes):
        sides: Any = getattr(node, "args", ())
        count = sum(counts[id(side)] for side in sides) or 1
        if len(sides) == 2:
            left, right = (None if hasattr(side, "args") else str(side) for side in sides)
            symbol = node.operator.symbol
            count = _count(symbol, counts[id(sides[0])], counts[id(sides[1])], right or "")
            found += [Operation(symbol, left, right)] if right else []
        if count > MOST_TERMS + 2:  # with the outcome and the intercept
            raise too_many_terms()
        counts[id(node)] = count
    return found


def _count(symbol: str, left: int, right: int, written: str) -> int:
    if symbol == "**" and written.isdecimal():
        power = int(written)
        if power > MOST_DEPTH or left**power > _MOST_PRODUCTS:
            raise too_many_terms()
        return sum(comb(left, k + 1) for k in range(power))
    products = left * right
    return {":": products, "*": left + right + products, "-": left}.get(
        symbol, left + right
    )
