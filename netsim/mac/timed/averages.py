"""The average rates that a late scheduler sees, with the grants on their way counted.

Let R be the average of what a user was served, and E the same average of what its grants were
expected to carry. The cell knows E up to the present slot n, but R only as it was at slot m. So

    known(n) = E(n) + decay(m, n) x (R(m) - E(m))

which is R(m), carried forward with the expected rates of the slots from m on.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from ...compiled import kernel
from ...contract.transmissions import Transmissions
from ..weights import (
    MIN_AVERAGE_MBPS,
    Averages,
    add_served,
    bring_up_to,
    decay,
    restart_averages,
    weigh,
)


class PastAverages(NamedTuple):
    slot: int  # m
    # [user]
    served_mbps: Floats  # R(m)
    expected_mbps: Floats  # E(m)


@kernel
def _bring_both_up_to(served: Averages, expected: Averages, index: int) -> None:
    bring_up_to(served, index)
    bring_up_to(expected, index)


@kernel
def _report(
    expected: Averages,
    past: PastAverages,
    index: int,
    serving_cell: Ints,
    weight: Floats,
    known_mbps: Floats,
) -> None:
    left = decay(expected, past.slot, index)
    for k in range(len(weight)):
        on_their_way = expected.average_mbps[k] - left * past.expected_mbps[k]
        known_mbps[k] = max(left * past.served_mbps[k] + on_their_way, MIN_AVERAGE_MBPS)
    weigh(expected, index, serving_cell, known_mbps, weight)


@kernel
def _add_expected(
    expected_mbps: Floats, sent: Transmissions, known_bits: Floats, bits_per_mbps: float
) -> None:
    for n in range(len(sent)):
        one, k = sent[n], sent[n].granted_user
        if k >= 0:
            bits = min(one.room_bits, known_bits[k]) + one.repeated_bits
            expected_mbps[k] += bits / bits_per_mbps


class LateAverages:
    def __init__(self, served: Averages, slot_ms: float) -> None:
        self._served, self._bits_per_mbps = served, slot_ms * 1e3
        # It shares the priorities, and all else that is no average.
        self._expected = served._replace(
            slot=served.slot.copy(),
            average_mbps=served.average_mbps.copy(),
            served_mbps=served.served_mbps.copy(),
        )

    def begin_slot(self, index: int) -> None:
        _bring_both_up_to.run(self._served, self._expected, index)

    def restart(self, users: Ints, index: int) -> None:
        for averages in self._served, self._expected:
            restart_averages.run(averages, users, index)

    def snapshot(self, index: int) -> PastAverages:
        served, expected = self._served.average_mbps, self._expected.average_mbps
        return PastAverages(index, served.copy(), expected.copy())

    def report(self, past: PastAverages, index: int, serving_cell: Ints) -> tuple[Floats, Floats]:
        """New arrays of the weights, as if all users could send, and of the average rates."""
        weight, known_mbps = np.empty(len(serving_cell)), np.empty(len(serving_cell))
        _report.run(self._expected, past, index, serving_cell, weight, known_mbps)
        return weight, known_mbps

    def count_grants(self, sent: Transmissions, known_backlog_bits: Floats) -> None:
        _add_expected.run(self._expected.served_mbps, sent, known_backlog_bits, self._bits_per_mbps)

    def count_served(self, sent: Transmissions) -> None:
        add_served.run(self._served.served_mbps, sent, self._bits_per_mbps)
