"""The running totals of a drop, and the rows of its slot log."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Floats2, Ints, Ints2
from ..compiled import kernel
from ..contract.slot import WEIGHT
from ..metrics import carries_a_bit
from ..radio.air import Air
from ..radio.link import Link

WHOLE_COLUMNS = ("drop", "slot", "subband", "cell", "user")
REAL_COLUMNS = ("weight", "power_w", "sinr", "rate_mbps", "served_bits")
LINK_COLUMNS = ("mcs", "attempt", "decoded")


class Accounts(NamedTuple):
    drop: int
    log_every: int  # 0 for no slot log
    weighted_mbps: Floats  # one entry: the sum over slots of weight x served rate
    # [user]
    served_bits: Floats
    power_w: Floats  # summed over slots and subbands
    scheduled_slots: Ints
    last_slot: Ints
    # [cell]
    cell_bits: Floats
    transmissions: Ints  # those with room for a bit or more


class SlotLog(NamedTuple):
    """`[column, row]`. The caller leaves room for every cell of a subband."""

    used: Ints  # one entry
    whole: Ints2
    real: Floats2


def new_accounts(drop: int, log_every: int, cells: int, users: int) -> Accounts:
    by_user = np.zeros(users), np.zeros(users), np.zeros(users, np.int64), np.full(users, -1)
    return Accounts(
        drop, log_every, np.zeros(1), *by_user, np.zeros(cells), np.zeros(cells, np.int64)
    )


@kernel
def book(
    a: Accounts,
    air: Air,
    log: SlotLog,
    served_mbps: Floats,
    state: Floats2,
    slot: int,
    subband: int,
) -> None:
    logged, row = a.log_every > 0 and slot % a.log_every == 0, log.used[0]
    weighted_mbps = 0.0
    for cell in range(len(air.user)):
        k, bits = air.user[cell], air.bits[cell]
        if k < 0:
            continue
        weight, rate_mbps = state[WEIGHT, k], bits / air.bits_per_mbps
        weighted_mbps += weight * rate_mbps
        served_mbps[k] += rate_mbps
        a.served_bits[k] += bits
        a.power_w[k] += air.power_w[cell]
        a.scheduled_slots[k] += a.last_slot[k] != slot
        a.last_slot[k] = slot
        a.cell_bits[cell] += bits
        a.transmissions[cell] += carries_a_bit(air.rate_mbps[cell], air.bits_per_mbps)
        if logged:
            log.whole[0, row], log.whole[1, row], log.whole[2, row] = a.drop, slot, subband
            log.whole[3, row], log.whole[4, row] = cell, k
            log.real[0, row], log.real[1, row] = weight, air.power_w[cell]
            log.real[2, row], log.real[3, row] = air.sinr[cell], air.rate_mbps[cell]
            log.real[4, row] = bits
            row += 1
    a.weighted_mbps[0] += weighted_mbps
    log.used[0] = row


@kernel
def book_link(link: Link, user: Ints, log: SlotLog, row: int) -> None:
    """Add the link's columns to the rows that `book` has written from `row` on."""
    for cell in range(len(user)):
        if user[cell] >= 0 and row < log.used[0]:
            log.whole[5, row], log.whole[6, row] = link.mcs[cell], link.attempt[cell]
            log.whole[7, row] = link.decoded[cell]
            row += 1
