"""The one kind of cache that the built-in schedulers keep."""

import threading
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from netsim import Slot

T = TypeVar("T")
_NOTHING = object()


class Memo(threading.local, Generic[T]):
    """What was made from the latest slot, kept for as long as slots come with the same key.

    A key is `slot.epoch`, or one of a slot's arrays. Those never change, so the same object means
    the same values. Each thread has a memo of its own, and a copy or a checkpoint starts empty, so
    what it holds may serve as scratch memory.
    """

    key: object = _NOTHING
    value: T

    def __reduce__(self) -> tuple[Any, ...]:
        return Memo, ()

    def get(self, key: object, make: Callable[[Slot], T], slot: Slot) -> T:
        if key is not self.key:
            self.key = _NOTHING  # `make` may raise, after it has reused the old value's memory.
            self.value, self.key = make(slot), key
        return self.value
