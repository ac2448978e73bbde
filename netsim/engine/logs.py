"""Rows on their way from the engine to the tables."""

from collections import defaultdict
from typing import Any

import numpy as np

from ..arrays import Array
from ..scenario.schema import Scenario
from ..traffic.queues import FATES, PacketLog
from ..units import NS_PER_MS
from .accounts import LINK_COLUMNS, REAL_COLUMNS, WHOLE_COLUMNS, SlotLog

Columns = dict[str, Array]
# Not a power of two, at which the columns would compete for the same cache sets.
ROWS = 150_000
MIN_SINR_DB = -300.0
_PACKET_ROWS = 10_000


class Logs:
    """Collects about `ROWS` slot rows and twice as many others, of one drop or of several."""

    def __init__(self, scenario: Scenario, cells: int) -> None:
        self._slot_rows = cells * scenario.radio.subbands
        self._every = scenario.log.every_slots if scenario.log.slots else 0
        self._whole = WHOLE_COLUMNS + (LINK_COLUMNS if scenario.radio.link == "mcs" else ())
        rows = ROWS + self._slot_rows if self._every else 0
        self.slots = SlotLog(
            np.zeros(1, np.int64),
            np.empty((len(self._whole), rows), np.int64),
            np.empty((len(REAL_COLUMNS), rows)),
        )
        self.packets = PacketLog(
            np.zeros(1, np.int64), np.empty((_PACKET_ROWS * scenario.log.packets, 5))
        )
        self._parts: dict[str, list[Columns]] = defaultdict(list)
        self._rows = 0

    def room_slots(self) -> int:
        """How many more slots surely fit; 0 once it is time to write the rows out."""
        used = int(self.slots.used[0])
        if used >= ROWS or self._rows >= 2 * ROWS:
            return 0
        return ((ROWS - used) // self._slot_rows + 1) * self._every if self._every else ROWS

    def add(self, table: str, drop: int, columns: Columns) -> None:
        rows = len(next(iter(columns.values())))
        self._parts[table].append({"drop": np.full(rows, drop), **columns})
        self._rows += rows

    def add_rows(self, table: str, drop: int, names: tuple[str, ...], rows: list[Any]) -> None:
        """Move `rows` into a table."""
        if rows:
            columns = (np.array(column, dtype=object) for column in zip(*rows, strict=True))
            self.add(table, drop, dict(zip(names, columns, strict=True)))
            rows.clear()

    def spill_packets(self, drop: int) -> None:
        if used := self.packets.used[0]:
            user, fate, bits, arrival_ns, departure_ns = self.packets.rows[:used].T
            columns = {
                "user": user.astype(np.int64),
                "bits": bits.astype(np.int64),
                "arrival_ms": arrival_ns / NS_PER_MS,
                "departure_ms": departure_ns / NS_PER_MS,
                "delay_ms": np.where(fate == 0, (departure_ns - arrival_ns) / NS_PER_MS, np.nan),
                "fate": np.array(FATES, dtype=object)[fate.astype(np.int64)],
            }
            self.add("packets", drop, columns)
            self.packets.used[0] = 0

    def discard(self, drop: int) -> None:
        """Forget the rows of the latest drop."""
        self.slots.used[0] = np.searchsorted(self.slots.whole[0, : self.slots.used[0]], drop)
        for parts in self._parts.values():
            parts[:] = [part for part in parts if part["drop"][0] != drop]

    def tables(self) -> dict[str, Columns]:
        """The tables that have rows. Call it once."""
        tables = {
            table: {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
            for table, parts in self._parts.items()
            if parts
        }
        if used := self.slots.used[0]:
            columns = [*self.slots.whole[:, :used], *self.slots.real[:, :used]]
            tables["slots"] = slots = dict(zip(self._whole + REAL_COLUMNS, columns, strict=True))
            sinr = slots["sinr_db"] = slots.pop("sinr")
            np.log10(np.maximum(sinr, 10 ** (MIN_SINR_DB / 10), out=sinr), out=sinr)
            sinr *= 10
        return tables
