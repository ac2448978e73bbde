"""Things that become known some slots after they were true."""

from collections import deque
from typing import TypeVar

Item = TypeVar("Item")


def delay_line(delay_slots: int, before: Item | None = None) -> deque[Item]:
    """Make a line to which one item is appended in every slot. `line[0]` is the delayed one.

    Until the delay has passed, that is `before`, or else the first item.
    """
    return deque([] if before is None else [before], maxlen=delay_slots + 1)
