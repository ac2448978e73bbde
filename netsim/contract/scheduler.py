"""The base class of every scheduler."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from ..arrays import Floats, Ints
from .allocation import Allocation
from .slot import Slot


@dataclass(frozen=True)
class Outcome:
    """What an allocation achieved on the true channel. Arrays are `[cell]`, and 0 where idle."""

    slot: Slot
    user: Ints
    """-1 where no one transmitted."""
    power_w: Floats
    sinr: Floats
    """Linear."""
    rate_mbps: Floats
    served_bits: Floats


class Scheduler(ABC):
    """Chooses a user and a power for every cell, slot by slot.

    Options are the keyword arguments of `__init__`. A scheduler is built anew for each drop and
    may keep state in its attributes, which checkpoints save with pickle.
    """

    @abstractmethod
    def schedule(self, slot: Slot) -> Allocation:
        """Decide one slot. With subbands it is called once for each, in order."""

    def start_drop(self, slot: Slot) -> None:  # noqa: B027
        """Optional: called with the drop's first slot, before `schedule` sees it."""

    def observe(self, outcome: Outcome) -> None:  # noqa: B027
        """Optional: called after each `schedule` with what came of it."""
