"""A column of times: numbers in some unit, times of day, or dates with times."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..arrays import Floats
from ..scenario.sections import Mobility, Traffic
from ..units import NS_PER_S
from .cells import Cells, groups, is_empty, plain_numbers
from .dates import dated_times_ns
from .roles import Role
from .table import Sheet

_NS_PER = {"s": 1e9, "ms": 1e6, "us": 1e3, "ns": 1.0}
TIME_UNITS = _NS_PER | {
    "sec": 1e9,
    "seconds": 1e9,
    "msec": 1e6,
    "milliseconds": 1e6,
    "usec": 1e3,
    "microseconds": 1e3,
}
WHEN = {
    "time": Role(
        "time t ts timestamp arrival arrivaltime datetime frametimerelative frametimeepoch",
        TIME_UNITS,
    ),
    "date": Role("date"),
}
A_TIME = "a number, h:mm:ss, or a date with a time"
_DAY_S = 86_400
# No capture is stamped this late in seconds (the year 5138), so the unit is another.
_MAX_SECONDS = 1e11


def _clock_times_s(cells: Cells, gaps: bool) -> Floats:
    """h:mm:ss, or mm:ss.0 as spreadsheets shorten it. A bare 12:30 could be either, and is NaN."""
    pattern = r"^(?:(?P<h>\d{1,6}):)?(?P<m>\d\d?):(?P<s>\d\d(?P<part>[.,]\d+)?)$"
    hours, minutes, seconds, part = groups(cells, pattern)
    times_s = 3600 * plain_numbers(hours, 0) + 60 * plain_numbers(minutes) + plain_numbers(seconds)
    times_s[is_empty(hours) & is_empty(part)] = np.nan
    midnights = np.diff(times_s, prepend=times_s[0]) < -_DAY_S / 2
    return times_s if gaps else times_s + _DAY_S * np.cumsum(midnights)


def _iso_times_ns(cells: Cells, origin: int) -> Floats:
    import pandas as pd

    zone = "UTC" if re.search(r"Z$|:\d\d(\.\d+)?[+-]", str(cells[origin])) else None
    try:
        moments = cells.cast(pa.timestamp("ns", zone)).to_pandas()
    except ValueError:  # They have faults or mixed forms, which the slower reader takes.
        texts = cells.to_pandas().str.replace(",", ".")
        moments = pd.to_datetime(texts, format="ISO8601", utc=True, errors="coerce")
    return np.array((moments - moments[origin]) / pd.Timedelta(1, "us"), float) * 1e3


def _unit_mend(sheet: Sheet) -> str:
    return f'Set {sheet.source.table}.time_unit = "s", "ms", "us" or "ns".'


def _counted_times_ns(sheet: Sheet, role: str, time_unit: str | None) -> Floats:
    values, unit = sheet.numbers(role), _NS_PER.get(time_unit or "") or sheet.unit(role)
    if unit is None and values[np.isfinite(values)].max(initial=0) > _MAX_SECONDS:
        heading = sheet.headings[role]
        raise sheet.source.error(
            f'"{heading}" is too large for seconds. {_unit_mend(sheet)} If it holds dates such as '
            "20261224100000, write them as 2026-12-24 10:00:00."
        )
    return np.where(np.abs(values) < 1e20, values, np.nan) * (unit or NS_PER_S)


def _first_row(sheet: Sheet, role: str) -> int:
    return int((sheet.kept & ~is_empty(sheet.cells[role])).argmax())


def times_ns(sheet: Sheet, role: str, options: Traffic | Mobility, gaps: bool = False) -> Floats:
    """From any origin; NaN where a cell is no time. The first row tells the form of all."""
    cells, first = sheet.cells[role], _first_row(sheet, role)
    sample = sheet.text(role, first)
    if re.match(r"\d+:", sample):
        has_dates = "date" in sheet.cells and not gaps
        if not (has_dates and (len(sheet.cells["date"].unique()) > 1 or sample[-1] in "Mm")):
            return _clock_times_s(cells, gaps) * NS_PER_S
        dates = pc.replace_substring_regex(sheet.cells["date"], r"[ T]00:00:00(\.0*)?$", "")
        cells = pc.binary_join_element_wise(dates, cells, " ")
    elif gaps or ":" not in sample:
        return _counted_times_ns(sheet, role, options.time_unit)
    elif re.match(r"\d{4}-?\d\d", sample) and options.date_order in (None, "ymd"):
        found = _iso_times_ns(cells, first)
        if np.isfinite(found[first]):
            return found
    return dated_times_ns(sheet.source, cells, options.date_order, first)


def doubt_whole_seconds(sheet: Sheet, role: str, time_unit: str | None, found_ns: Floats) -> None:
    """Whole numbers without a unit are as often milliseconds."""
    if time_unit or ":" in sheet.text(role, _first_row(sheet, role)) or sheet.unit(role):
        return
    seconds = found_ns[np.isfinite(found_ns)] / NS_PER_S
    if seconds.any() and np.allclose(seconds, np.round(seconds), rtol=1e-15, atol=0):
        sheet.source.warn(
            f'"{sheet.headings[role]}" holds whole numbers, read as seconds. {_unit_mend(sheet)}'
        )
