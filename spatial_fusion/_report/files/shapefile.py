"""What a shapefile needs beyond other formats: its side files, and its list of names."""

from pathlib import Path

import pandas as pd
import pyogrio

NAME_BYTES = 10
# A field has 24 characters and 15 decimals, so beyond these it keeps under six digits.
_SMALLEST, _LARGEST = 1e-9, 1e22
# Its parts and indexes. Styles and metadata are the user's, and stay.
_SIDES = "shx dbf prj qpj cpg qix sbn sbx fbn fbx ain aih"


def names_file(path: Path) -> Path:
    return path.with_name(f"{path.stem}_fields.csv")


def old_parts(path: Path) -> list[str]:
    """List an earlier shapefile's side files, and refuse other files in their way."""
    ends = (*_SIDES.split(), *_SIDES.upper().split())
    found = [f"{path.stem}.{end}" for end in ends if path.with_suffix(f".{end}").exists()]
    if not path.exists() and found:
        raise _in_the_way(path.with_name(found[0]), path)
    if (listed := names_file(path)).exists() and not _lists_fields(listed, path):
        raise _in_the_way(listed, path)
    return found


def _lists_fields(listed: Path, path: Path) -> bool:
    try:
        table = pd.read_csv(listed, dtype=str, keep_default_na=False)
        fields = pyogrio.read_info(str(path))["fields"]
    except (ValueError, pyogrio.errors.DataSourceError):
        return False
    return list(table) == ["field", "column"] and len(table) == len(fields)


def _in_the_way(file: Path, path: Path) -> FileExistsError:
    return FileExistsError(
        f"{file} is not part of an earlier {path.name}, and would be replaced. Choose "
        "another name."
    )


def needing_text(table: pd.DataFrame) -> list[str]:
    """List the columns whose values a shapefile's numbers or dates would cut short."""
    sizes = table.select_dtypes("floating").abs().max()
    beyond = sizes.index[(sizes > 0) & ~sizes.between(_SMALLEST, _LARGEST)]
    return [*beyond, *table.select_dtypes(["datetime", "datetimetz"])]
