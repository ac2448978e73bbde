"""Per-user FIFO queues, in whole bits.

A kernel that can write to the packet log returns False when the log is full. Empty the log and
call it again with the same arguments: it carries on where it stopped.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Floats2, Ints, Ints2
from ..compiled import inline, kernel
from ..contract.slot import BACKLOG_BITS, HEAD_DELAY_MS, WEIGHT
from ..inputs.trace import Trace
from ..scenario.schema import Traffic
from ..units import NS_PER_MS
from .arrivals import FULL_BUFFER, Arrivals, packet, packet_bits
from .delays import Delays, record

FATES = ("delivered", "buffer_full", "deadline", "harq")
DELIVERED, BUFFER_FULL, DEADLINE, HARQ = range(4)
# The columns of `Queues.counts`.
ARRIVED_BITS, SERVED_BITS, DROPPED_BITS, QUEUED_BITS = range(4)
ARRIVED_PACKETS, DROPPED_PACKETS, QUEUED_PACKETS = range(4, 7)
# Of the slots in which the user had something to send; -1 if there was none.
FIRST_BACKLOG_SLOT, LAST_BACKLOG_SLOT = range(7, 9)
_NEXT_BITS, _HEAD_NUMBER, _HEAD_BITS, _HEAD_LEFT, _RING_START = range(9, 14)


class Queues(NamedTuple):
    slot_ns: float
    # [user]
    counts: Ints2
    next_ns: Floats
    head_ns: Floats
    expired_bits: Floats  # in the latest call of `expire`
    limit_bits: Floats
    deadline_ns: Floats
    # A limited buffer has gaps that a replay cannot know, so it stores the packets behind its head.
    ring_first: Ints  # [user + 1]
    ring_ns: Floats
    ring_bits: Ints


class PacketLog(NamedTuple):
    used: Ints  # one entry
    rows: Floats2  # user, fate, bits, arrival and departure in ns; no rows if nothing is logged


def ring_packets(traffic: Traffic, trace: Trace | None) -> int:
    """The most packets that can wait behind the head in the class's buffer."""
    if traffic.kind == "full_buffer" or not traffic.buffer_bytes:
        return 0
    return (
        8 * traffic.buffer_bytes // (int(trace.bits.min()) if trace else packet_bits(traffic)) + 1
    )


def new_queues(
    classes: Sequence[Traffic], traces: Sequence[Trace | None], arrivals: Arrivals, slot_ms: float
) -> Queues:
    member_of, users = arrivals.member_of, len(arrivals.member_of)
    sizes = np.array([ring_packets(*pair) for pair in zip(classes, traces, strict=True)])[member_of]
    queues = Queues(
        slot_ms * NS_PER_MS,
        counts=np.zeros((users, _RING_START + 1), np.int64),
        next_ns=np.zeros(users),
        head_ns=np.zeros(users),
        expired_bits=np.zeros(users),
        limit_bits=np.array([8.0 * (c.buffer_bytes or math.inf) for c in classes])[member_of],
        deadline_ns=np.array([NS_PER_MS * (c.deadline_ms or math.inf) for c in classes])[member_of],
        ring_first=np.concatenate([[0], np.cumsum(sizes)]),
        ring_ns=np.zeros(sizes.sum()),
        ring_bits=np.zeros(sizes.sum(), np.int64),
    )
    queues.counts[:, [FIRST_BACKLOG_SLOT, LAST_BACKLOG_SLOT]] = -1
    _find_first_packets.run(queues, arrivals)
    return queues


def head_served_bits(q: Queues) -> Ints:
    """`[user]`: what has been sent of the oldest queued packet."""
    sent = q.counts[:, _HEAD_BITS] - q.counts[:, _HEAD_LEFT]
    return np.where(q.counts[:, QUEUED_PACKETS] > 0, sent, 0)


@kernel
def _find_first_packets(q: Queues, a: Arrivals) -> None:
    for k in range(len(q.next_ns)):
        q.next_ns[k], q.counts[k, _NEXT_BITS] = packet(a, k, 0, 0.0)


@inline
def _is_full(log: PacketLog) -> bool:
    return 0 < len(log.rows) <= log.used[0]


@inline
def _note(
    log: PacketLog, k: int, fate: int, bits: int, arrival_ns: float, departure_ns: float
) -> None:
    if len(log.rows) > 0:
        row = log.used[0]
        log.rows[row, 0], log.rows[row, 1], log.rows[row, 2] = k, fate, bits
        log.rows[row, 3], log.rows[row, 4] = arrival_ns, departure_ns
        log.used[0] += 1


@inline
def _mark_backlog(q: Queues, k: int, slot: int) -> None:
    if q.counts[k, FIRST_BACKLOG_SLOT] < 0:
        q.counts[k, FIRST_BACKLOG_SLOT] = slot
    q.counts[k, LAST_BACKLOG_SLOT] = slot


@inline
def _push(q: Queues, k: int, time_ns: float, bits: int) -> None:
    waiting, ring = q.counts[k, QUEUED_PACKETS], q.ring_first[k + 1] - q.ring_first[k]
    if waiting == 0:
        q.head_ns[k], q.counts[k, _HEAD_NUMBER] = time_ns, q.counts[k, ARRIVED_PACKETS]
        q.counts[k, _HEAD_BITS] = q.counts[k, _HEAD_LEFT] = bits
    elif ring > 0:
        at = q.ring_first[k] + (q.counts[k, _RING_START] + waiting - 1) % ring
        q.ring_ns[at], q.ring_bits[at] = time_ns, bits
    q.counts[k, QUEUED_PACKETS] += 1
    q.counts[k, QUEUED_BITS] += bits


@inline
def _pop(q: Queues, a: Arrivals, log: PacketLog, k: int, fate: int, now_ns: float) -> int:
    """Remove the head, and return how many of its bits were unsent and so are dropped."""
    left = q.counts[k, _HEAD_LEFT]
    _note(log, k, fate, q.counts[k, _HEAD_BITS], q.head_ns[k], now_ns)
    q.counts[k, DROPPED_PACKETS] += fate != DELIVERED
    q.counts[k, DROPPED_BITS] += left
    q.counts[k, QUEUED_BITS] -= left
    q.counts[k, QUEUED_PACKETS] -= 1
    if q.counts[k, QUEUED_PACKETS] > 0:
        ring = q.ring_first[k + 1] - q.ring_first[k]
        if ring > 0:
            at = q.ring_first[k] + q.counts[k, _RING_START]
            q.head_ns[k], bits = q.ring_ns[at], q.ring_bits[at]
            q.counts[k, _RING_START] = (q.counts[k, _RING_START] + 1) % ring
        else:
            q.counts[k, _HEAD_NUMBER] += 1
            q.head_ns[k], bits = packet(a, k, q.counts[k, _HEAD_NUMBER], q.head_ns[k])
        q.counts[k, _HEAD_BITS] = q.counts[k, _HEAD_LEFT] = bits
    return left


@kernel
def admit(q: Queues, a: Arrivals, log: PacketLog, members: Ints, until_ns: float) -> float:
    """Queue the arrivals up to `until_ns`. Return the next one's time, or -1 if the log is full."""
    earliest_ns = np.inf
    for k in members:
        while q.next_ns[k] <= until_ns:
            if _is_full(log):
                return -1.0
            time_ns, bits = q.next_ns[k], q.counts[k, _NEXT_BITS]
            if q.counts[k, QUEUED_BITS] + bits <= q.limit_bits[k]:
                _push(q, k, time_ns, bits)
            else:
                q.counts[k, DROPPED_PACKETS] += 1
                q.counts[k, DROPPED_BITS] += bits
                _note(log, k, BUFFER_FULL, bits, time_ns, time_ns)
            q.counts[k, ARRIVED_PACKETS] += 1
            q.counts[k, ARRIVED_BITS] += bits
            q.next_ns[k], q.counts[k, _NEXT_BITS] = packet(
                a, k, q.counts[k, ARRIVED_PACKETS], time_ns
            )
        earliest_ns = min(earliest_ns, q.next_ns[k])
    return earliest_ns


@kernel
def expire(q: Queues, a: Arrivals, log: PacketLog, slot: int) -> bool:
    """Drop the packets that would be late even if this slot delivered them."""
    for k in range(len(q.head_ns)):
        while (
            q.counts[k, QUEUED_PACKETS] > 0
            and (slot + 1) * q.slot_ns - q.head_ns[k] > q.deadline_ns[k]
        ):
            if _is_full(log):
                return False
            _mark_backlog(q, k, slot)
            q.expired_bits[k] += _pop(q, a, log, k, DEADLINE, slot * q.slot_ns)
    return True


@kernel
def show(q: Queues, a: Arrivals, slot: int, by_backlog: bool, state: Floats2) -> None:
    """Enter the backlogs in a slot's user state. An empty queue has no weight."""
    for k in range(len(q.head_ns)):
        if a.kind[a.member_of[k]] != FULL_BUFFER:
            backlog = float(q.counts[k, QUEUED_BITS])
            if backlog > 0:
                _mark_backlog(q, k, slot)
            state[BACKLOG_BITS, k] = backlog
            state[WEIGHT, k] *= backlog if by_backlog else min(backlog, 1.0)
            state[HEAD_DELAY_MS, k] = (
                min(backlog, 1.0) * max(slot * q.slot_ns - q.head_ns[k], 0.0) / NS_PER_MS
            )


@kernel
def grant(state: Floats2, user: Ints, bits: Floats, unsent: Floats) -> None:
    """Cut what each link can carry to whole bits that are waiting, and copy that to `unsent`."""
    for cell in range(len(user)):
        if user[cell] >= 0:
            bits[cell] = min(np.floor(bits[cell]), state[BACKLOG_BITS, user[cell]])
        unsent[cell] = bits[cell]


@kernel
def serve(
    q: Queues,
    a: Arrivals,
    d: Delays,
    log: PacketLog,
    slot: int,
    user: Ints,
    unsent: Floats,
    lost: Floats,
) -> bool:
    """Take the `unsent` bits off the queues, and drop every packet that a `lost` block touches."""
    end_ns = (slot + 1) * q.slot_ns
    for cell in range(len(user)):
        k = user[cell]
        if k < 0:
            continue
        if a.kind[a.member_of[k]] == FULL_BUFFER:
            q.counts[k, ARRIVED_BITS] += int(unsent[cell] + lost[cell])
            q.counts[k, SERVED_BITS] += int(unsent[cell])
            q.counts[k, DROPPED_BITS] += int(lost[cell])
            unsent[cell] = lost[cell] = 0.0
        while unsent[cell] > 0 or lost[cell] > 0:
            if _is_full(log):
                return False
            fate = HARQ
            if unsent[cell] > 0:
                fate, part = DELIVERED, min(int(unsent[cell]), q.counts[k, _HEAD_LEFT])
                unsent[cell] -= part
                q.counts[k, _HEAD_LEFT] -= part
                q.counts[k, QUEUED_BITS] -= part
                q.counts[k, SERVED_BITS] += part
                if q.counts[k, _HEAD_LEFT] > 0:
                    break
                record(d, k, (end_ns - q.head_ns[k]) / q.slot_ns, q.counts[k, _HEAD_BITS])
            lost[cell] = max(lost[cell] - _pop(q, a, log, k, fate, end_ns), 0.0)
    return True
