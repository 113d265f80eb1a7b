"""Room for the last few large results of one fit, which could be computed again."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Lock
from typing import Any


class _Shelf:
    def __init__(self, room: float) -> None:
        self.room, self.lock = room, Lock()
        self.items: dict[Hashable, tuple[Any, float]] = {}  # the oldest first


_SHELF: ContextVar[_Shelf | None] = ContextVar("shelf", default=None)


@contextmanager
def shelf(room: float) -> Iterator[None]:
    """Of so many bytes. Outside this context nothing is kept."""
    token = _SHELF.set(_Shelf(room))
    try:
        yield
    finally:
        _SHELF.reset(token)


def shelve(key: Hashable, value: Any, size: float) -> None:
    """The oldest make way."""
    if (own := _SHELF.get()) is None or size > own.room:
        return
    with own.lock:
        own.items.pop(key, None)
        own.items[key] = value, size
        while sum(each for _, each in own.items.values()) > own.room:
            del own.items[next(iter(own.items))]


def shelved(key: Hashable) -> Any:
    """None if it is gone."""
    own = _SHELF.get()
    return None if own is None else own.items.get(key, (None, 0))[0]
