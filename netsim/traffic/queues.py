"""Per-user FIFO queues, in whole bits.

A kernel that can write to the packet log returns False or -1 when the log is full. Empty the log
and call it again with the same arguments: it carries on where it stopped.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .. import limits
from ..arrays import Floats, Floats2, Ints, Ints2
from ..compiled import inline, kernel
from ..contract.network_state import BACKLOG_BITS, HEAD_DELAY_MS, WEIGHT
from ..contract.transmissions import Transmissions
from ..inputs.trace import Trace
from ..scenario.schema import Traffic
from ..units import NEVER, NS_PER_MS
from .arrivals import FULL_BUFFER, Arrivals, is_own, packet, packet_bits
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
    scratch: Ints
    # The packets behind the head, where no replay can know them: in a limited buffer, which has
    # gaps, and from a user's own model.
    ring_first: Ints  # [user + 1]
    ring_ns: Floats
    ring_bits: Ints


class PacketLog(NamedTuple):
    used: Ints  # one entry
    rows: Floats2  # user, fate, bits, arrival and departure in ns; no rows if nothing is logged


def ring_packets(traffic: Traffic, trace: Trace | None) -> int:
    """The most packets that can wait behind the head in the class's buffer."""
    if traffic.kind == "full_buffer" or is_own(traffic) or not traffic.buffer_bytes:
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
        scratch=np.zeros(users, np.int64),
        ring_first=np.concatenate([[0], np.cumsum(sizes)]),
        ring_ns=np.zeros(sizes.sum()),
        ring_bits=np.zeros(sizes.sum(), np.int64),
    )
    queues.counts[:, [FIRST_BACKLOG_SLOT, LAST_BACKLOG_SLOT]] = -1
    _find_first_packets.run(queues, arrivals)
    return queues


def with_room_for(q: Queues, arriving: Ints) -> Queues:
    """The queues with rings that can take this many more packets of each user."""
    sizes, needed = np.diff(q.ring_first), q.counts[:, QUEUED_PACKETS] + arriving
    if not (short := (arriving > 0) & (needed > sizes)).any():
        return q
    first = np.concatenate([[0], np.cumsum(np.where(short, 2 * needed, sizes))])
    mend = "Set traffic.buffer_bytes or traffic.deadline_ms, or offer less traffic."
    limits.check_limit("the room for queued packets", first[-1], 2 * limits.QUEUED_PACKETS, mend)
    grown = q._replace(
        ring_first=first, ring_ns=np.zeros(first[-1]), ring_bits=np.zeros(first[-1], np.int64)
    )
    for k in np.flatnonzero(sizes):
        old, new = (slice(at[k], at[k] + sizes[k]) for at in (q.ring_first, first))
        grown.ring_ns[new] = np.roll(q.ring_ns[old], -q.counts[k, _RING_START])
        grown.ring_bits[new] = np.roll(q.ring_bits[old], -q.counts[k, _RING_START])
    q.counts[:, _RING_START] = 0
    return grown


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
    """-1 leaves the marks as they are. Without branches, which a light load makes unpredictable."""
    first = q.counts[k, FIRST_BACKLOG_SLOT]
    q.counts[k, FIRST_BACKLOG_SLOT] = slot if first < 0 else first
    q.counts[k, LAST_BACKLOG_SLOT] = max(q.counts[k, LAST_BACKLOG_SLOT], slot)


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


@inline
def _arrive(q: Queues, log: PacketLog, k: int, time_ns: float, bits: int) -> None:
    if q.counts[k, QUEUED_BITS] + bits <= q.limit_bits[k]:
        _push(q, k, time_ns, bits)
    else:
        q.counts[k, DROPPED_PACKETS] += 1
        q.counts[k, DROPPED_BITS] += bits
        _note(log, k, BUFFER_FULL, bits, time_ns, time_ns)
    q.counts[k, ARRIVED_PACKETS] += 1
    q.counts[k, ARRIVED_BITS] += bits


@kernel
def admit_listed(q: Queues, log: PacketLog, user: Ints, time_ns: Floats, bits: Ints) -> int:
    """Queue these packets, and return how many were taken before the log was full."""
    for n in range(len(user)):
        if _is_full(log):
            return n
        _arrive(q, log, user[n], time_ns[n], bits[n])
    return len(user)


@inline
def waking_slot(arrival_slots: float, slot: int) -> int:
    """The first slot after `slot` that sees an arrival. Early is harmless, so it errs that way."""
    return max(math.ceil(arrival_slots * (1 - 1e-14)), slot + 1) if arrival_slots < NEVER else NEVER


@kernel
def admit(q: Queues, a: Arrivals, log: PacketLog, members: Ints, slot: int) -> int:
    """Queue the arrivals up to the slot's start. Return `waking_slot`, or -1 if the log is full."""
    until_ns, senders = slot * q.slot_ns, 0
    for k in members:  # Listing them first spares the processor a guess for each user.
        q.scratch[senders] = k
        senders += q.next_ns[k] <= until_ns
    for n in range(senders):
        k = q.scratch[n]
        while q.next_ns[k] <= until_ns:
            if _is_full(log):
                return -1
            time_ns = q.next_ns[k]
            _arrive(q, log, k, time_ns, q.counts[k, _NEXT_BITS])
            q.next_ns[k], q.counts[k, _NEXT_BITS] = packet(
                a, k, q.counts[k, ARRIVED_PACKETS], time_ns
            )
    earliest_ns = np.inf
    for k in members:
        earliest_ns = min(earliest_ns, q.next_ns[k])
    return waking_slot(earliest_ns / q.slot_ns, slot)


@kernel
def expire(q: Queues, a: Arrivals, log: PacketLog, slot: int) -> float:
    """Drop the packets that would be late even if this slot delivered them.

    Return the earliest time by which another can be due, or -1 if the log is full.
    """
    earliest_ns = np.inf
    for k in range(len(q.head_ns)):
        while (
            q.counts[k, QUEUED_PACKETS] > 0
            and (slot + 1) * q.slot_ns - q.head_ns[k] > q.deadline_ns[k]
        ):
            if _is_full(log):
                return -1.0
            _mark_backlog(q, k, slot)
            q.expired_bits[k] += _pop(q, a, log, k, DEADLINE, slot * q.slot_ns)
        oldest_ns = q.head_ns[k] if q.counts[k, QUEUED_PACKETS] > 0 else slot * q.slot_ns
        earliest_ns = min(earliest_ns, oldest_ns + q.deadline_ns[k])
    return earliest_ns


@kernel
def show(q: Queues, a: Arrivals, slot: int, state: Floats2) -> None:
    """Enter the backlogs in a slot's user state. An empty queue has no weight."""
    for k in range(len(q.head_ns)):
        if a.kind[a.member_of[k]] != FULL_BUFFER:
            backlog = float(q.counts[k, QUEUED_BITS])
            _mark_backlog(q, k, slot if backlog > 0 else -1)
            state[BACKLOG_BITS, k] = backlog
            state[WEIGHT, k] *= min(backlog, 1.0)
            state[HEAD_DELAY_MS, k] = (
                min(backlog, 1.0) * max(slot * q.slot_ns - q.head_ns[k], 0.0) / NS_PER_MS
            )


@kernel
def serve(
    q: Queues,
    a: Arrivals,
    d: Delays,
    log: PacketLog,
    slot: int,
    sent: Transmissions,
    unsent: Floats,
) -> bool:
    """Take what was carried off the queues, and drop every packet that a lost block touches.

    `served_bits` is cut to whole bits that were waiting. `unsent` is negative between subbands.
    """
    end_ns = (slot + 1) * q.slot_ns
    for n in range(len(sent)):
        block = sent[n]
        k = block.user
        if k < 0:
            continue
        full = a.kind[a.member_of[k]] == FULL_BUFFER
        if unsent[n] < 0:
            backlog = np.inf if full else q.counts[k, QUEUED_BITS]
            unsent[n] = block.served_bits = min(np.floor(block.served_bits), backlog)
        if full:
            q.counts[k, ARRIVED_BITS] += int(unsent[n] + block.lost_bits)
            q.counts[k, SERVED_BITS] += int(unsent[n])
            q.counts[k, DROPPED_BITS] += int(block.lost_bits)
            unsent[n] = block.lost_bits = 0.0
        while unsent[n] > 0 or block.lost_bits > 0:
            if _is_full(log):
                return False
            fate = HARQ
            if unsent[n] > 0:
                fate, part = DELIVERED, min(int(unsent[n]), q.counts[k, _HEAD_LEFT])
                unsent[n] -= part
                q.counts[k, _HEAD_LEFT] -= part
                q.counts[k, QUEUED_BITS] -= part
                q.counts[k, SERVED_BITS] += part
                if q.counts[k, _HEAD_LEFT] > 0:
                    break
                record(d, k, (end_ns - q.head_ns[k]) / q.slot_ns, q.counts[k, _HEAD_BITS])
            block.lost_bits = max(block.lost_bits - _pop(q, a, log, k, fate, end_ns), 0.0)
    for n in range(len(sent)):
        unsent[n] = -1.0
    return True
