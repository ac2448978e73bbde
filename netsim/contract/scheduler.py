"""The base class of every scheduler."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from ..compiled import Kernel
from ..scenario.schema import Scenario
from .allocation import Allocation
from .outcome import Outcome
from .slot import Slot


class Scheduler(ABC):
    """Chooses a user and a power for every cell, slot by slot.

    Options are the keyword arguments of `__init__`. A scheduler is built anew for each drop and
    may keep state in its attributes, which checkpoints save with pickle.
    """

    # The built-in ones walk through subbands with separate limits, and so see each backlog anew.
    _band_needs_budget: ClassVar[bool] = False

    # Whether its `observe` only repeats what it learns from the next slot, so that a run may skip
    # it.
    _observes_anyway: ClassVar[bool] = False

    # False if it serves one user a cell at any number of antennas.
    _multi_user: ClassVar[bool] = True

    @abstractmethod
    def schedule(self, slot: Slot) -> Allocation:
        """Decide one slot. With subbands it is called once for each, in order."""

    def schedule_band(self, slots: Sequence[Slot]) -> Sequence[Allocation]:
        """Optional: decide all subbands of a slot at once. A run then calls this, not `schedule`.

        The slots all have the same backlog. If their `power_limit` is "total", `max_power_w` is a
        user's budget for all of them. This default gives each subband an equal share of it, and
        shows `schedule` the backlog that the earlier subbands are expected to leave.
        """
        if slots[0].power_limit == "total" and len(slots) > 1:
            slots = [slot.replace(max_power_w=slot.max_power_w / len(slots)) for slot in slots]
        if np.isinf(slots[0].backlog_bits).all():
            return [self.schedule(slot) for slot in slots]
        slot, allocations = slots[0], [self.schedule(slots[0])]
        for following in slots[1:]:
            left_bits = np.maximum(slot.backlog_bits - slot.carried_bits(allocations[-1]), 0)
            slot = following.replace(backlog_bits=left_bits)
            allocations.append(self.schedule(slot))
        return allocations

    def __init_subclass__(cls, **options: Any) -> None:
        """A class with `schedule_band` alone needs no `schedule`."""
        super().__init_subclass__(**options)
        if "schedule_band" in vars(cls) and getattr(cls.schedule, "__isabstractmethod__", False):
            cls.schedule = _band_of_one  # type: ignore[method-assign]

    @classmethod
    def _objection(cls, scenario: Scenario, cells: int) -> str | None:
        """Why a built-in scheduler cannot serve a scenario, and the mend."""
        return None

    @classmethod
    def _large_kernels(cls, scenario: Scenario) -> list[Kernel[..., Any]]:
        """Those of a built-in scheduler that are worth compiling ahead of their use."""
        return []

    def start_drop(self, slot: Slot) -> None:  # noqa: B027
        """Optional: called with the drop's first slot, before `schedule` sees it."""

    def observe(self, outcome: Outcome) -> None:  # noqa: B027
        """Optional: called after each `schedule` with what came of it."""


def _band_of_one(self: Scheduler, slot: Slot) -> Allocation:
    return self.schedule_band([slot])[0]


def needs_outcomes(cls: type[Scheduler]) -> bool:
    owner = next(base for base in cls.__mro__ if "observe" in vars(base))
    return owner is not Scheduler and not vars(owner).get("_observes_anyway")


def plans_band(cls: type[Scheduler], shares_power: bool) -> bool:
    """Whether a run calls `schedule_band`. A subclass's own `schedule` comes first."""
    for base in cls.__mro__:
        if base is not Scheduler and "schedule_band" in vars(base):
            return shares_power or not vars(base).get("_band_needs_budget")
        if "schedule" in vars(base):
            break
    return False
