"""`link = "mcs"`: choice of MCS, block errors, the outer loop and HARQ."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Floats2, Gains, Ints, Ints2
from ..compiled import inline, kernel
from ..contract.slot import BACKLOG_BITS, WEIGHT
from ..scenario.schema import Mcs
from ..streams import uniform
from ..units import NEVER
from .air import Air
from .mcs_tables import spectral_efficiencies

# The block-error curve is logistic in dB, and falls from 90% to 10% over this span.
WATERFALL_DB = 1.5
_SLOPE_PER_DB = 2 * math.log(9) / WATERFALL_DB


class Link(NamedTuple):
    gap_db: float
    margin_db: float  # above the curve's midpoint, to reach the block-error target
    step_up_db: float
    step_down_db: float
    max_attempts: int
    min_sinr: float  # below it, even all attempts at the lowest MCS miss the target
    # [mcs]
    efficiency: Floats  # of the data part of the slot, in bit/s/Hz
    shannon_db: Floats  # the SINR at which the MCS reaches capacity
    # [user]
    key: Ints
    draws: Ints
    offset_db: Floats
    first_attempts: Ints
    first_errors: Ints
    waiting_bits: Floats  # in all blocks that await retransmission
    # [user, process]; with retransmissions first, a user never needs more than one per subband.
    block_attempts: Ints2  # 0 for a free process
    block_slot: Ints2  # of the latest attempt
    block_mcs: Ints2
    block_bits: Floats2
    block_sinr: Floats2  # summed over the attempts: chase combining
    # [cell]
    expected_sinr: Floats
    mcs: Ints
    attempt: Ints
    decoded: Ints


def new_link(config: Mcs, cells: int, subbands: int, key: Ints) -> Link:
    efficiency, target = spectral_efficiencies(config.table), config.bler_target
    shannon_db = 10 * np.log10(2**efficiency - 1)
    margin_db = math.log((1 - target) / target) / _SLOPE_PER_DB
    attempts = config.max_retransmissions + 1
    users = len(key)
    return Link(
        gap_db=config.gap_db,
        margin_db=margin_db,
        step_up_db=config.olla_step_db,
        step_down_db=config.olla_step_db * target / (1 - target),
        max_attempts=attempts,
        min_sinr=10 ** ((shannon_db[0] + max(config.gap_db + margin_db, 0)) / 10) / attempts,
        efficiency=efficiency * (1 - config.overhead),
        shannon_db=shannon_db,
        key=key,
        draws=np.zeros(users, np.int64),
        offset_db=np.zeros(users),
        first_attempts=np.zeros(users, np.int64),
        first_errors=np.zeros(users, np.int64),
        waiting_bits=np.zeros(users),
        block_attempts=np.zeros((users, subbands), np.int64),
        block_slot=np.zeros((users, subbands), np.int64),
        block_mcs=np.zeros((users, subbands), np.int64),
        block_bits=np.zeros((users, subbands)),
        block_sinr=np.zeros((users, subbands)),
        expected_sinr=np.zeros(cells),
        mcs=np.zeros(cells, np.int64),
        attempt=np.zeros(cells, np.int64),
        decoded=np.zeros(cells, np.int64),
    )


@inline
def _due(link: Link, k: int, slot: int) -> int:
    """The user's process that has waited longest since an earlier slot, or -1."""
    due, oldest = -1, slot
    if link.waiting_bits[k] > 0:
        for process in range(link.block_slot.shape[1]):
            if link.block_attempts[k, process] > 0 and link.block_slot[k, process] < oldest:
                due, oldest = process, link.block_slot[k, process]
    return due


@inline
def _release(link: Link, k: int, bits: float) -> None:
    """Take bits that have left the queue out of the waiting blocks, the oldest first."""
    while bits > 0 and link.waiting_bits[k] > 0:
        process = _due(link, k, NEVER)
        part = min(bits, link.block_bits[k, process])
        bits -= part
        link.waiting_bits[k] -= part
        link.block_bits[k, process] -= part
        if link.block_bits[k, process] == 0:
            link.block_attempts[k, process] = 0


@kernel
def bar(
    link: Link, air: Air, known_gain: Gains, serving_cell: Ints, slot: int, state: Floats2
) -> None:
    """Take the weight from users whose bits all await feedback, and from those out of range.

    The proportional-fair weight of a user who cannot be heard even alone at full power would
    grow until it silenced the network.
    """
    for k in range(len(serving_cell)):
        _release(link, k, link.waiting_bits[k] - state[BACKLOG_BITS, k])
        stalled = link.waiting_bits[k] == state[BACKLOG_BITS, k] and _due(link, k, slot) < 0
        if (
            stalled
            or known_gain[serving_cell[k], k] * air.max_power_w[k] < link.min_sinr * air.noise_w
        ):
            state[WEIGHT, k] = 0.0


@kernel
def plan(link: Link, air: Air) -> None:
    """With `air` filled from the known channel: note its SINR, and cancel hopeless grants."""
    for cell in range(len(air.user)):
        link.expected_sinr[cell] = air.sinr[cell]
        if air.sinr[cell] < link.min_sinr:
            air.user[cell] = -1


@inline
def _choose_mcs(link: Link, sinr_db: float) -> int:
    # The tables are not quite sorted by efficiency.
    best = 0
    for mcs in range(len(link.efficiency)):
        fits = link.shannon_db[mcs] + link.gap_db + link.margin_db <= sinr_db
        if fits and link.efficiency[mcs] > link.efficiency[best]:
            best = mcs
    return best


@inline
def block_error_rate(excess_db: float, gap_db: float) -> float:
    """At `excess_db` above the SINR at which the MCS reaches Shannon's capacity."""
    return (
        1.0 if excess_db < 0 else 1 / (1 + math.exp(min(_SLOPE_PER_DB * (excess_db - gap_db), 700)))
    )


@inline
def _adapt(link: Link, k: int, mcs: int, failed: bool) -> None:
    """The outer loop. It holds still where the table ends, or it would wind up."""
    link.first_attempts[k] += 1
    link.first_errors[k] += failed
    if failed and mcs > 0:
        link.offset_db[k] += link.step_up_db
    elif not failed and mcs < len(link.efficiency) - 1:
        link.offset_db[k] -= link.step_down_db


@inline
def _new_block(link: Link, air: Air, cell: int, backlog_bits: float) -> int:
    k, process = air.user[cell], 0
    while link.block_attempts[k, process] > 0:
        process += 1
    mcs = _choose_mcs(link, 10 * math.log10(link.expected_sinr[cell]) - link.offset_db[k])
    room = np.floor(link.efficiency[mcs] * air.bandwidth_mhz * air.bits_per_mbps)
    link.block_mcs[k, process], link.block_sinr[k, process] = mcs, 0.0
    link.block_bits[k, process] = min(room, backlog_bits - link.waiting_bits[k])
    link.waiting_bits[k] += link.block_bits[k, process]
    return process


@kernel
def decode(link: Link, air: Air, slot: int, state: Floats2) -> None:
    """With `air` filled from the true channel: replace its Shannon rates by the blocks' fates."""
    for cell in range(len(air.user)):
        k = air.user[cell]
        air.lost_bits[cell] = 0.0
        if k < 0:
            continue
        process = _due(link, k, slot)
        if process < 0:
            process = _new_block(link, air, cell, state[BACKLOG_BITS, k])
        mcs, bits = link.block_mcs[k, process], link.block_bits[k, process]
        attempt = link.block_attempts[k, process] + 1
        link.block_sinr[k, process] += air.sinr[cell]
        link.draws[k] += 1
        excess_db = 10 * math.log10(max(link.block_sinr[k, process], 1e-30)) - link.shannon_db[mcs]
        failed = uniform(link.key[k], link.draws[k]) < block_error_rate(excess_db, link.gap_db)
        if attempt == 1:
            _adapt(link, k, mcs, failed)
        link.mcs[cell], link.attempt[cell], link.decoded[cell] = mcs, attempt, not failed
        air.rate_mbps[cell] = link.efficiency[mcs] * air.bandwidth_mhz
        air.bits[cell] = 0.0 if failed else bits
        if failed and attempt < link.max_attempts and bits > 0:
            link.block_attempts[k, process], link.block_slot[k, process] = attempt, slot
        else:
            air.lost_bits[cell] = bits if failed else 0.0
            link.waiting_bits[k] -= bits
            link.block_attempts[k, process] = 0


@kernel
def forget_expired(link: Link, expired_bits: Floats) -> None:
    """Waiting blocks are the head of their queue, so what expires there leaves them."""
    for k in range(len(expired_bits)):
        _release(link, k, expired_bits[k])
