"""The base class of a scheduler that decides for one cell."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..contract.allocation import Allocation, place
from ..contract.slot import Slot
from ..scenario.schema import Scenario
from ..tools.errors import SchedulerError
from .payloads import copied, size_bytes
from .view import CellView


class Message(NamedTuple):
    """What a neighbour has sent."""

    sender: int
    """The number of the cell that sent it."""
    payload: Any
    """A copy of what was sent, which the receiver may keep and change."""
    sent_slot: int
    """The number of the slot in which it was sent."""
    arrival_slot: int
    """The number of the slot in which it arrived."""


class CellOutcome(NamedTuple):
    """What one cell's decision achieved on the true channel.

    The fields from `user` to `served_bits` are numbers. They are arrays by stream if the decision's
    were.
    """

    slot: CellView
    """The view that was answered."""
    user: Any
    """The user who transmitted, or -1 if no one did."""
    power_w: Any
    """Its transmit power."""
    sinr: Any
    """Its linear SINR."""
    rate_mbps: Any
    """The rate of its link, however much it had to send."""
    served_bits: Any
    """The bits that it delivered."""
    interference_w: float
    """The power at one antenna from other cells' users, without noise. Idle cells have it too."""


class CellError(SchedulerError):
    """A cell's decision or message breaks a rule."""

    def __init__(self, reason: str, where: str = "") -> None:
        super().__init__(f"{where}: {reason}" if where else reason)
        self.reason = reason

    def at(self, slot: Slot) -> "CellError":
        where = place(slot.drop, slot.index, slot.subband, slot.subbands)
        return CellError(self.reason, where.capitalize())


class Unsent(NamedTuple):
    payload: Any
    size_bytes: int
    to: int | Iterable[int] | None


class CellScheduler(ABC):
    """Chooses a user and a power for one cell, from what that cell could know.

    Each cell has an instance of its own, built anew for each drop with the same options. It may
    keep state in its attributes, which checkpoints save with pickle. No method is called while the
    cell is off.
    """

    central: ClassVar[bool] = False
    """It is false, since a cell decides on the spot and does not wait for the backhaul."""
    serves_one_user: ClassVar[bool] = False
    """If true, a run with antennas says that this scheduler serves one user a cell."""

    def __setstate__(self, state: Any) -> None:
        """joblib and object stores hand arrays back as read-only memory, so they are copied."""
        for part in state if isinstance(state, tuple) else [state]:  # A pair, with `__slots__`.
            for name, value in (part or {}).items():
                is_read_only = isinstance(value, np.ndarray) and not value.flags.writeable
                object.__setattr__(self, name, value.copy() if is_read_only else value)

    @abstractmethod
    def schedule(self, view: CellView) -> tuple[Any, Any] | Allocation:
        """Return `(user, power_w)`, where user -1 is idle. It is called once for each subband.

        A cell with antennas may return a list of each, with an entry for each stream. To choose
        beams or the MCS too, return an `Allocation` without the axis of cells.
        """

    @classmethod
    def reason_to_refuse(cls, scenario: Scenario, cells: int) -> str | None:
        """Optional: return a sentence to refuse a scenario before it runs, or None to accept it."""
        return None

    def start_drop(self, view: CellView) -> None:  # noqa: B027
        """Optional: called with the drop's first view, before `schedule` sees it."""

    def observe(self, outcome: CellOutcome) -> None:  # noqa: B027
        """Optional: called with what came of each decision, once that has become known."""

    def receive(self, message: Message) -> None:  # noqa: B027
        """Optional: called with each message that arrives, before the cell's next decision."""

    def send(self, payload: Any, to: int | Iterable[int] | None = None) -> None:
        """Send a copy of `payload` to every neighbour, or `to` one or some of them.

        It arrives after the backhaul's delay, and no earlier than the next slot.
        """
        try:
            size = size_bytes(payload)
            unsent = Unsent(copied(payload), size, to)
        except Exception as error:  # Copying passes on whatever the user's objects raise.
            raise CellError(
                f"sent a payload that cannot be copied ({error}). Send numbers, text and arrays, "
                "or tuples, lists and dicts of them."
            ) from None
        # The list is made here, so that a subclass need not call `super().__init__()`.
        vars(self).setdefault("_unsent", []).append(unsent)


def take_unsent(scheduler: CellScheduler) -> Iterable[Unsent]:
    """What it has sent since the last call."""
    return vars(scheduler).pop("_unsent", ())
