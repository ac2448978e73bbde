"""Things that become known some slots after they were true."""

from collections import deque
from typing import Generic, TypeVar

Item = TypeVar("Item")


class DelayLine(Generic[Item]):
    """Both methods take slots in rising order. It holds only what can still be asked for."""

    def __init__(self) -> None:
        self._items: deque[tuple[int, Item]] = deque()

    def put(self, index: int, item: Item) -> None:
        self._items.append((index, item))

    def as_of(self, index: int) -> Item:
        """The latest item up to that slot. Before the first item's slot, it is the first."""
        items = self._items
        while len(items) > 1 and items[1][0] <= index:
            items.popleft()
        return items[0][1]
