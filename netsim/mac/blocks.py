"""The transport blocks that hold each user's oldest bits, in the order of its queue.

    queue:   | block 0: failed | block 1: decoded | block 2: failed | not sent yet ...

A block stays here until it and all before it have been decoded or given up on.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..compiled import inline
from ..tools.arrays import ArrayLayout, Floats, Ints, record

FAILED, DECODED, LOST = range(3)
_BLOCK = record(
    fate=np.int64,  # FAILED while it waits for another attempt
    bits=np.float64,  # that are still in the queue
    # Those that have left it with an earlier, lost block, and the slot from which the cell knows.
    unseen_bits=np.float64,
    seen_slot=np.float64,
    subbands=np.int64,  # of its first attempt
    scheme=np.int64,
    attempts=np.int64,
    sinr=np.float64,  # combined over the attempts
    capacity_bits=np.float64,  # the most that those can have carried, for each of its symbols
    asked_slot=np.int64,  # of the user's latest request before it
    first_slot=np.int64,  # of its first attempt
    last_slot=np.int64,  # of its latest
)


class Blocks(NamedTuple):
    table: Annotated[NDArray[Any], ArrayLayout(_BLOCK, 2)]  # [user, position]
    # [user]
    used: Ints  # how many blocks it has
    bits: Floats  # in all of its blocks
    backlog_bits: Floats  # the buffers' own array, which includes those
    asked_slot: Ints  # of its latest request; -1 before the first


class BlockStore:
    """The one place where the link and the queues find the blocks, whose table may grow."""

    def __init__(self, backlog_bits: Floats) -> None:
        users = len(backlog_bits)
        self.blocks = Blocks(
            np.zeros((users, 2), _BLOCK),
            np.zeros(users, np.int64),
            np.zeros(users),
            backlog_bits,
            asked_slot=np.full(users, -1),
        )

    def users_with_decoded_blocks(self) -> list[int]:
        """List those whose decoded blocks are held up behind a failed one."""
        table, used = self.blocks.table, self.blocks.used
        is_used = np.arange(table.shape[1]) < used[:, None]
        return np.flatnonzero((is_used & (table["fate"] == DECODED)).any(axis=1)).tolist()

    def grow(self) -> None:
        table = self.blocks.table
        grown = np.zeros((len(table), 2 * table.shape[1]), _BLOCK)
        grown[:, : table.shape[1]] = table
        self.blocks = self.blocks._replace(table=grown)


@inline
def unsent_bits(blocks: Blocks, user: int) -> float:
    return blocks.backlog_bits[user] - blocks.bits[user]


@inline
def known_bits(block: Any, index: int) -> float:
    """Give the bits that a block holds, as far as the cell knows when it decides this slot."""
    return float(block.bits + block.unseen_bits if index < block.seen_slot else block.bits)


@inline
def is_table_full(blocks: Blocks, user: int) -> bool:
    return blocks.used[user] == blocks.table.shape[1]


@inline
def open_block(blocks: Blocks, user: int, room_bits: float, index: int) -> int:
    """Put as many unsent bits as fit into a new block, and return its position."""
    position = blocks.used[user]
    block = blocks.table[user, position]
    block.bits, block.seen_slot = min(room_bits, unsent_bits(blocks, user)), 0
    block.attempts, block.sinr, block.capacity_bits = 0, 0.0, 0.0
    block.asked_slot, block.first_slot, block.last_slot = blocks.asked_slot[user], index, index
    blocks.used[user] += 1
    blocks.bits[user] += block.bits
    return int(position)


@inline
def take_bits(blocks: Blocks, user: int, position: int, bits: float) -> None:
    """Take bits that have left the queue out of a block."""
    blocks.table[user, position].bits -= bits
    blocks.bits[user] -= bits


@inline
def clear_away(blocks: Blocks, user: int, index: int) -> None:
    """Remove the blocks that hold no bits, unless the cell still means to have them sent again."""
    kept = 0
    for position in range(blocks.used[user]):
        block = blocks.table[user, position]
        if block.bits > 0 or (block.fate == FAILED and index < block.seen_slot):
            if kept < position:
                blocks.table[user, kept] = block
            kept += 1
    blocks.used[user] = kept
