"""Each user's first-in, first-out queue, in whole bits.

A kernel that can write to the packet log stops when the log is full. Empty the log
and call it again with the same arguments: it carries on where it stopped.
"""

import math
from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..compiled import inline, kernel
from ..inputs.trace import Trace
from ..scenario.schema import Scenario
from ..scenario.sections import Traffic
from ..tools import limits
from ..tools.arrays import ArrayLayout, Floats, Ints, record
from ..tools.units import NEVER, NS_PER_MS
from .arrivals import Arrivals, is_own, packet, packet_bits
from .packet_log import BUFFER_FULL, DELIVERED, PacketLog, is_full, log_packet
from .tally import Tally, count_delivery

_QUEUE = record(
    always_full=np.int64,  # 1 for a full buffer, which has no packets
    limit_bits=np.float64,
    deadline_ns=np.float64,  # for its last bit to be received, which leaves time for processing
    exit_ns=np.float64,  # when the user leaves the network, and its packets are dropped
    packets=np.int64,
    bits=np.int64,  # still to be sent
    # The oldest packet, with its number among the user's arrivals.
    head_number=np.int64,
    head_ns=np.float64,
    head_bits=np.int64,
    head_unsent_bits=np.int64,
    # The packet that arrives next.
    next_number=np.int64,
    next_bits=np.int64,
    # The user's part of `Queues.ring`, and where in that part the packet behind the head is.
    ring_first=np.int64,
    ring_size=np.int64,
    ring_start=np.int64,
    # What is left from the warm-up. It is at the head, and is not tallied.
    warm_up_packets=np.int64,
    warm_up_bits=np.int64,
    # Of the slots in which the user had something to send; -1 if there was none.
    first_backlog_slot=np.int64,
    last_backlog_slot=np.int64,
)
UserQueues = Annotated[NDArray[Any], ArrayLayout(_QUEUE, 1)]
_WAITING_PACKET = record(arrival_ns=np.float64, bits=np.int64)


class Queues(NamedTuple):
    slot_ns: float
    users: UserQueues
    backlog_bits: Floats  # [user]: its `bits`, or infinity for a full buffer
    next_ns: Floats  # [user], when its next packet arrives; an array of its own, for a quick scan
    senders: Ints  # room for `admit` to list users
    # The packets behind the heads, where no replay of the arrivals can know them: in a limited
    # buffer, which has gaps, and from a user's own model.
    ring: Annotated[NDArray[Any], ArrayLayout(_WAITING_PACKET, 1)]


def ring_packets(traffic: Traffic, trace: Trace | None) -> int:
    """The most packets that can wait behind the head in the class's buffer."""
    if traffic.kind == "full_buffer" or is_own(traffic) or not traffic.buffer_bytes:
        return 0
    return (
        8 * traffic.buffer_bytes // (int(trace.bits.min()) if trace else packet_bits(traffic)) + 1
    )


def new_queues(
    scenario: Scenario, traces: Sequence[Trace | None], arrivals: Arrivals, exit_ns: Floats
) -> Queues:
    classes, count, processing_ms = (
        scenario.traffic,
        len(arrivals.member_of),
        scenario.mac.processing_ms,
    )
    by_class = {
        "always_full": [c.kind == "full_buffer" for c in classes],
        "limit_bits": [8.0 * (c.buffer_bytes or math.inf) for c in classes],
        "deadline_ns": [NS_PER_MS * ((c.deadline_ms or math.inf) - processing_ms) for c in classes],
        "ring_size": [ring_packets(*pair) for pair in zip(classes, traces, strict=True)],
    }
    users = np.zeros(count, _QUEUE)
    for name, values in by_class.items():
        users[name] = np.array(values)[arrivals.member_of]
    users["exit_ns"] = exit_ns
    users["ring_first"] = np.cumsum(users["ring_size"]) - users["ring_size"]
    users["first_backlog_slot"] = users["last_backlog_slot"] = -1
    queues = Queues(
        scenario.slot_ms * NS_PER_MS,
        users,
        backlog_bits=np.where(users["always_full"], np.inf, 0.0),
        next_ns=np.zeros(count),
        senders=np.zeros(count, np.int64),
        ring=np.zeros(users["ring_size"].sum(), _WAITING_PACKET),
    )
    _find_first_packets.run(queues, arrivals)
    return queues


def with_room_for(queues: Queues, arriving: Ints) -> Queues:
    """The queues with rings that can take this many more packets of each user."""
    users = queues.users
    needed = users["packets"] + arriving
    if not (short := (arriving > 0) & (needed > users["ring_size"])).any():
        return queues
    sizes = np.where(short, 2 * needed, users["ring_size"])
    mend = "Set traffic.buffer_bytes or traffic.deadline_ms, or offer less traffic."
    limits.check_limit("the room for queued packets", sizes.sum(), 2 * limits.QUEUED_PACKETS, mend)
    ring, firsts = np.zeros(sizes.sum(), _WAITING_PACKET), np.cumsum(sizes) - sizes
    for queue, first in zip(users, firsts, strict=True):
        old = queues.ring[queue.ring_first : queue.ring_first + queue.ring_size]
        ring[first : first + len(old)] = np.roll(old, -queue.ring_start)
    users["ring_first"], users["ring_size"], users["ring_start"] = firsts, sizes, 0
    return queues._replace(ring=ring)


@kernel
def _find_first_packets(queues: Queues, arrivals: Arrivals) -> None:
    for k in range(len(queues.users)):
        queues.next_ns[k], queues.users[k].next_bits = packet(arrivals, k, 0, 0.0)


@inline
def mark_backlog(queue: Any, slot: int) -> None:
    """-1 leaves the marks as they are. It has no branch, which a light load would make random."""
    first = queue.first_backlog_slot
    queue.first_backlog_slot = slot if first < 0 else first
    queue.last_backlog_slot = max(queue.last_backlog_slot, slot)


@inline
def _add_bits(queues: Queues, k: int, bits: int) -> None:
    queues.users[k].bits += bits
    queues.backlog_bits[k] = queues.users[k].bits


@inline
def _push(queues: Queues, k: int, time_ns: float, bits: int) -> None:
    queue = queues.users[k]
    if queue.packets == 0:
        queue.head_ns, queue.head_number = time_ns, queue.next_number
        queue.head_bits = queue.head_unsent_bits = bits
    elif queue.ring_size > 0:
        behind_head = (queue.ring_start + queue.packets - 1) % queue.ring_size
        waiting = queues.ring[queue.ring_first + behind_head]
        waiting.arrival_ns, waiting.bits = time_ns, bits
    queue.packets += 1
    _add_bits(queues, k, bits)


@inline
def pop_head(
    queues: Queues,
    arrivals: Arrivals,
    tally: Tally,
    log: PacketLog,
    k: int,
    fate: int,
    now_ns: float,
) -> None:
    """Remove the head. Any bits of it that are still unsent count as dropped."""
    queue, counts = queues.users[k], tally.users[k]
    unsent_bits = queue.head_unsent_bits
    log_packet(log, k, fate, queue.head_bits, queue.head_ns, now_ns)
    counts.goodput_bits += queue.head_bits * (fate == DELIVERED)
    if queue.warm_up_packets > 0:
        queue.warm_up_packets -= 1
        queue.warm_up_bits -= unsent_bits
    elif fate == DELIVERED:
        count_delivery(tally, k, (now_ns - queue.head_ns) / queues.slot_ns, queue.head_bits)
    else:
        counts.dropped_packets += 1
        counts.dropped_bits += unsent_bits
    _add_bits(queues, k, -unsent_bits)
    queue.packets -= 1
    if queue.packets > 0:
        if queue.ring_size > 0:
            waiting = queues.ring[queue.ring_first + queue.ring_start]
            queue.head_ns, bits = waiting.arrival_ns, waiting.bits
            queue.ring_start = (queue.ring_start + 1) % queue.ring_size
        else:
            queue.head_number += 1
            queue.head_ns, bits = packet(arrivals, k, queue.head_number, queue.head_ns)
        queue.head_bits = queue.head_unsent_bits = bits


@inline
def _arrive(
    queues: Queues, tally: Tally, log: PacketLog, k: int, time_ns: float, bits: int
) -> None:
    queue, counts = queues.users[k], tally.users[k]
    if queue.bits + bits <= queue.limit_bits:
        _push(queues, k, time_ns, bits)
    else:
        counts.dropped_packets += 1
        counts.dropped_bits += bits
        log_packet(log, k, BUFFER_FULL, bits, time_ns, time_ns)
    queue.next_number += 1
    counts.arrived_packets += 1
    counts.arrived_bits += bits


@kernel
def admit_listed(
    queues: Queues, tally: Tally, log: PacketLog, user: Ints, time_ns: Floats, bits: Ints
) -> int:
    """Queue these packets, and return how many were taken before the log was full."""
    for n in range(len(user)):
        if is_full(log):
            return n
        _arrive(queues, tally, log, user[n], time_ns[n], bits[n])
    return len(user)


@inline
def waking_slot(arrival_slots: float, slot: int) -> int:
    """The first slot after `slot` that sees an arrival. Early is harmless, so it errs that way."""
    return max(math.ceil(arrival_slots * (1 - 1e-14)), slot + 1) if arrival_slots < NEVER else NEVER


@kernel
def admit(
    queues: Queues, arrivals: Arrivals, tally: Tally, log: PacketLog, members: Ints, slot: int
) -> int:
    """Queue the arrivals up to the slot's start. Return `waking_slot`, or -1 if the log is full."""
    until_ns, next_ns, senders = slot * queues.slot_ns, queues.next_ns, 0
    for k in members:  # Listing them first spares the processor a guess for each user.
        queues.senders[senders] = k
        senders += next_ns[k] <= until_ns
    for n in range(senders):
        k = queues.senders[n]
        queue = queues.users[k]
        while next_ns[k] <= until_ns:
            if is_full(log):
                return -1
            _arrive(queues, tally, log, k, next_ns[k], queue.next_bits)
            next_ns[k], queue.next_bits = packet(arrivals, k, queue.next_number, next_ns[k])
    earliest_ns = np.inf
    for k in members:
        earliest_ns = min(earliest_ns, next_ns[k])
    return waking_slot(earliest_ns / queues.slot_ns, slot)


@inline
def send_from_head(queues: Queues, tally: Tally, k: int, room_bits: int) -> int:
    """Send as much of the oldest packet as fits, and return how much that is."""
    queue = queues.users[k]
    bits = min(room_bits, queue.head_unsent_bits)
    queue.head_unsent_bits -= bits
    _add_bits(queues, k, -bits)
    if queue.warm_up_packets > 0:
        queue.warm_up_bits -= bits
    else:
        tally.users[k].served_bits += bits
    return bits
