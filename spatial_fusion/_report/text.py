"""Names and numbers as text that is safe in each output."""

import sys
import textwrap
import unicodedata

import numpy as np

WIDTH = 84
_LATEX = str.maketrans(
    {
        **{symbol: "\\" + symbol for symbol in "&%$#_{}"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)


class Printable(str):
    """Text that ``print`` can always write: what the console lacks becomes an escape."""

    __slots__ = ()

    def __str__(self) -> str:
        encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
        return self.encode(encoding, "backslashreplace").decode(encoding)


def one_line(name: str) -> str:
    return "".join(" " if unicodedata.category(char) == "Cc" else char for char in name)


def latex(name: str) -> str:
    text = one_line(name).translate(_LATEX)
    # The command that ends the row above would take these for its own arguments.
    return "{}" * text.lstrip().startswith(("[", "*")) + text


def columns_of(text: str) -> int:
    """The terminal columns that ``text`` takes."""
    return sum(
        0
        if unicodedata.combining(char)
        else 1 + (unicodedata.east_asian_width(char) in "WF")
        for char in text
    )


def right(text: str, width: int) -> str:
    return " " * max(width - columns_of(text), 0) + text


def number(value: float, width: int, decimals: int, *, bounded: bool = False) -> str:
    """Fixed point as in spreg, unless that would overflow or round the digits away.

    A ``bounded`` value, such as a probability, may round to zero.
    """
    text = f"{value:.{decimals}f}"
    tiny = not bounded and 0 < abs(value) < 10.0 ** (2 - decimals)
    if np.isfinite(value) and (tiny or len(text) > width):
        text = f"{value:.3e}"
    return text.rjust(width)


def paragraph(text: str, bullet: str = "") -> list[str]:
    return textwrap.wrap(
        one_line(text),
        WIDTH,
        initial_indent=bullet,
        subsequent_indent=" " * len(bullet),
        break_on_hyphens=False,
    )


def figure(value: float, digits: int = 3, most_decimals: int = 300) -> str:
    """A few significant digits, with separators and never an exponent."""
    if not np.isfinite(value) or value == 0:
        return "0" if value == 0 else "n/a"
    decimals = min(digits - 1 - int(np.floor(np.log10(abs(value)))), most_decimals)
    return f"{round(value, decimals):,.{max(decimals, 0)}f}"


def value_cell(x: float, decimals: int = 4) -> str:
    return number(x, 12, decimals)


def share_cell(x: float) -> str:
    return number(x, 12, 3, bounded=True)
