"""The rows of the `slots` table, as a kernel writes them: an array for each column."""

from typing import Any, NamedTuple

import numpy as np

from ..compiled import inline
from ..tools.arrays import Floats, Ints
from ..tools.metrics import Columns

MIN_SINR_DB = -300.0


class SlotLog(NamedTuple):
    """The caller leaves room for every stream of a subband. A column that is not kept is empty."""

    every_slots: int  # 0 for no slot log
    used: Ints  # one entry: the rows that are filled
    drop: Ints
    slot: Ints
    subband: Ints
    cell: Ints
    user: Ints
    weight: Floats
    power_w: Floats
    sinr: Floats
    rate_mbps: Floats
    served_bits: Floats
    stream: Ints  # with antennas
    mcs: Ints  # with MCS, as are the next two
    attempt: Ints
    decoded: Ints
    effective_sinr: Floats  # with one block for each user


def new_slot_log(
    every_slots: int, rows: int, has_antennas: bool, has_mcs: bool, has_user_blocks: bool
) -> SlotLog:
    whole = dict.fromkeys(("drop", "slot", "subband", "cell", "user"), rows)
    whole |= {"stream": rows * has_antennas}
    whole |= dict.fromkeys(("mcs", "attempt", "decoded"), rows * has_mcs)
    columns: dict[str, Any] = {name: np.empty(length, np.int64) for name, length in whole.items()}
    for name in "weight", "power_w", "sinr", "rate_mbps", "served_bits":
        columns[name] = np.empty(rows)
    columns["effective_sinr"] = np.empty(rows * has_user_blocks)
    return SlotLog(every_slots, np.zeros(1, np.int64), **columns)


@inline
def log_transmission(
    log: SlotLog, drop: int, slot: int, subband: int, cell: int, stream: int, sent: Any
) -> None:
    row = np.uint64(log.used[0])
    log.drop[row], log.slot[row], log.subband[row] = drop, slot, subband
    log.cell[row], log.user[row] = cell, sent.user
    log.weight[row], log.power_w[row], log.sinr[row] = sent.weight, sent.power_w, sent.sinr
    log.rate_mbps[row], log.served_bits[row] = sent.rate_mbps, sent.served_bits
    if len(log.stream) > 0:
        log.stream[row] = stream
    if len(log.mcs) > 0:
        log.mcs[row], log.attempt[row], log.decoded[row] = sent.mcs, sent.attempt, sent.decoded
    if len(log.effective_sinr) > 0:
        log.effective_sinr[row] = sent.effective_sinr
    log.used[0] += 1


def take_slots(log: SlotLog) -> Columns:
    """The table's columns for the rows so far, which leave the log. They hold until it is used."""
    used, log.used[0] = log.used[0], 0
    columns = {name: getattr(log, name)[:used] for name in log._fields[2:]}
    for name in "sinr", "effective_sinr":
        sinr = columns[f"{name}_db"] = columns.pop(name)
        np.log10(np.maximum(sinr, 10 ** (MIN_SINR_DB / 10), out=sinr), out=sinr)
        sinr *= 10
    return {name: column for name, column in columns.items() if len(column)}
