"""Packet times and sizes from a table."""

import re
from dataclasses import dataclass

import numpy as np

from ..scenario.sections import Traffic
from ..tools.arrays import Floats, Ints
from ..tools.units import NS_PER_MS
from .records import Records
from .roles import Role, Wanted
from .source import Source
from .table import Sheet, read_sheet
from .tabular import read_table
from .times import A_TIME, TIME_UNITS, WHEN, doubt_whole_seconds, times_ns

_BITS_PER = {"bytes": 8.0, "byte": 8.0, "b": 8.0, "octets": 8.0, "bits": 1.0, "bit": 1.0}
_GAPS = "gap iat dt delta deltatime timedelta interarrival interarrivaltime frametimedelta"
_SIZES = "size length len bytes bits packetsize packetlength packetbytes pktsize pktlen framelen"
_ROLES = WHEN | {
    "gap": Role(f"{_GAPS} gaptonext timetonext", TIME_UNITS),
    "size": Role(_SIZES, _BITS_PER, extras="packet pkt frame ip total"),
}
_MAX_PACKET_BITS = 8e11


@dataclass(frozen=True)
class Trace:
    time_ns: Floats
    """Rising, from 0."""
    bits: Ints

    @property
    def period_ns(self) -> float:
        """The length of one pass: the span, and a mean gap before it starts again."""
        span = float(self.time_ns[-1])
        return span * len(self.bits) / (len(self.bits) - 1) if span else NS_PER_MS


def _from_gaps(sheet: Sheet, role: str, gaps_ns: Floats, to_next: bool) -> Floats:
    """Rows that the filter drops still take their time. The row at the open end may have no gap."""
    end = -1 if to_next else 0
    gaps_ns[end] = gaps_ns[end] if sheet.text(role, end) else 0.0
    sheet.require(role, (gaps_ns >= 0) & ~sheet.ragged, "a gap of 0 or more")
    return np.cumsum(gaps_ns := np.round(gaps_ns)) - gaps_ns * to_next


def _bits(sheet: Sheet, traffic: Traffic) -> Floats:
    source = sheet.source
    if "size" not in sheet.cells:
        return np.full(len(sheet.lines), 8.0 * traffic.packet_bytes)
    if traffic.changed("packet_bytes"):
        source.warn(f"{source.table}.packet_bytes has no effect, since it has a column of sizes.")
    unit = _BITS_PER.get(traffic.size_unit or "") or sheet.unit("size")
    sizes = sheet.numbers("size", whole=True)
    sizes = np.where((sizes >= 0) & (sizes <= _MAX_PACKET_BITS), sizes, np.nan)
    sheet.require("size", ~sheet.kept | (sizes % 1 == 0), "a whole size of 0 or more")
    return sizes * (unit or 8)


def read_trace(source: Source, traffic: Traffic) -> Trace:
    roles = ("gap", "time") if traffic.times in ("gaps", "gaps_to_next") else ("time", "gap")
    needs = [*((role, "size") for role in roles), *((role,) for role in roles)]
    records = Records(*read_table(source))
    sheet = read_sheet(records, Wanted(_ROLES, needs))
    if "size" not in sheet.cells and "packet_bytes" not in traffic.model_fields_set:
        raise source.error(
            f"no column of sizes was recognised. Name it with {source.table}.columns.size, or give "
            f"all packets one size with {source.table}.packet_bytes."
        )
    role, kept = sheet.need[0], sheet.kept
    meaning = traffic.times or ("timestamps" if role == "time" else "gaps")
    if traffic.times is None and role == "gap":
        above = " ".join(line for number, line in records.head if number < sheet.lines[0])
        if "next" in sheet.headings[role].lower():
            meaning = "gaps_to_next"
        elif re.search("next|following", above, re.I) or (
            sheet.text(role, -1) == "0" != sheet.text(role, 0)
        ):
            source.warn(
                "each gap is read as the time since the row before. If it runs to the next row, "
                f'set {source.table}.times = "gaps_to_next", and else "gaps".'
            )
    times = times_ns(sheet, role, traffic, meaning != "timestamps")
    doubt_whole_seconds(sheet, role, traffic.time_unit, times)
    if meaning != "timestamps":
        times = _from_gaps(sheet, role, times, meaning == "gaps_to_next")
    times[sheet.ragged] = np.nan
    sheet.require(role, ~kept | np.isfinite(times), A_TIME)
    sizes = _bits(sheet, traffic)
    source.warn_rows(sheet.lines[kept & (sizes == 0)], "of size 0 skipped")
    kept = kept & (sizes > 0)
    if not kept.any():
        raise source.error("it holds no packet with a size above 0.")
    times, bits = times[kept], sizes[kept].astype(np.int64)
    backwards = np.diff(times) < 0
    if backwards.any() and traffic.times is None:
        raise source.error(
            f'time runs backwards here. Set {source.table}.times = "timestamps" to sort the rows, '
            'or "gaps" if the column holds the time since the row before.',
            sheet.lines[kept][int(backwards.argmax()) + 1],
        )
    order = np.argsort(times, kind="stable")
    return Trace(np.round(times[order] - times.min()), bits[order])
