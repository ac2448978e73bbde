"""Choice of MCS, block errors, the outer loop and HARQ."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Floats2, Gains, Ints, Ints2
from ..compiled import inline, kernel
from ..contract.network_state import (
    BACKLOG_BITS,
    OLLA_OFFSET_DB,
    RETRANSMISSION_BITS,
    RETRANSMISSION_SINR,
    WEIGHT,
)
from ..contract.transmissions import Transmissions
from ..scenario.schema import Scenario
from ..streams import uniform
from ..units import NEVER
from .schemes import Schemes, error_rate, mcs_table

# A user pauses after this many fruitless grants in a row, or two blocks' attempts if that is more.
_PATIENCE_GRANTS = 8
# The longest pause, for each user of its cell. All who cannot be served then get 1 slot in 20.
_PAUSE_SLOTS_PER_USER = 20
# An iterative scheduler switches a cell off with a vanishing power. A hopeless grant below this
# share of the slot's strongest is taken for that, and does not count as a grant.
_OFF_SHARE = 1e-6


class Harq(NamedTuple):
    bandwidth_mhz: float  # of a subband
    bits_per_mbps: float  # in one slot
    schemes: Schemes
    steps_db: Floats  # the schemes' thresholds, rising
    best_mcs: Ints  # [steps reached]
    step_up_db: float
    step_down_db: float
    max_attempts: int
    # [user]
    key: Ints
    draws: Ints
    offset_db: Floats
    first_attempts: Ints
    first_errors: Ints
    grants: Ints
    cancelled_grants: Ints
    waiting_bits: Floats  # in all blocks that await retransmission
    # [user, process]; with retransmissions first, a user never needs more than one per subband.
    block_attempts: Ints2  # 0 for a free process
    block_slot: Ints2  # of the latest attempt
    block_mcs: Ints2
    block_bits: Floats2
    block_sinr: Floats2  # summed over the attempts: chase combining
    expected_sinr: Floats  # [cell x stream]
    # [subband, user]
    fruitless_grants: Ints2  # in a row, which delivered nothing
    last_grant_slot: Ints2


def new_harq(scenario: Scenario, schemes: Schemes, transmissions: int, key: Ints) -> Harq:
    config, subbands, users = scenario.mcs, scenario.radio.subbands, len(key)
    steps_db = np.sort(schemes.threshold_db)
    return Harq(
        bandwidth_mhz=scenario.radio.bandwidth_mhz / subbands,
        bits_per_mbps=scenario.slot_ms * 1e3,
        schemes=schemes,
        steps_db=steps_db,
        best_mcs=mcs_table(schemes, config.overhead).best_scheme(np.append(-np.inf, steps_db)),
        step_up_db=config.olla_step_db,
        step_down_db=config.olla_step_db * config.bler_target / (1 - config.bler_target),
        max_attempts=config.max_retransmissions + 1,
        key=key,
        draws=np.zeros(users, np.int64),
        offset_db=np.zeros(users),
        first_attempts=np.zeros(users, np.int64),
        first_errors=np.zeros(users, np.int64),
        grants=np.zeros(users, np.int64),
        cancelled_grants=np.zeros(users, np.int64),
        waiting_bits=np.zeros(users),
        block_attempts=np.zeros((users, subbands), np.int64),
        block_slot=np.zeros((users, subbands), np.int64),
        block_mcs=np.zeros((users, subbands), np.int64),
        block_bits=np.zeros((users, subbands)),
        block_sinr=np.zeros((users, subbands)),
        expected_sinr=np.zeros(transmissions),
        fruitless_grants=np.zeros((subbands, users), np.int64),
        last_grant_slot=np.zeros((subbands, users), np.int64),
    )


@inline
def _due(harq: Harq, k: int, slot: int) -> int:
    """The user's process that has waited longest since an earlier slot, or -1."""
    due, oldest = -1, slot
    if harq.waiting_bits[k] > 0:
        for process in range(harq.block_slot.shape[1]):
            if harq.block_attempts[k, process] > 0 and harq.block_slot[k, process] < oldest:
                due, oldest = process, harq.block_slot[k, process]
    return due


@inline
def _release(harq: Harq, k: int, bits: float) -> None:
    """Take bits that have left the queue out of the waiting blocks, the oldest first."""
    while bits > 0 and harq.waiting_bits[k] > 0:
        process = _due(harq, k, NEVER)
        part = min(bits, harq.block_bits[k, process])
        bits -= part
        harq.waiting_bits[k] -= part
        harq.block_bits[k, process] -= part
        if harq.block_bits[k, process] == 0:
            harq.block_attempts[k, process] = 0


@inline
def _is_pausing(harq: Harq, k: int, slot: int, subband: int, users_in_cell: int) -> bool:
    """Whether the user sits out, since its latest grants on this subband all delivered nothing."""
    beyond = harq.fruitless_grants[subband, k] - max(_PATIENCE_GRANTS, 2 * harq.max_attempts)
    if beyond < 0:
        return False
    pause_slots = min(1 << min(beyond, 40), _PAUSE_SLOTS_PER_USER * users_in_cell)
    return slot <= harq.last_grant_slot[subband, k] + pause_slots


@kernel
def exclude_unreachable(
    harq: Harq,
    known_gain: Gains,
    array_gain: Floats,
    max_power_w: Floats,
    noise_w: float,
    serving_cell: Ints,
    cell_sizes: Ints,
    slot: int,
    subband: int,
    state: Floats2,
) -> None:
    """Take the weight from users whom a grant would not serve, and enter the link's state."""
    least_w, others = harq.schemes.min_sinr * noise_w, False
    for k in range(len(serving_cell)):
        cell = np.uint64(serving_cell[k])
        if known_gain[cell, k] * array_gain[k] * max_power_w[k] < least_w:
            state[WEIGHT, k] = 0.0
        state[OLLA_OFFSET_DB, k] = harq.offset_db[k]
        state[RETRANSMISSION_BITS, k] = state[RETRANSMISSION_SINR, k] = 0.0
        if harq.waiting_bits[k] > 0:
            backlog_bits = state[BACKLOG_BITS, k]
            _release(harq, k, harq.waiting_bits[k] - backlog_bits)
            process = _due(harq, k, slot)
            if process >= 0:
                threshold = 10 ** (harq.schemes.threshold_db[harq.block_mcs[k, process]] / 10)
                missing = threshold - harq.block_sinr[k, process]
                state[RETRANSMISSION_BITS, k] = harq.block_bits[k, process]
                state[RETRANSMISSION_SINR, k] = max(missing, harq.schemes.min_sinr)
            elif harq.waiting_bits[k] == backlog_bits:
                state[WEIGHT, k] = 0.0
        if not others and state[WEIGHT, k] > 0:
            others = not _is_pausing(harq, k, slot, subband, cell_sizes[cell])
    if others:
        for k in range(len(serving_cell)):
            if _is_pausing(harq, k, slot, subband, cell_sizes[np.uint64(serving_cell[k])]):
                state[WEIGHT, k] = 0.0


@kernel
def cancel_hopeless(harq: Harq, sent: Transmissions, slot: int, subband: int) -> int:
    """With SINRs from the known channel: note them, and cancel and count hopeless grants."""
    cancelled, strongest_w = 0, 0.0
    for n in range(len(sent)):
        strongest_w = max(strongest_w, sent[n].power_w)
    for n in range(len(sent)):
        k = sent[n].user
        if k < 0:
            continue
        harq.expected_sinr[n] = sent[n].sinr
        harq.fruitless_grants[subband, k] += 1  # until its block is decoded
        harq.last_grant_slot[subband, k] = slot
        is_hopeless = sent[n].sinr < harq.schemes.min_sinr
        if not (is_hopeless and sent[n].power_w < _OFF_SHARE * strongest_w):
            harq.grants[k] += 1
            harq.cancelled_grants[k] += is_hopeless
        if is_hopeless:
            cancelled += 1
            sent[n].user, sent[n].power_w = -1, 0.0
    return cancelled


@inline
def _choose_mcs(harq: Harq, sinr_db: float) -> int:
    reached = 0
    for step in range(len(harq.steps_db)):
        reached += harq.steps_db[step] <= sinr_db
    return int(harq.best_mcs[reached])


@inline
def _adapt(harq: Harq, k: int, mcs: int, failed: bool) -> None:
    """The outer loop. It holds still where the table ends, or it would wind up."""
    harq.first_attempts[k] += 1
    harq.first_errors[k] += failed
    if failed and mcs > 0:
        harq.offset_db[k] += harq.step_up_db
    elif not failed and mcs < len(harq.schemes.efficiency) - 1:
        harq.offset_db[k] -= harq.step_down_db


@inline
def _new_block(harq: Harq, k: int, expected_sinr: float, backlog_bits: float) -> int:
    process = 0
    while harq.block_attempts[k, process] > 0:
        process += 1
    mcs = _choose_mcs(harq, 10 * math.log10(expected_sinr) - harq.offset_db[k])
    room = np.floor(harq.schemes.efficiency[mcs] * harq.bandwidth_mhz * harq.bits_per_mbps)
    harq.block_mcs[k, process], harq.block_sinr[k, process] = mcs, 0.0
    harq.block_bits[k, process] = min(room, backlog_bits - harq.waiting_bits[k])
    harq.waiting_bits[k] += harq.block_bits[k, process]
    return process


@kernel
def decode(harq: Harq, sent: Transmissions, slot: int, subband: int, state: Floats2) -> None:
    """With SINRs from the true channel: replace the Shannon rates by the blocks' fates."""
    for n in range(len(sent)):
        block = sent[n]
        k, block.lost_bits = block.user, 0.0
        if k < 0:
            block.rate_mbps = block.served_bits = 0.0
            continue
        process = _due(harq, k, slot)
        if process < 0:
            process = _new_block(harq, k, harq.expected_sinr[n], state[BACKLOG_BITS, k])
        mcs, bits = harq.block_mcs[k, process], harq.block_bits[k, process]
        attempt = harq.block_attempts[k, process] + 1
        harq.block_sinr[k, process] += block.sinr
        harq.draws[k] += 1
        sinr_db = 10 * math.log10(max(harq.block_sinr[k, process], 1e-30))
        failed = uniform(harq.key[k], harq.draws[k]) < error_rate(harq.schemes, mcs, sinr_db)
        if not failed:
            harq.fruitless_grants[subband, k] = 0
        if attempt == 1:
            _adapt(harq, k, mcs, failed)
        block.mcs, block.attempt, block.decoded = harq.schemes.number[mcs], attempt, not failed
        block.rate_mbps = harq.schemes.efficiency[mcs] * harq.bandwidth_mhz
        block.served_bits = 0.0 if failed else bits
        if failed and attempt < harq.max_attempts and bits > 0:
            harq.block_attempts[k, process], harq.block_slot[k, process] = attempt, slot
        else:
            block.lost_bits = bits if failed else 0.0
            harq.waiting_bits[k] -= bits
            harq.block_attempts[k, process] = 0


@kernel
def forget_expired(harq: Harq, expired_bits: Floats) -> None:
    """Waiting blocks are the head of their queue, so what expires there leaves them."""
    for k in range(len(expired_bits)):
        _release(harq, k, expired_bits[k])
