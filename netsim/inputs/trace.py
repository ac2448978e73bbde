"""Packet times and sizes from a table."""

import math
import re
from dataclasses import dataclass, replace
from datetime import UTC, datetime

import numpy as np

from ..arrays import Floats, Ints
from ..scenario.schema import Traffic
from ..units import NS_PER_MS, NS_PER_S
from .records import Records
from .source import Source
from .table import Role, Sheet, Wanted, read_sheet

_NS_PER = {"s": 1e9, "ms": 1e6, "us": 1e3, "ns": 1.0}
_TIME_UNITS = _NS_PER | {
    "sec": 1e9,
    "seconds": 1e9,
    "msec": 1e6,
    "milliseconds": 1e6,
    "usec": 1e3,
    "microseconds": 1e3,
}
_BITS_PER = {"bytes": 8.0, "byte": 8.0, "b": 8.0, "octets": 8.0, "bits": 1.0, "bit": 1.0}
TRACE = Wanted(
    roles={
        "time": Role(
            "time t ts timestamp arrival arrivaltime datetime frametimerelative frametimeepoch",
            _TIME_UNITS,
        ),
        "date": Role("date"),
        "gap": Role(
            "gap iat dt delta deltatime timedelta interarrival interarrivaltime frametimedelta",
            _TIME_UNITS,
        ),
        "size": Role(
            "size length len bytes bits packetsize packetlength packetbytes pktsize pktlen "
            "framelen",
            _BITS_PER,
        ),
    },
    needs=[("time", "size"), ("gap", "size")],
)
_DAY_S = 86_400
_MAX_PACKET_BITS = 8e11
# No capture is stamped this late in seconds (the year 5138), so the unit is another.
_MAX_SECONDS = 1e11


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


def _moment(cell: str) -> datetime | None:
    try:
        moment = datetime.fromisoformat(cell)
    except ValueError:
        return None
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


def _clock_s(cell: str) -> float:
    """h:mm:ss, or mm:ss.0 as spreadsheets shorten it. A bare 12:30 could be either, and is NaN."""
    match = re.fullmatch(r"(?:(\d{1,6}):|(?=.*[.,]))(\d\d?):(\d\d(?:[.,]\d+)?)", cell, re.A)
    if not match:
        return math.nan
    return 3600 * int(match[1] or 0) + 60 * int(match[2]) + float(match[3].replace(",", "."))


def _clock_times_s(sheet: Sheet, role: str, gaps: bool) -> Floats:
    if len(set(sheet.cells.get("date", ()))) > 1:
        raise sheet.source.error(
            f'it spans several dates. Join "{sheet.headings["date"]}" and the time in one column.'
        )
    times_s = np.array([_clock_s(cell) for cell in sheet.cells[role]])
    midnights = np.diff(times_s, prepend=times_s[0]) < -_DAY_S / 2
    return times_s if gaps else times_s + _DAY_S * np.cumsum(midnights)


def times_ns(
    sheet: Sheet, role: str, time_unit: str | None, gaps: bool, doubt_whole_numbers: bool = True
) -> Floats:
    cells, source = sheet.cells[role], sheet.source
    sample = next((cell for cell, kept in zip(cells, sheet.kept, strict=True) if kept and cell), "")
    if re.match(r"\d+:", sample):
        return _clock_times_s(sheet, role, gaps) * NS_PER_S
    if ":" in sample and not gaps and (origin := _moment(sample)):
        seconds = [(m - origin).total_seconds() if m else math.nan for m in map(_moment, cells)]
        return np.array(seconds) * NS_PER_S
    values = sheet.numbers(role)
    unit = _NS_PER.get(time_unit or "") or sheet.unit(role)
    finite = values[np.isfinite(values)]
    if unit is None and finite.any():
        mend = f'Set {source.table}.time_unit = "s", "ms", "us" or "ns".'
        if finite.max() > _MAX_SECONDS:
            raise source.error(f'"{sheet.headings[role]}" is too large for seconds. {mend}')
        if doubt_whole_numbers and not (finite % 1).any():
            source.warn(f'"{sheet.headings[role]}" holds whole numbers, read as seconds. {mend}')
    return np.where(np.abs(values) < 1e20, values, np.nan) * (unit or NS_PER_S)


def read_trace(source: Source, traffic: Traffic) -> Trace:
    wanted = replace(TRACE, needs=TRACE.needs[::-1]) if traffic.times == "gaps" else TRACE
    sheet = read_sheet(Records(source, source.text()), wanted)
    role, kept = sheet.need[0], sheet.kept
    gaps = traffic.times == "gaps" if traffic.times else role == "gap"
    times = times_ns(sheet, role, traffic.time_unit, gaps)
    if gaps:
        # Rows that the filter drops still take their time. The first row has nothing before it.
        times[0] = times[0] if sheet.cells[role][0] else 0.0
        sheet.require(role, (times >= 0) & ~sheet.ragged, "a gap of 0 or more")
        times = np.cumsum(np.round(times))
    sheet.require(role, ~kept | np.isfinite(times), "a number, h:mm:ss or an ISO 8601 time")
    unit = _BITS_PER.get(traffic.size_unit or "") or sheet.unit("size")
    sizes = sheet.numbers("size", whole=True)
    sizes = np.where((sizes >= 0) & (sizes <= _MAX_PACKET_BITS), sizes, np.nan)
    sheet.require("size", ~kept | ((sizes % 1 == 0) & ~sheet.ragged), "a whole size of 0 or more")
    source.warn_rows(sheet.lines_of(kept & (sizes == 0)), "of size 0 skipped")
    kept = kept & (sizes > 0)
    if not kept.any():
        raise source.error("it holds no packet with a size above 0.")
    times, bits = times[kept], (sizes[kept] * (unit or 8)).astype(np.int64)
    backwards = np.diff(times) < 0
    if backwards.any() and traffic.times is None:
        raise source.error(
            f'time runs backwards here. Set {source.table}.times = "timestamps" to sort the rows, '
            'or "gaps" if the column holds the time since the row before.',
            sheet.lines_of(kept)[int(backwards.argmax()) + 1],
        )
    order = np.argsort(times, kind="stable")
    return Trace(np.round(times[order] - times.min()), bits[order])
