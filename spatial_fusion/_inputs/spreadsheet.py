"""Reading CSV and Excel files as people save them."""

import codecs
import csv
import difflib
import io
import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple
from zipfile import BadZipFile

import numpy as np
import pandas as pd

from .._support.checks import check_choice
from .._support.messages import Notes, first_few
from .._support.running import own_filters
from .headings import is_number, two_rows

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none"}
WORKBOOK = "workbook"
_DATE = re.compile(r"\d{1,4}\.\d{1,2}\.\d{1,4}")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


Lines = list[tuple[int, list[str]]]


class Sheet(NamedTuple):
    cells: pd.DataFrame
    separator: str


def read_cells(
    path: Path,
    key: str | None = None,
    *,
    encoding: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    notes: Notes | None = None,
) -> Sheet:
    """The table as text, by line number. Its heading row holds ``key``, in any case."""
    raw, notes = path.read_bytes(), notes or Notes()
    if workbook := raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        readings = _workbook_readings(path, sheet, decimal or ".")
    else:
        readings = _text_readings(_decode(raw, path, encoding, notes).rstrip("\x1a"), path)
    seen: list[str] = []
    found = [
        (name, *table) for name, lines in readings if (table := _split(lines, key, seen))
    ]
    if found:
        name, heading, body = found[0]
        if workbook and len(found) > 1:
            notes.add(
                f"The sheet {name!r} of {path.name} was read, and not "
                f"{first_few(other for other, *_ in found[1:])}. Choose with --sheet."
            )
        # A source or a remark under the table is words in one cell.
        while body and re.fullmatch(
            r"\D\S* .*", "\n".join(body[max(body)]).rstrip("\n" * workbook)
        ):
            notes.add(f"Line {max(body)} of {path.name} was taken for a remark.")
            del body[max(body)]
        return Sheet(_table(heading, body, path), WORKBOOK if workbook else name)
    close = difflib.get_close_matches(key or "", seen, 1)
    hint = (
        f"Did you mean {close[0]!r}?"
        if close
        else f"It has: {first_few(seen, 8)}."
        if seen
        else ("Save the table as CSV, with commas, semicolons or tabs between the columns.")
    )
    raise ValueError(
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


def _text_readings(text: str, path: Path) -> list[tuple[str, Lines]]:
    """The lines under each separator, from the one that gives most rows of one width."""
    readings = []
    for separator in ",;\t|":
        reader = csv.reader(
            io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True
        )
        try:
            readings.append(
                (
                    separator,
                    [
                        (reader.line_num, [cell.rstrip("\0").strip() for cell in row])
                        for row in reader
                    ],
                )
            )
        except csv.Error as error:
            raise ValueError(f"{path} is not valid CSV: {error}. Save it again.") from error

    def regularity(reading: tuple[str, Lines]) -> tuple[int, int]:
        widths = Counter(len(row) for _, row in reading[1] if len(row) > 1)
        return max(((rows, width) for width, rows in widths.items()), default=(0, 0))

    return sorted(readings, key=regularity, reverse=True)


def _workbook_readings(path: Path, sheet: str | None, mark: str) -> list[tuple[str, Lines]]:
    """Each sheet's cells by its name. Numbers are written out in full, with ``mark``."""

    def text(cell: Any) -> str:
        if isinstance(cell, float):
            digits = np.format_float_positional(cell, trim="-")
            return "" if np.isnan(cell) else digits.replace(".", mark)
        return str(cell).strip()

    try:
        with own_filters():
            warnings.filterwarnings("ignore", module="openpyxl")  # of styles that it skips
            sheets = pd.read_excel(
                path, None, header=None, dtype=object, keep_default_na=False
            )
    except (
        ValueError,
        OSError,
        KeyError,
        ImportError,
        BadZipFile,
        pd.errors.OptionError,
    ) as error:
        raise ValueError(
            f"{path} is a workbook or an archive that cannot be read ({error}). Save the "
            "table as CSV or as .xlsx."
        ) from error
    if sheet is not None:
        check_choice("sheet", sheet, sheets)
    return [
        (
            name,
            [(k, list(map(text, row))) for k, row in enumerate(cells.to_numpy(), start=1)],
        )
        for name, cells in sheets.items()
        if sheet in (None, name)
    ]


def _decode(raw: bytes, path: Path, given: str | None, notes: Notes) -> str:
    if given is not None:
        try:
            return raw.decode(given).removeprefix("\ufeff")
        except (LookupError, UnicodeDecodeError) as error:
            raise ValueError(f"{path} cannot be read as {given}: {error}.") from error
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and 0 in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError:
        text = raw.decode(encoding, errors="replace")
        if len(re.findall(r"[^\x00-\x7f]", text)) > 2 * text.count("\ufffd"):
            notes.add(f"{path.name} has bytes that are not text, which were replaced.")
            return text
        notes.add(
            f"{path.name} is not UTF-8, and was read as Windows-1252. If letters look "
            "wrong, pass --encoding."
        )
        return raw.decode("cp1252", errors="replace")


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


def bare_code(cell: str) -> str:
    """A code without its leading zeros or a spreadsheet's marks; other text as it is."""
    code = re.fullmatch(r"""[='"]*(\d+)(?:[.,]0+)?"?""", cell, re.A)
    return unicodedata.normalize("NFC", cell) if code is None else str(int(code[1]))


def decimal_mark(cells: pd.DataFrame, path: Path) -> str | None:
    """The one mark that the table's numbers show, if they show any."""
    numbers = [
        cell
        for cell in set(cells.to_numpy().ravel())
        if is_number(cell) and not _DATE.fullmatch(cell)
    ]
    everything = "\n".join(numbers)
    # Three digits after a mark could be thousands, unless what precedes it could not.
    marks = set(re.findall(r"\d([.,])(?:\d{1,2}|\d{4,})(?![\d.,])", everything))
    marks |= set(re.findall(r"(?:(?<![\d.,])0|\d{4})([.,])\d", everything))
    if len(marks) > 1:
        raise ValueError(
            f"{path} has both decimal points and decimal commas. Use one kind."
        )
    return marks.pop() if marks else None


def number_reader(mark: str) -> Callable[[str], float | None]:
    """Reads a cell as a number, as NaN if it marks missing data, and otherwise as None."""
    groups = "[ \xa0\u202f'’" + ("," if mark == "." else ".") + "]"
    whole = rf"(?:[1-9]\d{{0,2}}(?:{groups}\d{{3}})+|\d*)"
    number = re.compile(rf"[+-]?(?=\D?\d){whole}(?:[{mark}]\d*)?(?:[eE][+-]?\d+)?", re.A)

    def read(cell: str) -> float | None:
        if cell.lower() in _MISSING:
            return np.nan
        text = unicodedata.normalize("NFKC", cell).replace("−", "-")
        return (
            float(re.sub(groups, "", text).replace(mark, "."))
            if number.fullmatch(text)
            else None
        )

    return read


def typed(sheet: Sheet, path: Path, decimal: str | None) -> pd.DataFrame:
    """Columns of numbers as numbers. Codes with leading zeros, and all else, stay text."""
    cells = sheet.cells
    mark = decimal or ("." if sheet.separator == WORKBOOK else decimal_mark(cells, path))
    if mark is None:
        for (line, name), cell in cells.stack().items():
            if re.fullmatch(r"-?\d{1,3}[.,]\d{3}", cell) and (
                sheet.separator == ";" or "," in cell
            ):
                raise ValueError(
                    f"Line {line} of {path} has {cell!r} in column {name!r}, where the "
                    "mark could be a decimal or a thousands one. Say which is decimal "
                    "with --decimal."
                )
    read, columns = number_reader(mark or "."), {}
    for name, column in cells.items():
        present = column[~column.str.lower().isin(_MISSING)]
        # A sign that every value carries is the column's unit.
        for sign in "%$€£":
            if len(present) and present.str.contains(sign, regex=False).all():
                column = column.str.replace(sign, "", regex=False).str.strip()
        plain = column.str.replace(r"^\((.*\d.*)\)$", r"-\1", regex=True).str.replace(
            r"^(.*\d)-$", r"-\1", regex=True
        )
        values = [read(cell) for cell in plain]
        # A float holds fifteen digits, so longer whole numbers are codes too.
        codes = present.str.fullmatch(r"0\d+|\d{16,}").any() and (
            present.str.match(r"0\d+$").any() or present.str.isdecimal().all()
        )
        if codes:
            columns[name] = cells[name].where(cells.index.isin(present.index))
        elif values.count(None) > len(present) / 2:
            columns[name] = _labels(cells[name], present)
        elif None in values:  # if the column is used, the error will name just these cells
            mixed = [
                cell if v is None else v
                for cell, v in zip(cells[name], values, strict=True)
            ]
            columns[name] = pd.Series(mixed, cells.index, object)
        else:
            numbers = pd.Series(values, cells.index, float)
            columns[name] = (
                numbers.astype(np.int64)
                if ((numbers % 1 == 0) & (numbers.abs() < 2**53)).all()
                else numbers
            )
    return pd.DataFrame(columns, cells.index)


def _labels(column: pd.Series, present: pd.Series) -> pd.Series:
    """Beside other words, "none" is one more, and so is NA among codes such as EU."""
    label = column.index.isin(present.index) | (column.str.lower() == "none")
    if present.str.fullmatch(r"[A-Z]{2}").all():
        label |= column == "NA"
    return column.where(label)
