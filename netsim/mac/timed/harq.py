"""One attempt at a block, from its grant to its decoding, on one subband or on several.

Over the n subbands that a user holds, the effective SINR is

    2^(mean of log2(1 + SINR)) - 1

The cell chooses one MCS by the effective SINR that it expects, and the block meets the true one.
The effective SINRs of a block's attempts add up (chase combining).
"""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats, Ints2, Layout, record
from ...compiled import inline, kernel
from ...contract.network_state import NetworkState
from ...contract.transmissions import Transmissions
from ...radio.mcs_curves import McsCurves
from ...scenario.schema import Scenario
from ...units import NEVER
from ..adaptation import choose_scheme, count_first_attempt
from ..coding import Coding, draw_failure, is_mendable, missing_sinr, note_attempt, room_bits
from ..reachability import cancel_hopeless, count_delivery
from .blocks import (
    DECODED,
    FAILED,
    LOST,
    Blocks,
    clear_away,
    is_table_full,
    open_block,
    take_bits,
    unsent_bits,
)

# A user's latest attempt. Its fields are filled in this order.
_ATTEMPT = record(
    slot=np.int64,
    # The block that the cell means to have repeated, if any.
    due_bits=np.float64,
    due_subbands=np.int64,  # 0 if the grant is for new data
    due_sinr=np.float64,  # that it still needs
    # What the user makes of that.
    position=np.int64,  # of the block that it repeats, or -1
    is_silent=np.int64,
    # The grant, which grows with each subband.
    subbands=np.int64,
    expected_nats=np.float64,  # the sum of ln(1 + SINR)
    own_scheme=np.int64,  # the lowest that the scheduler has named, or NEVER
    adapted_scheme=np.int64,
    scheme=np.int64,
    room_bits=np.float64,
    # What is received.
    received_nats=np.float64,
    sinr=np.float64,  # effective
    # What comes of it, to be shared out among the subbands' transmissions.
    number=np.int64,  # 1 for a block's first attempt; 0 until it is decoded
    decoded=np.int64,
    served_bits=np.float64,
    lost_bits=np.float64,
)


class Harq(NamedTuple):
    max_attempts: int
    round_trip_slots: int
    spans_subbands: bool  # whether a user's subbands in a slot make one attempt, or one each
    attempts: Annotated[NDArray[Any], Layout(_ATTEMPT, 1)]  # [user]


class PastLink(NamedTuple):
    """What the cells knew of the links at the start of some slot."""

    offset_db: Floats  # [user]
    fruitless_grants: Ints2  # [subband, user]


def new_harq(scenario: Scenario, network: NetworkState) -> Harq:
    attempts = np.zeros(len(network.serving_cell), _ATTEMPT)
    attempts["slot"] = -1
    # A cell learns of a failure at the end of its slot, and the next grant then takes its time.
    round_trip_slots = max(scenario.mac.harq_round_trip_slots, network.age_slots + 1)
    max_attempts = scenario.mcs.max_retransmissions + 1
    return Harq(max_attempts, round_trip_slots, scenario.has_user_blocks, attempts)


@inline
def _effective_sinr(total_nats: float, subbands: int, latest_sinr: float) -> float:
    return latest_sinr if subbands == 1 else math.expm1(total_nats / subbands)


@inline
def _combined_sinr(earlier: float, added: float, share: float) -> float:
    """A retransmission on fewer subbands than its block repeats only that `share` of it.

    The sum then holds for that share, and the result is the effective SINR over both parts.
    """
    if share >= 1:
        return earlier + added
    return math.expm1(share * math.log1p(earlier + added) + (1 - share) * math.log1p(earlier))


@inline
def _is_due(harq: Harq, block: Any, index: int) -> bool:
    return bool(block.fate == FAILED and block.last_slot + harq.round_trip_slots <= index)


@inline
def _first_due(harq: Harq, blocks: Blocks, user: int, index: int) -> int:
    """The position of the user's due block that has waited longest, or -1."""
    first, oldest_slot = -1, index
    for position in range(blocks.used[user]):
        block = blocks.table[user, position]
        if _is_due(harq, block, index) and block.last_slot < oldest_slot:
            first, oldest_slot = position, block.last_slot
    return first


@inline
def _is_under_way(harq: Harq, user: int, index: int) -> bool:
    """Whether the user's next subband adds to an attempt that an earlier one has begun."""
    return harq.spans_subbands and harq.attempts[user].slot == index


@kernel
def report_due(
    harq: Harq,
    blocks: Blocks,
    curves: McsCurves,
    index: int,
    backlog_bits: Floats,
    bits: Floats,
    sinr: Floats,
) -> None:
    """Fill in the bits that each user's next grant repeats and the SINR that they need.

    The bits that are due are added to the backlog. A user with one block a slot can send nothing
    else beside a retransmission, which is then all its backlog.
    """
    for k in range(len(bits)):
        attempt = harq.attempts[k]
        if _is_under_way(harq, k, index):
            if attempt.due_subbands > 0:
                missing = max(attempt.due_subbands - attempt.subbands, 0)
                bits[k] = backlog_bits[k] = attempt.due_bits * missing / attempt.due_subbands
                sinr[k] = attempt.due_sinr * (missing > 0)
            continue
        first = _first_due(harq, blocks, k, index)
        if first < 0:
            continue
        block = blocks.table[k, first]
        bits[k], sinr[k] = block.size_bits, missing_sinr(curves, block.scheme, block.sinr)
        if harq.spans_subbands:
            backlog_bits[k] = bits[k]
            continue
        for position in range(blocks.used[k]):
            block = blocks.table[k, position]
            backlog_bits[k] += block.size_bits * _is_due(harq, block, index)


@inline
def _begin_attempt(harq: Harq, blocks: Blocks, curves: McsCurves, user: int, index: int) -> None:
    attempt, position = harq.attempts[user], _first_due(harq, blocks, user, index)
    attempt.slot, attempt.own_scheme = index, NEVER
    attempt.due_subbands = attempt.subbands = attempt.number = 0
    attempt.expected_nats = attempt.received_nats = attempt.room_bits = 0.0
    if position >= 0:
        block = blocks.table[user, position]
        attempt.due_bits, attempt.due_subbands = block.size_bits, block.subbands
        attempt.due_sinr = missing_sinr(curves, block.scheme, block.sinr)
        if block.bits == 0:  # Its packets have been dropped, so the user sends new data instead.
            block.fate, position = LOST, -1
            clear_away(blocks, user)
    attempt.position = position
    attempt.is_silent = position < 0 and unsent_bits(blocks, user) == 0


@inline
def _add_subband(coding: Coding, attempt: Any, one: Any, offset_db: float) -> None:
    """Choose the attempt's MCS anew, and note in `one` what this subband adds to the grant."""
    attempt.subbands += 1
    attempt.expected_nats += math.log1p(one.sinr)
    expected_sinr = _effective_sinr(attempt.expected_nats, attempt.subbands, one.sinr)
    attempt.adapted_scheme = choose_scheme(coding.adaptation, expected_sinr, offset_db)
    if one.has_own_scheme:
        attempt.own_scheme = min(attempt.own_scheme, one.scheme)
    attempt.scheme = attempt.own_scheme if attempt.own_scheme < NEVER else attempt.adapted_scheme
    earlier_bits = attempt.room_bits
    attempt.room_bits = room_bits(coding, attempt.scheme, attempt.subbands)
    if attempt.due_subbands == 0:
        one.room_bits = attempt.room_bits - earlier_bits
    elif attempt.subbands <= attempt.due_subbands:
        one.repeated_bits = attempt.due_bits / attempt.due_subbands


@kernel
def issue(
    harq: Harq,
    blocks: Blocks,
    coding: Coding,
    known_offset_db: Floats,
    sent: Transmissions,
    index: int,
    uplink_index: int,
    subband: int,
) -> None:
    """With the expected SINRs in `sent`: say what each grant is for, and who stays silent."""
    cancel_hopeless(coding.reach, sent, uplink_index, subband)
    for n in range(len(sent)):
        one, user = sent[n], sent[n].user
        one.granted_user = user
        if user < 0:
            continue
        if not _is_under_way(harq, user, index):
            _begin_attempt(harq, blocks, coding.curves, user, index)
        _add_subband(coding, harq.attempts[user], one, known_offset_db[user])
        if harq.attempts[user].is_silent:
            one.user, one.power_w = -1, 0.0
            coding.reach.fruitless_grants[subband, user] -= 1  # That says nothing of its link.


@kernel
def gather(harq: Harq, sent: Transmissions) -> None:
    """Add the true SINRs of one subband to the users' attempts."""
    for n in range(len(sent)):
        one = sent[n]
        if one.user >= 0:
            attempt = harq.attempts[one.user]
            attempt.received_nats += math.log1p(one.sinr)
            attempt.sinr = _effective_sinr(attempt.received_nats, attempt.subbands, one.sinr)


@inline
def _decode_attempt(harq: Harq, blocks: Blocks, coding: Coding, user: int, index: int) -> None:
    attempt = harq.attempts[user]
    is_new = attempt.position < 0
    position = open_block(blocks, user, attempt.room_bits, index) if is_new else attempt.position
    block = blocks.table[user, position]
    if is_new:
        block.scheme, block.subbands = attempt.scheme, attempt.subbands
    block.sinr = _combined_sinr(block.sinr, attempt.sinr, attempt.subbands / block.subbands)
    block.attempts, block.last_slot = block.attempts + 1, index
    failed = draw_failure(coding, user, block.scheme, block.sinr)
    if is_new:
        count_first_attempt(coding.adaptation, user, attempt.adapted_scheme, failed)
    is_last = block.attempts == harq.max_attempts or block.bits == 0
    block.fate = (LOST if is_last else FAILED) if failed else DECODED
    attempt.number, attempt.scheme, attempt.decoded = block.attempts, block.scheme, not failed
    attempt.served_bits = block.bits * (block.fate == DECODED)
    attempt.lost_bits = block.bits * (block.fate == LOST)
    if blocks.backlog_bits[user] == np.inf and block.fate != FAILED:  # It has no packets to finish.
        take_bits(blocks, user, position, block.bits)
        clear_away(blocks, user)


@kernel
def decode(
    harq: Harq, blocks: Blocks, coding: Coding, sent: Transmissions, index: int, subband: int
) -> bool:
    """Draw the fate of each block that is not yet decided, and give this subband its share.

    It returns whether the table of blocks must grow before the next attempt.
    """
    must_grow = False
    for n in range(len(sent)):
        one, user = sent[n], sent[n].user
        if user < 0:
            continue
        attempt = harq.attempts[user]
        if attempt.number == 0:
            _decode_attempt(harq, blocks, coding, user, index)
            must_grow |= is_table_full(blocks, user)
        if attempt.decoded or is_mendable(coding, one):
            count_delivery(coding.reach, user, subband)
        note_attempt(coding, one, attempt.scheme, attempt.number, attempt.decoded)
        one.effective_sinr = attempt.sinr
        # The subbands that are left share the bits that are left, in whole bits.
        one.served_bits = np.floor(attempt.served_bits / attempt.subbands)
        one.lost_bits, attempt.lost_bits = attempt.lost_bits, 0.0
        attempt.served_bits -= one.served_bits
        attempt.subbands -= 1
    return must_grow
