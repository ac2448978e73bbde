"""From blocks to packets: when each is delivered or dropped, and where its time went.

    arrival      request        first bit sent     last bit sent       last bit decoded
       | to ask     | for a grant     | sending          | retransmitting    | processing |

A packet is delivered when the blocks with its own bits have been decoded, whatever becomes of
earlier packets. It only stays in the queue, for the accounts, until those are settled too. The
processing time counts as sending.
"""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats, Layout, record
from ...compiled import inline, kernel
from ...contract.transmissions import Transmissions
from ...deployment.drop import Drop
from ...metrics import Columns, Pool
from ...traffic import queues
from ...traffic.arrivals import Arrivals
from ...traffic.expiry import is_overdue, next_due_ns, overdue_fate
from ...traffic.packet_log import DELIVERED, HARQ, PacketLog, is_full
from ...traffic.queues import pop_head, send_from_head
from ...traffic.tally import Tally, count_full_buffer, delay_parts
from ...units import NS_PER_MS
from ..buffers import PacketSink, Queues
from .blocks import DECODED, FAILED, Blocks, BlockStore, clear_away, take_bits

# The slots in which things happened to the packet at the head of a queue.
_HEAD = record(
    asked_slot=np.int64,
    first_bit_slot=np.int64,  # -1 until one of its bits has been decoded
    last_bit_slot=np.int64,  # of the first attempt at its latest bits
    decoded_slot=np.int64,
)


class _Accounts(NamedTuple):
    processing_ns: float
    warmup_slots: int
    heads: Annotated[NDArray[Any], Layout(_HEAD, 1)]  # [user]
    queues: queues.Queues
    arrivals: Arrivals
    tally: Tally
    log: PacketLog
    blocks: Blocks


@inline
def _remove_head(accounts: _Accounts, k: int, fate: int, time_ns: float) -> None:
    pop_head(accounts.queues, accounts.arrivals, accounts.tally, accounts.log, k, fate, time_ns)
    accounts.heads[k].first_bit_slot = -1


@inline
def _deliver_head(accounts: _Accounts, k: int, index: int) -> None:
    queue, head, slot_ns = accounts.queues.users[k], accounts.heads[k], accounts.queues.slot_ns
    asked_ns = max(head.asked_slot * slot_ns, queue.head_ns)
    to_ask_ns, for_grant_ns = asked_ns - queue.head_ns, head.first_bit_slot * slot_ns - asked_ns
    sending_ns = (head.last_bit_slot + 1 - head.first_bit_slot) * slot_ns + accounts.processing_ns
    retransmitting_ns = (head.decoded_slot - head.last_bit_slot) * slot_ns
    counts, log = accounts.tally.users[k], accounts.log
    if queue.warm_up_packets == 0:
        counts.waiting_to_ask_ns += to_ask_ns
        counts.waiting_for_grant_ns += for_grant_ns
        counts.sending_ns += sending_ns
        counts.retransmitting_ns += retransmitting_ns
    elif head.decoded_slot < accounts.warmup_slots <= index:
        counts.goodput_bits -= queue.head_bits  # It got through within the warm-up.
    _remove_head(accounts, k, DELIVERED, (head.decoded_slot + 1) * slot_ns + accounts.processing_ns)
    if len(log.rows) > 0:
        row = log.rows[log.used[0] - 1]
        row.waiting_to_ask_ns, row.waiting_for_grant_ns = to_ask_ns, for_grant_ns
        row.sending_ns, row.retransmitting_ns = sending_ns, retransmitting_ns


@inline
def _drop_head(accounts: _Accounts, k: int, fate: int, time_ns: float) -> None:
    """Its bits leave their blocks. Those that have been decoded still count as served."""
    blocks, left_bits = accounts.blocks, float(accounts.queues.users[k].head_unsent_bits)
    for position in range(blocks.used[k]):
        block = blocks.table[k, position]
        bits = min(left_bits, block.bits)
        left_bits -= bits
        take_bits(blocks, k, position, bits)
        if block.fate == DECODED:
            send_from_head(accounts.queues, accounts.tally, k, int(bits))
    _remove_head(accounts, k, fate, time_ns)


@inline
def _pass_to_head(accounts: _Accounts, k: int, position: int) -> None:
    """Give the packet at the head its bits of a decoded block."""
    head, block = accounts.heads[k], accounts.blocks.table[k, position]
    if head.first_bit_slot < 0:
        head.asked_slot, head.first_bit_slot = block.asked_slot, block.first_slot
        head.decoded_slot = block.last_slot
    head.last_bit_slot = block.first_slot
    head.decoded_slot = max(head.decoded_slot, block.last_slot)
    bits = send_from_head(accounts.queues, accounts.tally, k, int(block.bits))
    take_bits(accounts.blocks, k, position, float(bits))


@inline
def _settle(accounts: _Accounts, k: int, index: int) -> bool:
    """Finish the user's packets, up to the first block that waits for another attempt.

    It returns False if the log is full, as the kernels of `traffic.queues` do.
    """
    blocks, queue = accounts.blocks, accounts.queues.users[k]
    for position in range(blocks.used[k]):
        block = blocks.table[k, position]
        if block.fate == FAILED and block.bits > 0:
            break
        while block.bits > 0:
            if is_full(accounts.log):
                return False
            if block.fate == DECODED:
                _pass_to_head(accounts, k, position)
                if queue.head_unsent_bits == 0:
                    _deliver_head(accounts, k, index)
            else:
                _drop_head(accounts, k, HARQ, (block.last_slot + 1) * accounts.queues.slot_ns)
    clear_away(blocks, k)
    return True


@kernel
def _serve(accounts: _Accounts, sent: Transmissions, index: int) -> bool:
    """Settle the queues of those who have sent. It returns False if the log is full."""
    users = accounts.queues.users
    for n in range(len(sent)):
        k = sent[n].user
        if k >= 0 and not users[k].always_full and not _settle(accounts, k, index):
            return False
    for n in range(len(sent)):
        k = sent[n].user
        if k >= 0 and users[k].always_full:
            count_full_buffer(accounts.tally, k, sent[n].served_bits, sent[n].lost_bits)
    return True


@kernel
def _expire(accounts: _Accounts, index: int) -> float:
    """As `traffic.expiry.expire`. Packets behind a dropped one may turn out to be delivered."""
    start_ns, end_ns = index * accounts.queues.slot_ns, (index + 1) * accounts.queues.slot_ns
    earliest_ns = np.inf
    for k in range(len(accounts.heads)):
        queue = accounts.queues.users[k]
        while queue.packets > 0:
            if accounts.blocks.used[k] > 0 and not _settle(accounts, k, index):
                return -1.0
            if queue.packets == 0 or not is_overdue(queue, start_ns, end_ns):
                break
            if is_full(accounts.log):
                return -1.0
            _drop_head(accounts, k, overdue_fate(queue, index, start_ns), start_ns)
        earliest_ns = min(earliest_ns, next_due_ns(queue, start_ns))
    return earliest_ns


class BlockQueues(Queues):
    """Queues whose bits leave in the very blocks that carried them."""

    def __init__(self, drop: Drop, logs: PacketSink) -> None:
        super().__init__(drop, logs)
        scenario = drop.deployment.scenario
        self.store, self.user_queues = BlockStore(self.backlog_bits), self._queues.users
        self._heads = np.zeros(drop.deployment.users, _HEAD)
        self._heads["first_bit_slot"] = -1
        self._processing_ns = scenario.mac.processing_ms * NS_PER_MS
        self._processing_slots = math.ceil(self._processing_ns / self.slot_ns)
        self._warmup_slots = scenario.warmup_slots

    def _accounts(self, index: int) -> _Accounts:
        """It is put together anew for each call, since any of its parts may have grown."""
        if index + self._processing_slots >= self._tally_room_slots:
            self._make_room_for_delays(index + self._processing_slots)
        return _Accounts(
            self._processing_ns,
            self._warmup_slots,
            self._heads,
            self._queues,
            self._arrivals,
            self._tally,
            self._logs.packets,
            self.store.blocks,
        )

    def expire(self, index: int) -> tuple[Floats, float]:
        while (due_ns := _expire.run(self._accounts(index), index)) < 0:
            self._logs.spill_packets()
        return self._queues.expired_bits, due_ns

    def serve(self, sent: Transmissions, index: int) -> None:
        while not _serve.run(self._accounts(index), sent, index):
            self._logs.spill_packets()

    def _held_bits(self) -> Floats:
        """`[user]`: decoded bits behind a failed block, but for those from the warm-up."""
        blocks = self.store.blocks
        bits = blocks.table["bits"] * (np.arange(blocks.table.shape[1]) < blocks.used[:, None])
        past_warm_up = np.cumsum(bits, axis=1) - self._queues.users["warm_up_bits"][:, None]
        return (np.clip(past_warm_up, 0, bits) * (blocks.table["fate"] == DECODED)).sum(axis=1)

    def figures(self, pool: Pool, span: range) -> Columns:
        columns, held_bits = super().figures(pool, span), pool(np.add, self._held_bits())
        columns["served_bits"] += held_bits.astype(np.int64)
        columns["queued_bits"] -= held_bits.astype(np.int64)
        return columns | delay_parts(self._tally, pool)
