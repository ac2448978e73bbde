"""The rows of the `packets` table, as kernels write them."""

from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..compiled import inline
from ..tools.arrays import ArrayLayout, Ints, record
from ..tools.metrics import DELAY_PARTS, Columns
from ..tools.units import NS_PER_MS

FATES = ("delivered", "buffer_full", "deadline", "harq", "left")
DELIVERED, BUFFER_FULL, DEADLINE, HARQ, LEFT = range(len(FATES))
_ROW = record(
    user=np.int64,
    fate=np.int64,
    bits=np.int64,
    arrival_ns=np.float64,
    departure_ns=np.float64,
    # The parts of a delivered packet's delay, with timing; else NaN.
    waiting_to_ask_ns=np.float64,
    waiting_for_grant_ns=np.float64,
    sending_ns=np.float64,
    retransmitting_ns=np.float64,
)


class PacketLog(NamedTuple):
    used: Ints  # one entry: the rows that are filled
    rows: Annotated[NDArray[Any], ArrayLayout(_ROW, 1)]  # none if packets are not logged


def new_packet_log(rows: int) -> PacketLog:
    return PacketLog(np.zeros(1, np.int64), np.empty(rows, _ROW))


@inline
def is_full(log: PacketLog) -> bool:
    return 0 < len(log.rows) <= log.used[0]


@inline
def log_packet(
    log: PacketLog, user: int, fate: int, bits: int, arrival_ns: float, departure_ns: float
) -> None:
    if len(log.rows) > 0:
        row = log.rows[log.used[0]]
        row.user, row.fate, row.bits = user, fate, bits
        row.arrival_ns, row.departure_ns = arrival_ns, departure_ns
        row.waiting_to_ask_ns = row.waiting_for_grant_ns = np.nan
        row.sending_ns = row.retransmitting_ns = np.nan
        log.used[0] += 1


def take_packets(log: PacketLog) -> Columns:
    """The table's columns for the rows so far, which leave the log."""
    rows = log.rows[: log.used[0]]
    log.used[0] = 0
    delay_ms = (rows["departure_ns"] - rows["arrival_ns"]) / NS_PER_MS
    return {
        "user": rows["user"].copy(),
        "bits": rows["bits"].copy(),
        "arrival_ms": rows["arrival_ns"] / NS_PER_MS,
        "departure_ms": rows["departure_ns"] / NS_PER_MS,
        "delay_ms": np.where(rows["fate"] == DELIVERED, delay_ms, np.nan),
        "fate": np.array(FATES, dtype=object)[rows["fate"]],
    } | {f"{part}_ms": rows[f"{part}_ns"] / NS_PER_MS for part in DELAY_PARTS}
