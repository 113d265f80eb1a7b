"""The command's output folder, in which it replaces only what it wrote itself."""

import hashlib
import json
import os
from collections.abc import Iterable
from pathlib import Path

from .._report.files.geopackage import layer_name
from .._report.files.staging import Stage, check_replaceable, is_database

LAYERS = "results.gpkg"
_PICTURES = "map slopes membership spatial_effect rates coefficients effects scores"
FILES = ("report.txt", "report.html", *(f"{name}.png" for name in _PICTURES.split()))
_RECORD = ".spatial_fusion.json"  # the checksum of each of the last run's files


def check_folder(folder: Path, layer: str | None, inputs: Iterable[Path]) -> None:
    """Refuse, before the fit, all that would stop its results from being written."""
    nearest = next(path for path in (folder, *folder.resolve().parents) if path.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise ValueError(
            f"--out must be a folder that can be written to, and {nearest} is not."
        )
    for target in (folder / name for name in (*FILES, LAYERS)):
        check_replaceable(target)
        for given in inputs:
            if target.exists() and given.exists() and target.samefile(given):
                raise ValueError(
                    f"The results would overwrite the input {given}. Choose another --out."
                )
    _earlier_files(folder)
    if (folder / LAYERS).exists() and not is_database(folder / LAYERS):
        raise FileExistsError(f"{folder / LAYERS} is no GeoPackage. Choose another --out.")
    layer_name(folder / LAYERS, layer)


def stage_files(folder: Path, files: dict[str, bytes], stage: Stage) -> None:
    """Stage these files in place of all those of the last run."""
    stage.stale.extend(_earlier_files(folder))
    for name, contents in files.items():
        (stage.scratch / name).write_bytes(contents)
    record = {name: _checksum(contents) for name, contents in files.items()}
    (stage.scratch / _RECORD).write_text(json.dumps(record, indent=1))


def _earlier_files(folder: Path) -> list[str]:
    record = (folder / _RECORD).read_text() if (folder / _RECORD).exists() else ""
    found = [name for name in FILES if (folder / name).exists()]
    if foreign := [n for n in found if _checksum((folder / n).read_bytes()) not in record]:
        raise FileExistsError(
            f"{folder} holds {', '.join(foreign)}, which this command did not write or "
            "which changed since. Move or delete what is named, or choose another --out."
        )
    return found


def _checksum(contents: bytes) -> str:
    return hashlib.sha256(contents).hexdigest()
