"""The running totals of a drop, and the rows of its slot log."""

from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, Floats2, Ints, Ints2, Layout, record
from ..compiled import kernel
from ..contract.network_state import WEIGHT
from ..contract.transmissions import Transmissions
from ..metrics import carries_a_bit

WHOLE_COLUMNS = ("drop", "slot", "subband", "cell", "user")
REAL_COLUMNS = ("weight", "power_w", "sinr", "rate_mbps", "served_bits")
FURTHER_COLUMNS = ("stream", "mcs", "attempt", "decoded")
_USER = record(
    served_bits=np.float64,
    power_w=np.float64,  # summed over slots and subbands
    scheduled_slots=np.int64,
    last_slot=np.int64,
)
_CELL = record(served_bits=np.float64, transmissions=np.int64)  # subbands with room for a bit


class Totals(NamedTuple):
    drop: int
    bits_per_mbps: float  # in one slot
    weighted_mbps: Floats  # one entry: the sum over slots of weight x served rate
    served_mbps: Floats  # [user], in the slot that is under way
    users: Annotated[NDArray[Any], Layout(_USER, 1)]
    cells: Annotated[NDArray[Any], Layout(_CELL, 1)]


class SlotLog(NamedTuple):
    """`[column, row]`. The caller leaves room for every stream of a subband."""

    every: int  # 0 for no slot log
    used: Ints  # one entry
    whole: Ints2
    real: Floats2


def new_totals(drop: int, slot_ms: float, cells: int, served_mbps: Floats) -> Totals:
    users = np.zeros(len(served_mbps), _USER)
    users["last_slot"] = -1
    return Totals(drop, slot_ms * 1e3, np.zeros(1), served_mbps, users, np.zeros(cells, _CELL))


def clear_totals(totals: Totals) -> None:
    """Start counting anew, as at the end of a warm-up."""
    totals.weighted_mbps[0] = totals.cells[:] = 0
    for name in "served_bits", "power_w", "scheduled_slots":
        totals.users[name] = 0


@kernel
def record_slot(
    totals: Totals, log: SlotLog, sent: Transmissions, state: Floats2, slot: int, subband: int
) -> None:
    logged, row = log.every > 0 and slot % log.every == 0, log.used[0]
    weighted_mbps, streams = 0.0, len(sent) // len(totals.cells)
    for cell in range(len(totals.cells)):
        useful = False
        for stream in range(streams):
            one = sent[cell * streams + stream]
            k, bits = one.user, one.served_bits
            if k < 0:
                continue
            weight, rate_mbps, user = state[WEIGHT, k], bits / totals.bits_per_mbps, totals.users[k]
            weighted_mbps += weight * rate_mbps
            totals.served_mbps[k] += rate_mbps
            user.served_bits += bits
            user.power_w += one.power_w
            user.scheduled_slots += user.last_slot != slot
            user.last_slot = slot
            totals.cells[cell].served_bits += bits
            useful |= carries_a_bit(one.rate_mbps, totals.bits_per_mbps)
            if logged:
                log.whole[0, row], log.whole[1, row], log.whole[2, row] = totals.drop, slot, subband
                log.whole[3, row], log.whole[4, row] = cell, k
                log.real[0, row], log.real[1, row], log.real[2, row] = weight, one.power_w, one.sinr
                log.real[3, row], log.real[4, row] = one.rate_mbps, bits
                if len(log.whole) > len(WHOLE_COLUMNS):
                    log.whole[5, row], log.whole[6, row] = stream, one.mcs
                    log.whole[7, row], log.whole[8, row] = one.attempt, one.decoded
                row += 1
        totals.cells[cell].transmissions += useful
    totals.weighted_mbps[0] += weighted_mbps
    log.used[0] = row
