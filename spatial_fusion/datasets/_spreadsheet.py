"""Reading a table of areas that a spreadsheet may have saved again."""

import codecs
import csv
import io
import re
from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd

from .._support.messages import first_few

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none"}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_cells(path: Path) -> pd.DataFrame:
    """The table as text under lower-case headings, indexed by line number."""
    text = _decode(path.read_bytes(), path).rstrip("\x1a")
    for separator in ",;\t|":
        reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator)
        try:
            lines = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
        except csv.Error as error:
            raise ValueError(f"{path} is not valid CSV: {error}. Save it again.") from error
        for top, row in lines:
            heading = [cell.lower() for cell in row]
            if "fips" in heading and len(heading) > 1:
                body = {k: cells for k, cells in lines if k > top and any(cells)}
                return _table(heading, body, path)
    raise ValueError(
        f"{path} has no heading row with a 'fips' column. Save the table as CSV, with "
        "commas, semicolons or tabs between the columns."
    )


def _decode(raw: bytes, path: Path) -> str:
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError(f"{path} is a workbook or an archive. Save the table as CSV.")
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and 0 in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError:
        # Code pages differ only in place names, and those come from the boundaries.
        return raw.decode("cp1252", errors="replace")


def _table(heading: list[str], body: dict[int, list[str]], path: Path) -> pd.DataFrame:
    named = {name: k for k, name in enumerate(heading) if name}
    if len(named) < sum(map(bool, heading)):
        repeated = [name for name in named if heading.count(name) > 1]
        raise ValueError(f"{path} repeats the columns {first_few(repeated)}. Keep one.")
    width = max(named.values()) + 1
    for line, cells in body.items():
        if len(cells) < width or any(cells[len(heading) :]):
            raise ValueError(
                f"Line {line} of {path} has {len(cells)} cells for {width} columns. The "
                "file may be cut short, or a cell may hold the separator without quotes."
            )
    rows = [[cells[k] for k in named.values()] for cells in body.values()]
    return pd.DataFrame(rows, list(body), list(named), dtype=object)


def read_codes(cells: pd.Series, digits: int) -> list[str]:
    """FIPS codes with their leading zeros back. Anything else is left to be refused."""
    found = (re.fullmatch(r"""[='"]*(\d+)(?:[.,]0+)?"?""", cell) for cell in cells)
    return [
        cell if code is None else str(int(code[1])).zfill(digits)
        for cell, code in zip(cells, found, strict=True)
    ]


def read_numbers(
    cells: pd.DataFrame, percentages: Collection[str], path: Path
) -> pd.DataFrame:
    """Numbers under the one decimal mark that the whole table uses."""
    everything = "\n".join(cells.to_numpy().ravel())
    # Three digits after a mark could be thousands, so they are no evidence.
    marks = set(re.findall(r"\d([.,])(?:\d{1,2}|\d{4,})(?![\d.,])", everything))
    if len(marks) > 1:
        raise ValueError(
            f"{path} has both decimal points and decimal commas. Use one kind."
        )
    mark = marks.pop() if marks else "."
    groups = "[ \xa0\u202f'’" + ("," if mark == "." else ".") + "]"
    whole = rf"(?:[1-9]\d{{0,2}}(?:{groups}\d{{3}})+|\d*)"
    number = re.compile(rf"[+-]?(?=\D?\d){whole}(?:[{mark}]\d*)?(?:[eE][+-]?\d+)?", re.A)

    def read(cell: str, name: str, line: int) -> float:
        if cell.lower() in _MISSING:
            return np.nan
        share = name in percentages
        text = cell.removesuffix("%").strip() if share else cell
        if number.fullmatch(text):
            value = float(re.sub(groups, "", text).replace(mark, "."))
            if 0 <= value <= (100.5 if share else np.inf):
                return value
        raise ValueError(
            f"Line {line} of {path} has {cell!r} in column {name!r}, which should be "
            f"{'a percentage' if share else 'a number, zero or more'}. Correct it, or "
            "leave the cell empty if the value is missing."
        )

    columns = {
        name: [read(cell, name, line) for line, cell in column.items()]
        for name, column in cells.items()
    }
    return pd.DataFrame(columns, cells.index, dtype=float)
