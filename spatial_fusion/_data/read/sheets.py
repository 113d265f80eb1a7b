"""Finding the table in a CSV or Excel file, as people save them."""

import csv
import difflib
import io
import re
import unicodedata
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import charset_normalizer
import clevercsv
import numpy as np
import pandas as pd

from ..._support.checks import check_choice
from ..._support.messages import Notes, first_few
from ..._support.running import own_filters
from .headings import two_rows
from .labels import key_of

# Among all encodings, a few accents are too little to tell Western from Central European.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
_SAMPLE = 60  # lines, from which the separator is found

Lines = list[tuple[int, list[str]]]


class Sheet(NamedTuple):
    """A table as text, by line number. A workbook has no ``separator``."""

    cells: pd.DataFrame
    separator: str | None


class Number(str):
    """The text of a cell that a workbook holds as a number: its point is decimal."""

    __slots__ = ()


def read_cells(
    path: Path,
    key: str | None = None,
    *,
    encoding: str | None = None,
    sheet: str | None = None,
    is_wanted: Callable[[str], bool] = bool,
    notes: Notes | None = None,
) -> Sheet:
    """Read the table whose heading row holds ``key``, in any case.

    Of a workbook's sheets, it is the one with most of the columns that are wanted.
    """
    raw, notes, separator = path.read_bytes(), notes or Notes(), None
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        readings = _workbook_lines(path, sheet)
    else:
        separator, lines = _text_lines(_decode(raw, path, encoding, notes), path)
        readings = {"": lines}
    seen: list[str] = []
    found = {name: t for name, lines in readings.items() if (t := _split(lines, key, seen))}
    if not found:
        raise _no_heading(path, key, seen)
    counts = {name: sum(map(is_wanted, heading)) for name, (heading, _) in found.items()}
    name, *others = (name for name in found if counts[name] == max(counts.values()))
    if others:
        raise ValueError(
            f"The sheets {first_few([name, *others])} of {path.name} each hold such a "
            "table. Choose one with --sheet."
        )
    if len(found) > 1:
        notes.add(f"The sheet {name!r} of {path.name} was read, since it has the columns.")
    heading, body = found[name]
    # A source or a remark under the table is words in one cell.
    while body and re.fullmatch(
        r"\D\S* .*", "\n".join(body[max(body)]).rstrip("\n" * (separator is None))
    ):
        notes.add(f"Line {max(body)} of {path.name} was taken for a remark.")
        del body[max(body)]
    if not body:
        raise ValueError(f"{path} has headings but no rows. Get the table again.")
    return Sheet(_table(heading, body, path), separator)


def _no_heading(path: Path, key: str | None, seen: list[str]) -> ValueError:
    hint = "Save the table as CSV, with commas, semicolons or tabs between the columns."
    if close := difflib.get_close_matches(key or "", seen, 1):
        hint = f"Did you mean {close[0]!r}?"
    elif seen:
        hint = f"It has: {first_few(seen, 8)}."
    return ValueError(
        f"{path} has no heading row{f' with a {key!r} column' if key else ''}. {hint}"
    )


def _split(
    lines: Lines, key: str | None, seen: list[str]
) -> tuple[list[str], dict[int, list[str]]] | None:
    """The heading, and the rows under it. ``seen`` gets a heading that lacks the key."""
    lines = [(number, row) for number, row in lines if any(row)]
    rows = [row for _, row in lines]
    # A heading may leave a few cells blank, as over an index; a title leaves most.
    usual = max(0.7 * np.median([sum(map(bool, row)) for row in rows] or [0]), 2)
    for top, row in enumerate(rows):
        both = (
            two_rows(row, rows[top + 1], rows[top + 2 : top + 22])
            if rows[top + 1 : top + 2]
            else None
        )
        heading = both or row
        width = sum(map(bool, heading))
        if width > 1 and (
            key.lower() in map(str.lower, heading) if key else width >= usual
        ):
            return heading, dict(lines[top + 1 + bool(both) :])
        if not seen and width >= usual:
            seen += heading
    return None


def _decode(raw: bytes, path: Path, given: str | None, notes: Notes) -> str:
    if given is not None:
        try:
            return raw.decode(given).removeprefix("\ufeff")
        except (LookupError, UnicodeDecodeError) as error:
            raise ValueError(f"{path} cannot be read as {given}: {error}.") from error
    found = charset_normalizer.from_bytes(raw, threshold=1, cp_isolation=_ENCODINGS)
    # Text that is valid UTF-8 is UTF-8, however unlike a language a table may look.
    best = next(
        (each for each in found if "utf_8" in each.could_be_from_charset), found.best()
    )
    if best is None:
        raise ValueError(
            f"{path} is not text in UTF-8, UTF-16 or Windows-1252. Name its encoding with "
            "--encoding, or save it again as UTF-8."
        )
    if best.encoding == "cp1252":
        notes.add(
            f"{path.name} is not UTF-8, and was read as Windows-1252. If letters look "
            "wrong, pass --encoding."
        )
    return str(best)


def _text_lines(text: str, path: Path) -> tuple[str, Lines]:
    """The separator, and each line's cells."""
    text = text.rstrip("\x1a")  # how DOS ended a file
    sample = "\n".join(text.replace("\0", "").splitlines()[:_SAMPLE])
    dialect = clevercsv.Detector().detect(sample, delimiters=list(",;\t|"))
    separator = getattr(dialect, "delimiter", "") or ","
    reader = csv.reader(
        io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True
    )
    try:
        lines = [(reader.line_num, [c.rstrip("\0").strip() for c in row]) for row in reader]
    except csv.Error as error:
        raise ValueError(f"{path} is not valid CSV: {error}. Save it again.") from error
    return separator, lines


def _workbook_lines(path: Path, sheet: str | None) -> dict[str, Lines]:
    try:
        with own_filters():
            warnings.filterwarnings("ignore", module="openpyxl")  # of styles that it skips
            sheets = pd.read_excel(
                path, None, header=None, dtype=object, keep_default_na=False
            )
    except Exception as error:  # damage surfaces from zipfile, zlib or any XML parser
        raise ValueError(
            f"{path} is a workbook or an archive that cannot be read ({error}). Save the "
            "table again, as CSV or as .xlsx."
        ) from error
    if sheet is not None:
        check_choice("sheet", sheet, sheets)
    return {
        name: [(k, list(map(_as_text, row))) for k, row in enumerate(cells.to_numpy(), 1)]
        for name, cells in sheets.items()
        if sheet in (None, name)
    }


def _as_text(cell: Any) -> str:
    if isinstance(cell, float):
        return "" if np.isnan(cell) else Number(np.format_float_positional(cell, trim="-"))
    return key_of(cell) if hasattr(cell, "date") else str(cell).strip()


def _table(heading: list[str], body: dict[int, list[str]], path: Path) -> pd.DataFrame:
    named = {
        unicodedata.normalize("NFC", name): k for k, name in enumerate(heading) if name
    }
    if len(named) < sum(map(bool, heading)):
        repeated = [name for name in named if heading.count(name) > 1]
        raise ValueError(f"{path} repeats the columns {first_few(repeated)}. Keep one.")
    width = max(named.values()) + 1
    for line, cells in body.items():
        if len(cells) < width or any(cells[len(heading) :]):
            raise ValueError(
                f"Line {line} of {path} has {len(cells)} cells for {width} columns. The "
                "file may be cut short or end in notes, or a cell may hold the separator "
                "without quotes."
            )
    rows = [[cells[k] for k in named.values()] for cells in body.values()]
    return pd.DataFrame(rows, list(body), list(named), dtype=object)
