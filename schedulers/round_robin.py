"""Round robin."""

from collections.abc import Sequence

import numpy as np

from netsim import Allocation, Scheduler, Slot
from netsim.arrays import Floats

from ._iterative import has_budget
from .mimo.budget import equal_powers


class RoundRobin(Scheduler):
    """Each cell's users take turns at full power; those with nothing to send are passed over."""

    _band_needs_budget = True

    def __init__(self) -> None:
        self._turn = 0
        self._last_turn: Floats = np.empty(0)

    def schedule(self, slot: Slot) -> Allocation:
        if len(self._last_turn) != slot.users + 1:
            self._last_turn = np.zeros(slot.users + 1)  # The extra entry is user -1's.
        user = slot.best_user(-self._last_turn[:-1])
        self._turn += 1
        self._last_turn[user] = self._turn
        return slot.full_power(user)

    def schedule_band(self, slots: Sequence[Slot]) -> Sequence[Allocation]:
        """Under a total budget, a user's full power is divided over the subbands that it got."""
        if not has_budget(slots):
            return super().schedule_band(slots)
        return equal_powers(slots, [self.schedule(slot).user for slot in slots])
