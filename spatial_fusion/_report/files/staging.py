"""Replacing files all together or not at all."""

import os
import shutil
import sqlite3
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from filelock import SoftFileLock, Timeout

_WAIT = 5  # seconds, for another program to finish with a database
_TURN = 600  # seconds, for other writers of the same file to finish


@dataclass(frozen=True)
class Stage:
    """A scratch folder for the new files, and the names of old ones to delete with them."""

    scratch: Path
    stale: list[str] = field(default_factory=list)


@contextmanager
def staged(path: Path) -> Iterator[Stage]:
    """Collect ``path`` and the files beside it, and publish them once all are written.

    Writers of one path take turns. If any step fails, the folder is left as it was.
    """
    if not path.parent.is_dir():
        raise FileNotFoundError(
            f"The folder {path.parent} does not exist. Create it first."
        )
    check_replaceable(path)
    try:
        with (
            tempfile.TemporaryDirectory(dir=path.parent, prefix=".writing-") as scratch,
            SoftFileLock(path.with_name(f".{path.name}.lock"), timeout=_TURN),
            _database_update(path, Path(scratch)) as update,
        ):
            yield (stage := Stage(Path(scratch)))
            _publish(stage, path, update)
    except Timeout as error:
        raise TimeoutError(
            f"Another program is writing {path}. If none is, delete {error.lock_file}."
        ) from None
    except sqlite3.Error as error:
        raise OSError(
            f"{path} cannot be updated, and was left as it was: {error}. Close it in other "
            "programs, or write another file."
        ) from error


def check_replaceable(path: Path) -> None:
    """Refuse a folder or a read-only file, which a rename would replace regardless."""
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Choose another name.")
    if os.access(path, os.F_OK) and not os.access(path, os.W_OK):
        raise PermissionError(f"{path} is read-only. Choose another name.")


def _publish(stage: Stage, path: Path, update: Callable[[], None] | None) -> None:
    folder, scratch = path.parent, stage.scratch
    new = sorted(set(os.listdir(scratch)) - ({path.name} if update else set()))
    for name in (*new, *stage.stale):
        check_replaceable(folder / name)
        if name in new and (folder / name).exists():
            shutil.copymode(folder / name, scratch / name)
    if new == [path.name] and not stage.stale:
        os.replace(scratch / path.name, path)
        return
    # Apart from the scratch folder, so that old files outlive a failure to restore them.
    old, done = Path(tempfile.mkdtemp(dir=folder, prefix=".replaced-")), []
    try:
        # All leave before any arrives, since two names may be one file if case is ignored.
        for name in (*stage.stale, *new):
            if os.path.lexists(folder / name):
                os.rename(folder / name, old / name)
        for name in new:
            os.replace(scratch / name, folder / name)
            done.append(folder / name)
        if update:
            update()
    except BaseException:
        for target in done:
            target.unlink()
        for file in old.iterdir():
            os.rename(file, folder / file.name)
        old.rmdir()
        raise
    shutil.rmtree(old)


@contextmanager
def _database_update(path: Path, scratch: Path) -> Iterator[Callable[[], None] | None]:
    """Give the step that updates a GeoPackage in place, since a GIS may hold it open."""
    if path.suffix.lower() != ".gpkg" or not is_database(path):
        yield None
        return
    with closing(sqlite3.connect(path, timeout=_WAIT)) as watcher:
        version = watcher.execute("PRAGMA data_version").fetchall()

        def update() -> None:
            if watcher.execute("PRAGMA data_version").fetchall() != version:
                raise sqlite3.OperationalError("another program has just changed it")
            copy_database(scratch / path.name, path)

        yield update


def is_database(path: Path) -> bool:
    """Ask SQLite, since closing a file that was opened directly would drop its locks."""
    if not path.is_file() or not path.stat().st_size:
        return False
    try:
        with closing(sqlite3.connect(path, timeout=_WAIT)) as database:
            database.execute("PRAGMA schema_version")
    except sqlite3.DatabaseError as error:
        return error.sqlite_errorcode != sqlite3.SQLITE_NOTADB
    return True


def copy_database(source: Path, target: Path) -> None:
    """Copy in one transaction, with the changes that are still in the source's journal."""

    def give_up(status: int, *_: int) -> None:
        if status in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):
            raise sqlite3.OperationalError("it is locked")

    with (
        closing(sqlite3.connect(source, timeout=_WAIT)) as origin,
        closing(sqlite3.connect(target, timeout=_WAIT)) as copy,
    ):
        origin.backup(copy, progress=give_up)
