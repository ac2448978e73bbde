"""`link = "mcs"`: choice of MCS, block errors, the outer loop and HARQ."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Floats2, Gains, Ints
from ..compiled import inline, kernel
from ..contract.slot import BACKLOG_BITS, WEIGHT
from ..scenario.schema import Mcs
from ..streams import uniform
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
    block_attempts: Ints  # 0 if no block awaits retransmission
    block_mcs: Ints
    block_bits: Floats
    block_sinr: Floats  # summed over the attempts: chase combining
    # [cell]
    expected_sinr: Floats
    mcs: Ints
    attempt: Ints
    decoded: Ints


def new_link(config: Mcs, cells: int, key: Ints) -> Link:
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
        block_attempts=np.zeros(users, np.int64),
        block_mcs=np.zeros(users, np.int64),
        block_bits=np.zeros(users),
        block_sinr=np.zeros(users),
        expected_sinr=np.zeros(cells),
        mcs=np.zeros(cells, np.int64),
        attempt=np.zeros(cells, np.int64),
        decoded=np.zeros(cells, np.int64),
    )


@kernel
def bar_unreachable(
    link: Link, air: Air, known_gain: Gains, serving_cell: Ints, state: Floats2
) -> None:
    """Take the weight from users that are out of range even alone and at full power.

    Their proportional-fair weights would otherwise grow until they silenced the network.
    """
    for k in range(len(serving_cell)):
        if known_gain[serving_cell[k], k] * air.max_power_w[k] < link.min_sinr * air.noise_w:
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
def _adapt(link: Link, k: int, failed: bool) -> None:
    """The outer loop. It holds still where the table ends, or it would wind up."""
    link.first_attempts[k] += 1
    link.first_errors[k] += failed
    if failed and link.block_mcs[k] > 0:
        link.offset_db[k] += link.step_up_db
    elif not failed and link.block_mcs[k] < len(link.efficiency) - 1:
        link.offset_db[k] -= link.step_down_db


@kernel
def decode(link: Link, air: Air, state: Floats2) -> None:
    """With `air` filled from the true channel: replace its Shannon rates by the blocks' fates."""
    for cell in range(len(air.user)):
        k = air.user[cell]
        air.lost_bits[cell] = 0.0
        if k < 0:
            continue
        fresh = link.block_attempts[k] == 0
        if fresh:
            expected_db = 10 * math.log10(link.expected_sinr[cell]) - link.offset_db[k]
            link.block_mcs[k], link.block_sinr[k] = _choose_mcs(link, expected_db), 0.0
        mcs = link.block_mcs[k]
        air.rate_mbps[cell] = link.efficiency[mcs] * air.bandwidth_mhz
        if fresh:
            room = np.floor(air.rate_mbps[cell] * air.bits_per_mbps)
            link.block_bits[k] = min(room, state[BACKLOG_BITS, k])
        link.block_attempts[k] += 1
        link.block_sinr[k] += air.sinr[cell]
        link.draws[k] += 1
        excess_db = 10 * math.log10(max(link.block_sinr[k], 1e-30)) - link.shannon_db[mcs]
        failed = uniform(link.key[k], link.draws[k]) < block_error_rate(excess_db, link.gap_db)
        if fresh:
            _adapt(link, k, failed)
        link.mcs[cell], link.attempt[cell] = mcs, link.block_attempts[k]
        link.decoded[cell] = not failed
        air.bits[cell] = 0.0 if failed else link.block_bits[k]
        if not failed or link.block_attempts[k] == link.max_attempts:
            air.lost_bits[cell] = link.block_bits[k] if failed else 0.0
            link.block_attempts[k] = 0


@kernel
def forget_expired(link: Link, expired_bits: Floats) -> None:
    """A waiting block is the head of its queue, so what expires there leaves the block."""
    for k in range(len(expired_bits)):
        link.block_bits[k] -= expired_bits[k]
        if link.block_bits[k] <= 0:
            link.block_attempts[k] = 0
