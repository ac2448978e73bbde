"""What became of each user's packets, in bounded memory, and the figures that follow from it.

Counts, sums and extremes are exact. Percentiles come from a histogram of the delays.
"""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..compiled import inline, kernel
from ..tools.arrays import Array, ArrayLayout, Floats, Ints, Ints2, record
from ..tools.metrics import DELAY_PARTS, Columns, Pool, packet_shares, ratio
from ..tools.units import NS_PER_MS

# Each doubling of the delay is split evenly, so a percentile is within 1/64 of the truth.
BINS_PER_OCTAVE = 64
# A user is satisfied if this share of its packets is in time, as in 3GPP's studies of XR.
SATISFIED_PERCENT = 99
_PERCENTILES = {"p50_delay_ms": 50, "p95_delay_ms": 95, "p99_delay_ms": 99, "p999_delay_ms": 99.9}

_USER = record(
    arrived_packets=np.int64,
    delivered_packets=np.int64,
    dropped_packets=np.int64,
    arrived_bits=np.int64,
    served_bits=np.int64,
    dropped_bits=np.int64,
    goodput_bits=np.int64,  # of the packets that were delivered whole
    # Of delivered packets. None takes less than one slot.
    total_delay_slots=np.float64,
    shortest_delay_slots=np.float64,
    longest_delay_slots=np.float64,
    total_bits_per_slot=np.float64,  # the sum of size / delay
    # With timing, the parts of their delay.
    waiting_to_ask_ns=np.float64,
    waiting_for_grant_ns=np.float64,
    sending_ns=np.float64,
    retransmitting_ns=np.float64,
)


class Tally(NamedTuple):
    users: Annotated[NDArray[Any], ArrayLayout(_USER, 1)]
    histogram: Ints2  # [user, bin], of the delays of delivered packets


def new_tally(users: int, longest_delay_slots: int = 1) -> Tally:
    tally = Tally(np.zeros(users, _USER), np.zeros((users, 0), np.int64))
    tally.users["shortest_delay_slots"] = np.inf
    return with_room_for(tally, longest_delay_slots)


def with_room_for(tally: Tally, delay_slots: int) -> Tally:
    """The tally with a histogram that reaches this delay."""
    missing = BINS_PER_OCTAVE * (delay_slots + 1).bit_length() - tally.histogram.shape[1]
    if missing <= 0:
        return tally
    return tally._replace(histogram=np.pad(tally.histogram, ((0, 0), (0, missing))))


@inline
def count_delivery(tally: Tally, user: int, delay_slots: float, bits: int) -> None:
    """Count one packet. The caller has made room for its delay, with `with_room_for`."""
    own = tally.users[user]
    own.delivered_packets += 1
    own.total_delay_slots += delay_slots
    own.shortest_delay_slots = min(own.shortest_delay_slots, delay_slots)
    own.longest_delay_slots = max(own.longest_delay_slots, delay_slots)
    own.total_bits_per_slot += bits / delay_slots
    fraction, exponent = math.frexp(max(delay_slots, 1.0))
    octave, step = exponent - 1, int(fraction * 2 * BINS_PER_OCTAVE) - BINS_PER_OCTAVE
    tally.histogram[user, octave * BINS_PER_OCTAVE + step] += 1


@inline
def count_full_buffer(tally: Tally, user: int, served_bits: float, lost_bits: float) -> None:
    """Its bits count as arriving when they leave."""
    own = tally.users[user]
    own.arrived_bits += int(served_bits + lost_bits)
    own.served_bits += int(served_bits)
    own.dropped_bits += int(lost_bits)


@kernel
def _count_deliveries(tally: Tally, user: Ints, delay_slots: Floats, bits: Ints) -> None:
    for n in range(len(user)):
        count_delivery(tally, user[n], delay_slots[n], bits[n])


def with_deliveries(tally: Tally, user: Ints, delay_slots: Floats, bits: Ints) -> Tally:
    """Count these packets, in a histogram that has grown to hold the longest of their delays."""
    tally = with_room_for(tally, math.ceil(delay_slots.max(initial=1)))
    _count_deliveries.run(tally, user, delay_slots, bits)
    return tally


def _delay_slots(bin_index: Array, share_of_bin: Array | float) -> Floats:
    octave, step = np.divmod(bin_index, BINS_PER_OCTAVE)
    return 2.0**octave * (1 + (step + share_of_bin) / BINS_PER_OCTAVE)


def percentile(histogram: Array, shortest: Array, longest: Array, percent: float) -> Floats:
    """For each row of a histogram, in slots; NaN where it is empty."""
    below = np.cumsum(histogram, axis=1)
    rank = below[:, -1] * percent / 100
    index, rows = (below >= rank[:, None]).argmax(axis=1), np.arange(len(histogram))
    inside = 1 - (below[rows, index] - rank) / np.maximum(histogram[rows, index], 1)
    value = _delay_slots(index, inside)
    return np.where(rank > 0, np.minimum(np.maximum(value, shortest), longest), np.nan)


def packet_figures(
    tally: Tally, queued_packets: Ints, pool: Pool, slots: float, slot_ms: float
) -> Columns:
    """The counts, shares and delays of packets over that many slots, for groups of users."""
    users = tally.users
    columns = {
        name: pool(np.add, users[name])
        for name in ("arrived_packets", "delivered_packets", "dropped_packets")
    }
    columns["queued_packets"] = pool(np.add, queued_packets)
    columns |= packet_shares(columns)
    duration_us = slots * slot_ms * 1e3 or np.inf
    columns["goodput_mbps"] = pool(np.add, users["goodput_bits"]) / duration_us

    settled = users["delivered_packets"] + users["dropped_packets"]
    satisfied = (settled > 0) & (100 * users["delivered_packets"] >= SATISFIED_PERCENT * settled)
    columns["satisfied_users_percent"] = 100 * ratio(
        pool(np.add, 1 * satisfied), pool(np.add, 1 * (settled > 0))
    )

    total_slots = pool(np.add, users["total_delay_slots"])
    columns["mean_delay_ms"] = ratio(total_slots, columns["delivered_packets"]) * slot_ms
    histogram = pool(np.add, tally.histogram)
    shortest = pool(np.minimum, users["shortest_delay_slots"])
    longest = pool(np.maximum, users["longest_delay_slots"])
    for name, percent in _PERCENTILES.items():
        columns[name] = percentile(histogram, shortest, longest, percent) * slot_ms
    return columns


def delay_parts(tally: Tally, pool: Pool) -> Columns:
    """The means of the four parts of the delay, which sum to `mean_delay_ms`."""
    packets = pool(np.add, tally.users["delivered_packets"])
    return {
        f"mean_{part}_ms": ratio(pool(np.add, tally.users[f"{part}_ns"]), packets) / NS_PER_MS
        for part in DELAY_PARTS
    }


def delay_rows(tally: Tally, traffic_class: Array, slot_ms: float) -> Columns:
    """The `delays` table: each class's delivered packets in each bin that has any."""
    names, member_of = np.unique(traffic_class, return_inverse=True)
    by_class = np.array([tally.histogram[member_of == c].sum(axis=0) for c in range(len(names))])
    which, bin_index = np.nonzero(by_class)
    return {
        "traffic_class": names.astype(object)[which],
        "delay_ms": _delay_slots(bin_index, 1.0) * slot_ms,
        "packets": by_class[which, bin_index],
    }
