"""Packet delays in bounded memory: exact sums and extremes, and a histogram for percentiles."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Floats, Ints, Ints2
from ..compiled import inline

# Each doubling of the delay is split evenly, so a percentile is within 1/64 of the truth.
BINS_PER_OCTAVE = 64


class Delays(NamedTuple):
    """`[user]`, in slots. No packet takes less than one."""

    packets: Ints
    total: Floats
    shortest: Floats
    longest: Floats
    total_bits_per_slot: Floats  # the sum over packets of size / delay
    histogram: Ints2


def new_delays(users: int) -> Delays:
    zeros = [np.zeros(users) for _ in range(3)]
    count, histogram = np.zeros(users, np.int64), np.zeros((users, 0), np.int64)
    return Delays(count, zeros[0], np.full(users, np.inf), zeros[1], zeros[2], histogram)


def with_room_for(delays: Delays, slots: int) -> Delays:
    missing = BINS_PER_OCTAVE * (slots + 1).bit_length() - delays.histogram.shape[1]
    if missing <= 0:
        return delays
    return delays._replace(histogram=np.pad(delays.histogram, ((0, 0), (0, missing))))


@inline
def record(d: Delays, k: int, slots: float, bits: int) -> None:
    d.packets[k] += 1
    d.total[k] += slots
    d.shortest[k] = min(d.shortest[k], slots)
    d.longest[k] = max(d.longest[k], slots)
    d.total_bits_per_slot[k] += bits / slots
    fraction, exponent = math.frexp(max(slots, 1.0))
    d.histogram[k, (exponent - 2) * BINS_PER_OCTAVE + int(fraction * 2 * BINS_PER_OCTAVE)] += 1


def percentile(histogram: Array, shortest: Array, longest: Array, percent: float) -> Floats:
    """For each row of a histogram, in slots; NaN where it is empty."""
    below = np.cumsum(histogram, axis=1)
    rank = below[:, -1] * percent / 100
    index, rows = (below >= rank[:, None]).argmax(axis=1), np.arange(len(histogram))
    inside = 1 - (below[rows, index] - rank) / np.maximum(histogram[rows, index], 1)
    octave, step = np.divmod(index, BINS_PER_OCTAVE)
    value = 2.0**octave * (1 + (step + inside) / BINS_PER_OCTAVE)
    return np.where(rank > 0, np.minimum(np.maximum(value, shortest), longest), np.nan)
