"""Round robin."""

import numpy as np

from netsim import Allocation, Scheduler, Slot
from netsim.arrays import Floats


class RoundRobin(Scheduler):
    """Each cell's users take turns at full power; those with nothing to send are passed over."""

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
