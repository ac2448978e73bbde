"""The base class of every scheduler."""

from abc import ABC, abstractmethod

from .allocation import Allocation
from .outcome import Outcome
from .slot import Slot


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
