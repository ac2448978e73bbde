"""What is on the air in one subband of one slot, and how the cells hear it."""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Array, Floats, Floats2, Gains, Ints, Layout, StridedFloats, StridedInts, record
from ..compiled import inline, kernel
from .allocation import FEASIBLE, Aim, first_fault
from .combining import arriving
from .network_state import WEIGHT

TRANSMISSION = record(
    user=np.int64,  # -1 where no one transmits
    power_w=np.float64,
    sinr=np.float64,
    rate_mbps=np.float64,
    served_bits=np.float64,  # what the link can deliver; once queues have been served, what it did
    lost_bits=np.float64,  # given up on by HARQ
    mcs=np.int64,
    attempt=np.int64,
    decoded=np.int64,
)
# [cell x stream]
Transmissions = Annotated[NDArray[Any], Layout(TRANSMISSION, 1)]
# A past subband: the bytes of its transmissions, their aim, and the true gains or channel.
Heard = tuple[bytes, Aim | None, Array]


def new_transmissions(count: int) -> Transmissions:
    return np.zeros(count, TRANSMISSION)


def transmissions_of(heard: Heard) -> Transmissions:
    """Read-only."""
    return np.frombuffer(heard[0], TRANSMISSION)


@kernel
def grant(
    user: StridedInts,
    power_w: StridedFloats,
    cells: int,
    serving_cell: Ints,
    max_power_w: Floats,
    state: Floats2,
    sent: Transmissions,
) -> int:
    """Enter an allocation in `sent`, or return the first entry whose choice is not feasible."""
    fault = first_fault(user, power_w, cells, serving_cell, max_power_w)
    if fault == FEASIBLE:
        for n in range(len(user)):
            k = user[n]
            # A user without a weight has nothing to send, whatever it was granted.
            sending = k >= 0 and power_w[n] > 0 and state[WEIGHT, k] > 0
            sent[n].user = k if sending else -1
            sent[n].power_w = min(power_w[n], max_power_w[k]) if sending else 0.0
    return fault


@inline
def add_interference(gain: Gains, sent: Transmissions, level_w: Floats) -> None:
    """Add to each cell's level what it receives from the users of other cells."""
    for source in range(len(sent)):
        k, power_w = sent[source].user, sent[source].power_w
        if k >= 0:
            # Subtracting the wanted signal afterwards would drown weak interference in rounding.
            without = level_w[source]
            for cell in range(len(level_w)):
                level_w[cell] += gain[cell, k] * power_w
            level_w[source] = without


@inline
def fill_sinr(gain: Gains, noise_w: float, sent: Transmissions, scratch: Floats) -> None:
    for cell in range(len(scratch)):
        scratch[cell] = noise_w
    add_interference(gain, sent, scratch)
    for cell in range(len(sent)):
        k = sent[cell].user
        sent[cell].sinr = gain[cell, k] * sent[cell].power_w / scratch[cell] if k >= 0 else 0.0


@kernel
def find_fault(
    user: StridedInts, power_w: StridedFloats, cells: int, serving_cell: Ints, max_power_w: Floats
) -> int:
    return first_fault(user, power_w, cells, serving_cell, max_power_w)


@kernel
def single_antenna_sinr(
    gain: Gains,
    noise_w: float,
    user: StridedInts,
    power_w: StridedFloats,
    sent: Transmissions,
    sinr: Floats,
) -> None:
    """Of a feasible allocation as it stands, whatever the weights."""
    for cell in range(len(user)):
        sent[cell].user, sent[cell].power_w = user[cell], power_w[cell]
    fill_sinr(gain, noise_w, sent, sinr)
    for cell in range(len(user)):
        sinr[cell] = sent[cell].sinr


@kernel
def _interference(gain: Gains, sent: Transmissions, level_w: Floats) -> None:
    add_interference(gain, sent, level_w)


def interference_w(heard: Heard) -> Array:
    """`[cell]`, from the users of other cells, at one antenna on average, and without noise."""
    sent, (_, aim, true) = transmissions_of(heard), heard
    cells = len(true)
    if aim is None or true.ndim == 2:
        _interference.run(true, sent, level_w := np.zeros(cells))
        return level_w
    received_w = (np.abs(arriving(true, sent["user"], sent["power_w"], aim.beam)) ** 2).mean(axis=1)
    return (received_w.reshape(cells, cells, -1).sum(axis=2) * (1 - np.eye(cells))).sum(axis=1)
