"""A table's text as numbers, codes and labels."""

import re
import unicodedata
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from .headings import is_number
from .labels import BLANK, key_of
from .sheets import Number, Sheet

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none"}  # among numbers, in any case
_NO_LABEL = BLANK | {"NA", "na", "N/A", "n/a", "#N/A", "NULL", "null"}
_DATE = re.compile(r"\d{1,4}\.\d{1,2}\.\d{1,4}")


def bare_code(cell: object) -> str:
    """A key without its leading zeros or a spreadsheet's marks."""
    code = re.fullmatch(r"""[='"]*(\d+)(?:[.,]0+)?"?""", key := key_of(cell), re.A)
    return key if code is None else key_of(code[1])


def decimal_mark(sheet: Sheet, path: Path) -> str:
    """The mark that the table's numbers show. A number that may have either is refused."""
    texts = {
        cell for cell in sheet.cells.to_numpy().ravel() if not isinstance(cell, Number)
    }
    numbers = "\n".join(c for c in texts if is_number(c) and not _DATE.fullmatch(c))
    # Three digits after a mark could be thousands, unless what precedes it could not.
    marks = set(re.findall(r"\d([.,])(?:\d{1,2}|\d{4,})(?![\d.,])", numbers))
    marks |= set(re.findall(r"(?:(?<![\d.,])0|\d{4})([.,])\d", numbers))
    marks |= {",."[each == ","] for each in re.findall(r"\d([.,])\d{3}\1\d{3}", numbers)}
    if len(marks) > 1:
        raise ValueError(
            f"{path} has both decimal points and decimal commas. Use one kind."
        )
    for name, column in sheet.cells.items() if not marks else ():
        doubtful = column[column.isin(texts) & column.str.fullmatch(r"\W*\d+[.,]\d{3}\W*")]
        # Between commas a point is decimal, unless the smaller numbers go without one.
        if sheet.separator == "," and not column.str.fullmatch(r"-?\d{1,3}").any():
            doubtful = doubtful[doubtful.str.contains(",")]
        if len(doubtful):
            raise ValueError(
                f"Line {doubtful.index[0]} of {path} has {doubtful.iloc[0]!r} in column "
                f"{name!r}, where the mark could be a decimal or a thousands one. Say "
                "which is decimal with --decimal."
            )
    return marks.pop() if marks else "."


def number_reader(mark: str) -> Callable[[str], float | None]:
    """Reads a cell as a number, as NaN if it marks missing data, and otherwise as None."""
    groups = "[ \xa0\u202f'’" + ("," if mark == "." else ".") + "]"
    whole = rf"(?:[1-9]\d{{0,2}}(?:{groups}\d{{3}})+|\d*)"
    number = re.compile(rf"[+-]?(?=\D?\d){whole}(?:[{mark}]\d*)?(?:[eE][+-]?\d+)?", re.A)

    def read(cell: str) -> float | None:
        if isinstance(cell, Number):
            return float(cell)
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
    read, columns = number_reader(decimal or decimal_mark(sheet, path)), {}
    for name, column in cells.items():
        present = column[~column.str.lower().isin(_MISSING)]
        # A sign that every value carries is the column's unit.
        for sign in "%$€£":
            if len(present) and present.str.contains(sign, regex=False).all():
                column = column.str.replace(sign, "", regex=False).str.strip()
        plain = column.str.replace(r"^\((.*\d.*)\)$", r"-\1", regex=True).str.replace(
            r"^(.*\d)-$", r"-\1", regex=True
        )
        pairs = zip(cells[name], plain, strict=True)
        values = [read(c if isinstance(c, Number) else text) for c, text in pairs]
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
    """Beside other words, Nan and None are labels, and so is NA among codes such as EU."""
    label = ~column.isin(_NO_LABEL)
    if present.str.fullmatch(r"[A-Z]{2}").all():
        label |= column == "NA"
    return column.where(label)
