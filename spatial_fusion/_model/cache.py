"""What the fits of one sample share, and could compute again."""

from operator import itemgetter
from typing import Any

from cachetools import LRUCache


class Cache:
    """No result depends on what is here."""

    def __init__(self) -> None:
        self.columns: dict[Any, Any] = {}  # by the components that they belong to
        self.make_room(0)

    def make_room(self, size: float) -> None:
        """Keep the latest posteriors and factors, in at most this many bytes."""
        self.latest: LRUCache[Any, tuple[Any, float]] = LRUCache(size, itemgetter(1))

    def keep(self, key: Any, value: Any, size: float) -> None:
        if size <= self.latest.maxsize:
            self.latest[key] = value, size

    def get(self, key: Any) -> Any:
        """Return what was kept under this key, or None if it is gone."""
        return self.latest.get(key, (None, 0))[0]
