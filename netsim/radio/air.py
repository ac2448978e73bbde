"""One subband of one slot on the air: from an allocation to SINR and Shannon rates."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Floats2, Gains, Ints, StridedFloats, StridedInts
from ..compiled import kernel
from ..contract.allocation import FEASIBLE, fill_sinr, first_fault
from ..contract.slot import WEIGHT


class Air(NamedTuple):
    """The constants of a subband, and `[cell]` arrays that each transmission overwrites."""

    noise_w: float
    bandwidth_mhz: float
    bits_per_mbps: float  # in one slot
    max_power_w: Floats
    user: Ints  # -1 where no one transmits
    power_w: Floats
    sinr: Floats
    rate_mbps: Floats
    bits: Floats  # what the link can deliver; once queues have been served, what it did
    lost_bits: Floats  # given up on by HARQ


def new_air(
    cells: int, max_power_w: Floats, noise_w: float, bandwidth_mhz: float, slot_ms: float
) -> Air:
    constants = noise_w, bandwidth_mhz, slot_ms * 1e3, max_power_w
    return Air(*constants, np.full(cells, -1), *(np.zeros(cells) for _ in range(5)))


@kernel
def transmit(
    air: Air,
    gain: Gains,
    serving_cell: Ints,
    state: Floats2,
    user: StridedInts,
    power_w: StridedFloats,
) -> int:
    """Fill `air`, or return the first cell whose choice is not feasible."""
    fault = first_fault(user, power_w, serving_cell, air.max_power_w)
    if fault != FEASIBLE:
        return fault
    for cell in range(len(user)):
        k = user[cell]
        # A user without a weight has nothing to send, whatever it was granted.
        sending = k >= 0 and power_w[cell] > 0 and state[WEIGHT, k] > 0
        air.user[cell] = k if sending else -1
        air.power_w[cell] = min(power_w[cell], air.max_power_w[k]) if sending else 0.0
    fill_sinr(gain, air.user, air.power_w, air.noise_w, air.sinr)
    for cell in range(len(user)):
        air.rate_mbps[cell] = math.log1p(air.sinr[cell]) * (air.bandwidth_mhz / math.log(2))
        air.bits[cell] = air.rate_mbps[cell] * air.bits_per_mbps
    return FEASIBLE
