"""Dropping the packets that can no longer meet their deadline, or whose user has left."""

from typing import Any

import numpy as np

from ..compiled import inline, kernel
from .arrivals import Arrivals
from .packet_log import DEADLINE, LEFT, PacketLog, is_full
from .queues import Queues, mark_backlog, pop_head
from .tally import Tally


@inline
def is_overdue(queue: Any, start_ns: float, end_ns: float) -> bool:
    """Whether the head can no longer be delivered, as of the slot between these times."""
    return end_ns - queue.head_ns > queue.deadline_ns or queue.exit_ns <= start_ns


@inline
def overdue_fate(queue: Any, slot: int, start_ns: float) -> int:
    """Of such a head. A missed deadline shows that the user had something to send."""
    if queue.exit_ns <= start_ns:
        return LEFT
    mark_backlog(queue, slot)
    return DEADLINE


@inline
def next_due_ns(queue: Any, start_ns: float) -> float:
    """None of the user's packets is overdue before this time."""
    if queue.exit_ns <= start_ns:
        return np.inf
    oldest_ns = queue.head_ns if queue.packets > 0 else start_ns
    return min(oldest_ns + queue.deadline_ns, queue.exit_ns)


@kernel
def expire(queues: Queues, arrivals: Arrivals, tally: Tally, log: PacketLog, slot: int) -> float:
    """Drop the packets that would be late even if this slot delivered them, or whose user left.

    Return the earliest time by which another can be due, or -1 if the log is full.
    """
    start_ns, end_ns, earliest_ns = slot * queues.slot_ns, (slot + 1) * queues.slot_ns, np.inf
    for k in range(len(queues.users)):
        queue = queues.users[k]
        while queue.packets > 0 and is_overdue(queue, start_ns, end_ns):
            if is_full(log):
                return -1.0
            fate = overdue_fate(queue, slot, start_ns)
            queues.expired_bits[k] += pop_head(queues, arrivals, tally, log, k, fate, start_ns)
        earliest_ns = min(earliest_ns, next_due_ns(queue, start_ns))
    return earliest_ns
