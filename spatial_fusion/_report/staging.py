"""Replacing files all together or not at all."""

import os
import shutil
import sqlite3
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

_WAIT = 5  # seconds, for another program to finish with a database


@contextmanager
def staged(folder: Path, stale: Iterable[str] = ()) -> Iterator[Path]:
    """A scratch folder whose files move to ``folder`` once all are written.

    Files named in ``stale`` go at the same time. If any step fails, all are undone.
    """
    if not folder.is_dir():
        raise FileNotFoundError(f"The folder {folder} does not exist. Create it first.")
    with tempfile.TemporaryDirectory(dir=folder, prefix=".writing-") as scratch:
        yield Path(scratch)
        _publish(Path(scratch), folder, stale)


def _publish(scratch: Path, folder: Path, stale: Iterable[str]) -> None:
    written = sorted(file.name for file in scratch.iterdir())
    names = [*written, *(n for n in stale if n not in written and (folder / n).is_file())]
    if taken := [name for name in names if (folder / name).is_dir()]:
        raise IsADirectoryError(f"{folder / taken[0]} is a folder. Choose another name.")
    # A GIS may hold a GeoPackage open, so it is updated in one transaction, and last.
    databases = [n for n in written if is_database(folder / n) and is_database(scratch / n)]
    # Apart from the scratch folder, so that old files outlive a failure to restore them.
    old, done = Path(tempfile.mkdtemp(dir=folder, prefix=".replaced-")), []
    try:
        for name in (name for name in names if name not in databases):
            if os.path.lexists(target := folder / name):
                if name in written and target.exists():
                    shutil.copymode(target, scratch / name)
                os.rename(target, old / name)
            if name in written:
                os.replace(scratch / name, target)
                done.append(target)
        for name in databases:
            copy_database(scratch / name, folder / name)
    except BaseException:
        for target in done:
            target.unlink()
        for file in old.iterdir():
            os.rename(file, folder / file.name)
        old.rmdir()
        raise
    shutil.rmtree(old)


def is_database(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(16) == b"SQLite format 3\0"


def copy_database(source: Path, target: Path) -> None:
    """With what is still in its journal, which a copy of the file would miss."""

    def give_up(status: int, *_: int) -> None:
        if status in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):
            raise sqlite3.OperationalError("it is locked")

    try:
        with (
            closing(sqlite3.connect(source, timeout=_WAIT)) as origin,
            closing(sqlite3.connect(target, timeout=_WAIT)) as copy,
        ):
            origin.backup(copy, progress=give_up)
    except sqlite3.Error as error:
        raise OSError(
            f"The GeoPackage cannot be updated, and was left as it was: {error}. Close it "
            "in other programs, or write another file."
        ) from error
