"""The one kind of cache that the built-in schedulers keep."""

import threading
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from netsim import Slot

T = TypeVar("T")


class Memo(threading.local, Generic[T]):
    """What was made from the latest slot, kept for as long as slots come with the same key.

    A key is `slot.epoch`, or one of a slot's arrays. Those never change, so the same object means
    the same values. Each thread has a memo of its own, and a copy or a checkpoint starts empty, so
    what it holds may serve as scratch memory.
    """

    latest: tuple[object, Any] = (None, None)
    """The key and the value; both are None at first."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Memo, ()

    def get(self, key: object, make: Callable[[Slot], T], slot: Slot) -> T:
        latest_key, value = self.latest
        if key is not latest_key:
            self.latest = None, value  # `make` may raise, after it has reused that value's memory.
            value = make(slot)
            self.latest = key, value
        return value
