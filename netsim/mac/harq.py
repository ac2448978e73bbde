"""HARQ: the blocks that are in the air or wait to be sent again.

A failed block is sent again with the same MCS, and its SINRs add up (chase combining). The waiting
blocks of a user always hold the oldest bits of its queue.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, Layout, record
from ..compiled import inline, kernel
from ..contract.transmissions import Transmissions
from ..units import NEVER

_BLOCK = record(
    attempts=np.int64,  # that have failed. Between steps, 0 marks a free process.
    last_slot=np.int64,  # of the latest attempt
    scheme=np.int64,
    bits=np.float64,
    sinr=np.float64,  # summed over the attempts
)


class Harq(NamedTuple):
    max_attempts: int
    # [user, process]. Retransmissions go first, so a user needs one process for each subband.
    blocks: Annotated[NDArray[Any], Layout(_BLOCK, 2)]
    waiting_bits: Floats  # [user], in all of its blocks


def new_harq(max_retransmissions: int, users: int, processes: int) -> Harq:
    return Harq(max_retransmissions + 1, np.zeros((users, processes), _BLOCK), np.zeros(users))


@inline
def due_process(harq: Harq, user: int, index: int) -> int:
    """The user's process that has waited longest since an earlier slot, or -1."""
    due, oldest_slot = -1, index
    if harq.waiting_bits[user] > 0:
        for process in range(harq.blocks.shape[1]):
            block = harq.blocks[user, process]
            if block.attempts > 0 and block.last_slot < oldest_slot:
                due, oldest_slot = process, block.last_slot
    return due


@inline
def awaits_feedback(harq: Harq, user: int, backlog_bits: float, index: int) -> bool:
    """Whether all of the user's bits are in blocks that cannot be sent again yet."""
    return harq.waiting_bits[user] == backlog_bits and due_process(harq, user, index) < 0


@inline
def open_block(harq: Harq, user: int, scheme: int, room_bits: float, backlog_bits: float) -> int:
    """Put as many new bits as fit into a free process, and return that process."""
    process = 0
    while harq.blocks[user, process].attempts > 0:
        process += 1
    block = harq.blocks[user, process]
    block.scheme, block.sinr = scheme, 0.0
    block.bits = min(room_bits, backlog_bits - harq.waiting_bits[user])
    harq.waiting_bits[user] += block.bits
    return process


@inline
def end_attempt(harq: Harq, user: int, process: int, failed: bool, index: int) -> float:
    """Keep the block for another attempt, or free its process. Return the bits given up on."""
    block = harq.blocks[user, process]
    if failed and block.attempts + 1 < harq.max_attempts and block.bits > 0:
        block.attempts, block.last_slot = block.attempts + 1, index
        return 0.0
    harq.waiting_bits[user] -= block.bits
    block.attempts = 0
    return block.bits if failed else 0.0


@inline
def _release(harq: Harq, user: int, bits: float) -> None:
    """Take bits that have left the queue out of the waiting blocks, the oldest first."""
    while bits > 0 and harq.waiting_bits[user] > 0:
        block = harq.blocks[user, due_process(harq, user, NEVER)]
        part = min(bits, block.bits)
        bits -= part
        harq.waiting_bits[user] -= part
        block.bits -= part
        if block.bits == 0:
            block.attempts = 0


@kernel
def forget_expired(harq: Harq, expired_bits: Floats) -> None:
    """Bits that have missed their deadline leave the waiting blocks too."""
    for user in range(len(expired_bits)):
        _release(harq, user, expired_bits[user])


@kernel
def forget_dropped(harq: Harq, sent: Transmissions, backlog_bits: Floats) -> None:
    """A lost block takes whole packets with it, of which other blocks may hold parts."""
    for n in range(len(sent)):
        user = sent[n].user
        if user >= 0:
            _release(harq, user, harq.waiting_bits[user] - backlog_bits[user])
