"""From a scheduler's allocation to what the users transmit."""

from typing import Any

import numpy as np

from ..arrays import Floats, Ints, StridedFloats, StridedInts
from ..compiled import kernel
from ..contract.allocation import FEASIBLE, first_fault
from ..contract.transmissions import TRANSMISSION, Transmissions

_BATCH_TRANSMISSIONS = 256


@kernel
def enter_grants(
    user: StridedInts,
    power_w: StridedFloats,
    cells: int,
    serving_cell: Ints,
    max_power_w: Floats,
    weight: Floats,
    backlog_bits: Floats,
    sent: Transmissions,
) -> int:
    """Enter an allocation in `sent`, or return the first entry whose choice is not feasible.

    A user stays silent, whatever it was granted, if it has no weight or its true backlog is empty.
    """
    fault = first_fault(user, power_w, cells, serving_cell, max_power_w)
    if fault == FEASIBLE:
        for n in range(len(user)):
            k, one = user[n], sent[n]
            if k >= 0 and power_w[n] > 0 and weight[k] > 0 and backlog_bits[k] > 0:
                one.user, one.power_w, one.weight = k, min(power_w[n], max_power_w[k]), weight[k]
            else:
                one.user, one.power_w = -1, 0.0
    return fault


class BlankTransmissions:
    """A new array of zeros for every step, since outcomes keep theirs.

    They are made many at a time, because NumPy is slow to make an array of records.
    """

    def __init__(self, count: int) -> None:
        self._count = count
        self._ready: list[Transmissions] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return BlankTransmissions, (self._count,)

    def take(self) -> Transmissions:
        if not self._ready:
            steps = max(_BATCH_TRANSMISSIONS // self._count, 1)
            self._ready = list(np.zeros((steps, self._count), TRANSMISSION))
        return self._ready.pop()
