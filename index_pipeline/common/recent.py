"""A small cache of the most recently used results."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import TypeVar

_T = TypeVar("_T")


class Recent:
    """A cache of the `most` results that were used last. Unlike with functools.lru_cache, the caller gives the key."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._kept = OrderedDict[Hashable, object]()

    def clear(self) -> None:
        self._kept.clear()

    def get(self, key: Hashable, make: Callable[[], _T]) -> _T:
        """Return the result that is kept under `key`. If there is none, call `make` and keep its result."""
        if key not in self._kept:
            self._kept[key] = make()
            if len(self._kept) > self._most:
                self._kept.popitem(last=False)
        self._kept.move_to_end(key)
        return self._kept[key]  # type: ignore[return-value]
