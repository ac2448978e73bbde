"""What the cells know of the queues: from requests and buffer reports, or by seeing them late.

A cell is told of a user's unsent bits at the start of slot m, and decides slot n. It takes off the
room of all grants for the slots between, which are on their way:

    known backlog = max(told(m) - (granted(n) - granted(m)), 0)

Here granted(n) is the room of all the user's grants before slot n. The user knows what it has
told, and asks whenever it has data while that is 0. So it never waits for ever.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats, Layout, record
from ...compiled import inline, kernel
from ...contract.transmissions import Transmissions
from ...metrics import Columns, Pool
from ...traffic.queues import UserQueues, mark_backlog
from ...units import NS_PER_MS
from .blocks import Blocks, unsent_bits
from .delivery import BlockQueues
from .occasions import REQUEST_BITS, Occasions, is_occasion

_USER = record(
    # What it has told its cell, as it stands without any delay.
    told_bits=np.float64,
    told_arrival_ns=np.float64,  # of its oldest packet
    granted_bits=np.float64,  # the room for new data in all its grants so far
    unused_grants=np.int64,
)


def report_levels_bytes() -> Floats:
    """The levels of an 8-bit buffer status report (TS 38.321, Table 6.1.3.1-2), from 0 to 253."""
    index = np.arange(254)
    rising = np.ceil(10 * 8133836.8 ** (index / 253) - 1e-7)
    return np.where(index > 11, rising, (9 + index) * (index > 0))


class _Reports(NamedTuple):
    slot_ns: float
    levels_bits: Floats
    occasions: Occasions
    users: Annotated[NDArray[Any], Layout(_USER, 1)]
    queues: UserQueues


class PastQueues(NamedTuple):
    """`[user]`: what the cells had been told at the start of some slot m."""

    to_grant_bits: Floats  # told(m) + granted(m)
    arrival_ns: Floats  # of the oldest packet


@inline
def _rounded_up(levels_bits: Floats, bits: float) -> float:
    """The lowest level that holds these bits, or else the highest."""
    low, high = 0, len(levels_bits) - 1
    while low < high:
        middle = (low + high) // 2
        if levels_bits[middle] < bits:
            low = middle + 1
        else:
            high = middle
    return float(levels_bits[low])


@kernel
def _mark_backlogs(queues: UserQueues, index: int) -> None:
    for k in range(len(queues)):
        mark_backlog(queues[k], index if queues[k].bits > 0 else -1)


@kernel
def _snapshot(reports: _Reports, blocks: Blocks, past: PastQueues) -> None:
    for k in range(len(reports.users)):
        user = reports.users[k]
        if reports.occasions.period_slots[k] > 0:
            told_bits, past.arrival_ns[k] = user.told_bits, user.told_arrival_ns
        else:
            told_bits, past.arrival_ns[k] = unsent_bits(blocks, k), reports.queues[k].head_ns
        past.to_grant_bits[k] = told_bits + user.granted_bits


@kernel
def _known_backlogs(reports: _Reports, past: PastQueues, backlog_bits: Floats) -> None:
    for k in range(len(backlog_bits)):
        backlog_bits[k] = max(past.to_grant_bits[k] - reports.users[k].granted_bits, 0.0)


@kernel
def _known_delays(
    reports: _Reports, past: PastQueues, index: int, backlog_bits: Floats, head_delay_ms: Floats
) -> None:
    for k in range(len(backlog_bits)):
        # A packet that had grown older than this would have been dropped.
        oldest_ns = reports.queues[k].deadline_ns - reports.slot_ns
        age_ns = min(max(index * reports.slot_ns - past.arrival_ns[k], 0.0), oldest_ns)
        head_delay_ms[k] = age_ns / NS_PER_MS if 0 < backlog_bits[k] < np.inf else 0.0


@kernel
def _count_grants(reports: _Reports, sent: Transmissions) -> None:
    for n in range(len(sent)):
        one = sent[n]
        if one.granted_user >= 0:
            user = reports.users[one.granted_user]
            user.granted_bits += np.floor(one.room_bits)
            user.unused_grants += one.user < 0


@kernel
def _take_reports(reports: _Reports, blocks: Blocks, sent: Transmissions, index: int) -> None:
    for n in range(len(sent)):
        one, k = sent[n], sent[n].granted_user
        if k < 0 or reports.occasions.period_slots[k] == 0:
            continue
        user = reports.users[k]
        if one.user < 0:  # Silence says that nothing is left.
            user.told_bits = 0.0
        elif one.decoded:
            user.told_bits = _rounded_up(reports.levels_bits, unsent_bits(blocks, k))
            user.told_arrival_ns = reports.queues[k].head_ns
        elif one.attempt == 1:  # The report is lost with the block, which counts as full.
            if user.told_bits == 0:
                user.told_arrival_ns = index * reports.slot_ns
            user.told_bits = max(user.told_bits - np.floor(one.room_bits), 0.0)


@kernel
def _send_requests(reports: _Reports, blocks: Blocks, index: int) -> None:
    for k in range(len(reports.users)):
        user = reports.users[k]
        has_untold_data = user.told_bits == 0 and unsent_bits(blocks, k) > 0
        if has_untold_data and is_occasion(reports.occasions, k, index):
            user.told_bits, user.told_arrival_ns = REQUEST_BITS, index * reports.slot_ns
            blocks.asked_slot[k] = index


class FullBufferReports:
    """Every user is known always to have more to send.

    It also shows what all reports do. The methods that are empty here have work in `QueueReports`.
    """

    def __init__(self, users: int) -> None:
        self._users = users

    def begin_uplink_slot(self, index: int) -> None:
        """Note which users truly have something to send, for the drop's figures."""

    def snapshot(self) -> PastQueues | None:
        """What the cells have been told at this moment."""
        return None

    def backlog_bits(self, past: PastQueues | None) -> Floats:
        """A new array of the unsent bits that the cells know of, and have not yet granted."""
        return np.full(self._users, np.inf)

    def head_delay_ms(self, past: PastQueues | None, backlog_bits: Floats, index: int) -> Floats:
        """The age that the oldest packet that a cell knows of will have in this slot."""
        return np.zeros(self._users)

    def count_grants(self, sent: Transmissions) -> None:
        """These grants are on their way."""

    def take_reports(self, sent: Transmissions, index: int) -> None:
        """Each decoded block reports what its user has left, and the age of its oldest packet."""

    def end_warm_up(self) -> None:
        """Count only the grants from now on."""

    def figures(self, pool: Pool) -> Columns:
        return {}


class QueueReports(FullBufferReports):
    def __init__(self, queues: BlockQueues, occasions: Occasions) -> None:
        super().__init__(len(queues.backlog_bits))
        self._store, users = queues.store, np.zeros(self._users, _USER)
        self._reports = _Reports(
            queues.slot_ns, 8 * report_levels_bytes(), occasions, users, queues.user_queues
        )
        self.has_requests = bool(occasions.period_slots.any())

    def begin_uplink_slot(self, index: int) -> None:
        _mark_backlogs.run(self._reports.queues, index)

    def snapshot(self) -> PastQueues:
        past = PastQueues(np.empty(self._users), np.empty(self._users))
        _snapshot.run(self._reports, self._store.blocks, past)
        return past

    def backlog_bits(self, past: PastQueues | None) -> Floats:
        assert past
        backlog_bits = np.empty(self._users)
        _known_backlogs.run(self._reports, past, backlog_bits)
        return backlog_bits

    def head_delay_ms(self, past: PastQueues | None, backlog_bits: Floats, index: int) -> Floats:
        assert past
        head_delay_ms = np.empty(self._users)
        _known_delays.run(self._reports, past, index, backlog_bits, head_delay_ms)
        return head_delay_ms

    def count_grants(self, sent: Transmissions) -> None:
        _count_grants.run(self._reports, sent)

    def take_reports(self, sent: Transmissions, index: int) -> None:
        _take_reports.run(self._reports, self._store.blocks, sent, index)

    def send_requests(self, index: int) -> None:
        """At the end of an uplink slot: those ask whose occasion it was, if they need to.

        A user with a configured grant thus asks only when that grant has not served it.
        """
        _send_requests.run(self._reports, self._store.blocks, index)

    def end_warm_up(self) -> None:
        self._reports.users["unused_grants"] = 0

    def figures(self, pool: Pool) -> Columns:
        return {"unused_grants": pool(np.add, self._reports.users["unused_grants"])}
