"""Keeping the results that were last asked for."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import TypeVar

_T = TypeVar("_T")


class Recent:
    """Like functools.lru_cache, for work whose key is not its arguments."""

    def __init__(self, most: int) -> None:
        self._most, self._kept = most, OrderedDict[Hashable, object]()

    def clear(self) -> None:
        self._kept.clear()

    def get(self, key: Hashable, make: Callable[[], _T]) -> _T:
        if key not in self._kept:
            self._kept[key] = make()
            if len(self._kept) > self._most:
                self._kept.popitem(last=False)
        self._kept.move_to_end(key)
        return self._kept[key]  # type: ignore[return-value]
