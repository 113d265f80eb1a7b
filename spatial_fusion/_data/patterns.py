"""Reading the patterns that a user insists on."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from .._support.checks import check_choice
from .._support.messages import first_few
from .design import Design
from .encoding import CONSTANT
from .terms import term_names

PATTERNS = ("constant", "smooth", "regimes", "regions")


def read_pattern(given: Any, argument: str = "pattern") -> str | dict[str, str]:
    if not isinstance(given, Mapping | pd.Series):
        check_choice(argument, given, ("auto", *PATTERNS))
        return str(given)
    for term, pattern in given.items():
        check_choice(f"{argument}[{term!r}]", pattern, ("auto", *PATTERNS))
    return {
        str(term): str(kind) for term, kind in given.items() if kind != "auto"
    } or "auto"


def given_patterns(design: Design, given: dict[str, str], spatial: bool) -> dict[str, str]:
    """By the terms' own names."""
    names, found = term_names(design.encoding) | {CONSTANT: CONSTANT}, dict[str, str]()
    allowed = [*design.encoding.term_spans, CONSTANT]
    for name, pattern in given.items():
        if names.get(name) not in allowed:
            remedy = "Write it in vary(), or add it to cols2regi. " * (name in names)
            raise ValueError(
                f"pattern names {name!r}, which is no varying term. {remedy}Choose from: "
                f"{first_few(allowed, 20)}."
            )
        if found.setdefault(names[name], pattern) != pattern:
            raise ValueError(
                f"pattern gives {names[name]!r} two patterns. A composition is one term, "
                "so name it once."
            )
    if "regions" in found.values() and design.regions is None:
        raise ValueError('The pattern "regions" needs regions, a label for each unit.')
    if not spatial and found.get(CONSTANT, "constant") != "constant":
        raise ValueError(
            f'A pattern for {CONSTANT!r}, the level, needs errors="spatial". Leave it out.'
        )
    return found
