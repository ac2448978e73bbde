"""A column of times: numbers in some unit, times of day, or dates with times."""

import re
from datetime import date

import numpy as np
import pyarrow.compute as pc

from ..scenario.sections import Mobility, Traffic
from ..tools.arrays import Floats
from ..tools.units import NS_PER_S
from .cells import Cells, codes, groups, is_empty, mapped, matches, plain_numbers, replaced
from .numbers import is_number
from .roles import Role, words
from .source import Source
from .table import Sheet

_DAY_S = 86_400
_NS_PER = {"s": 1e9, "ms": 1e6, "us": 1e3, "ns": 1.0, "days": 1e9 * _DAY_S}
TIME_UNITS = _NS_PER | {"sec": 1e9, "msec": 1e6, "usec": 1e3}
TIME_UNITS |= {"seconds": 1e9, "milliseconds": 1e6, "microseconds": 1e3}
_CLOCKS = "local utc gmt gps gnss unix epoch device system sim simulation elapsed relative fix log"
WHEN = {
    "time": Role(
        "time t ts timestamp arrival arrivaltime datetime frametimerelative frametimeepoch",
        TIME_UNITS,
        extras=f"{_CLOCKS} timestep step sample record packet pkt capture iso hhmmss",
    ),
    "date": Role("date", extras=_CLOCKS),
}
A_TIME = "a number, h:mm:ss, or a date with a time"
# No capture is stamped this late in seconds (the year 5138), so the unit is another.
_MAX_SECONDS = 1e11
# As in 2026.03.04_10.00.00, 20260304T100000Z and 20260304100000: no colons in the time of day.
_STAMP = (
    r"^((?:19|20)\d\d[01]\d[0-3]\d|\d{1,4}[./_-]\w{1,3}[./_-](?:\d\d){1,2})[ T_-]?"
    r"([01]\d|2[0-3])[._h-]?([0-5]\d)[._m-]?([0-5]\d)s?(?:[.,_]?(\d+))?( ?[A-Z]*(?:[+-][\d:]+)?)$"
)
_MONTHS = words("jan feb mar apr may jun jul aug sep oct nov dec")
_MOMENT = (
    r"(?i)^(?P<date>.*?\d.*?)[ T,:_]+(?P<h>[01]?\d|2[0-3]):(?P<m>[0-5]?\d)"
    r"(?::(?P<s>[0-5]?\d(?:[.,]\d*)?))?\s*(?P<half>[ap]m)?\s*(?P<zone>[a-z ]*(?:[+-][\d:]+)?)$"
)


def _day_number(text: str, order: str) -> float:
    """Count from the year 1, or return NaN if the text is no date in this order."""
    text = text.lower()
    numbers = re.findall(r"\d+", re.sub(r"^(\d{4}|\d\d)(\d\d)(\d\d)$", r"\1 \2 \3", text))
    if named := [n for n, month in enumerate(_MONTHS, 1) if month in text]:
        numbers.insert(order.index("m"), str(named[0]))
    if len(numbers) != 3:
        return np.nan
    year, month, day = (numbers[order.index(part)] for part in "ymd")
    if len(year) not in (2, 4) or len(day) > 2 or len(month) > 2:
        return np.nan
    try:
        return date(int(year) + 2000 * (len(year) == 2), int(month), int(day)).toordinal()
    except ValueError:
        return np.nan


def _days(source: Source, dates: Cells, order: str | None, origin: int) -> Floats:
    """Count from the date of row `origin`, since only the time between rows matters."""
    texts, which = dates.unique().to_pylist(), codes(dates)
    orders = [order] if order else ["ymd", "dmy", "mdy"]
    days = {o: np.array([_day_number(t, o) for t in texts]) for o in orders}
    most = max(np.isfinite(d).sum() for d in days.values())
    readings = {o: d - d[which[origin]] for o, d in days.items() if np.isfinite(d).sum() == most}
    first, *others = readings.values()
    if not all(np.array_equal(first, other, equal_nan=True) for other in others):
        choices = " or ".join(f'"{name}"' for name in readings)
        raise source.error(
            f'its dates, such as "{texts[which[origin]][:40]}", can be read in several ways. Set '
            f"{source.table}.date_order = {choices}."
        )
    return first[which]


def _offset_s(zone: str) -> float:
    if not (found := re.search(r"([+-])(\d\d?):?(\d\d)?$", zone)):
        return 0.0
    return int(f"{found[1]}1") * (3600 * int(found[2]) + 60 * int(found[3] or 0))


def _dated_times_ns(source: Source, cells: Cells, order: str | None, origin: int) -> Floats:
    """Count from the minute of row `origin`. What is no date with a time is NaN."""
    cells = replaced(cells, r"^(\d{4}-\d\d-\d\d)$", r"\1 00:00")
    dates, hours, minutes, seconds, half, zone = groups(cells, _MOMENT)
    zones = zone.filter(~is_empty(dates)).unique().to_pylist()
    if len(names := sorted({re.sub(r"^Z$|[^A-Z]", "", z.upper()) for z in zones})) > 1:
        raise source.error(
            f'its times are in several zones, "{names[0]}" and "{names[1]}". Export them in one.'
        )
    hour = plain_numbers(hours)
    hour = np.where(is_empty(half), hour, hour % 12 + 12 * matches(half, "[pP]"))
    whole_s = 3600 * hour + 60 * plain_numbers(minutes) - mapped(zone, _offset_s, float)
    whole_s += _DAY_S * _days(source, dates, order, origin)
    return (whole_s - whole_s[origin]) * NS_PER_S + np.round(plain_numbers(seconds, 0) * NS_PER_S)


def _clock_times_s(cells: Cells, gaps: bool) -> Floats:
    """Read SUMO's d:hh:mm:ss, h:mm:ss or mm:ss.0. A bare 12:30 is ambiguous, and so NaN."""
    pattern = r"^(?:(?:(?P<d>[1-9]):)?(?P<h>\d{1,6}):)?(?P<m>\d\d?):(?P<s>\d\d(?P<f>[.,]\d+)?)Z?$"
    days, hours, minutes, seconds, fraction = groups(cells, pattern)
    all_hours = 24 * plain_numbers(days, 0) + plain_numbers(hours, 0)
    times_s = 3600 * all_hours + 60 * plain_numbers(minutes) + plain_numbers(seconds)
    times_s[is_empty(hours) & is_empty(fraction)] = np.nan
    midnights = np.diff(times_s, prepend=times_s[0]) < -_DAY_S / 2
    return times_s if gaps or all_hours.max() > 24 else times_s + _DAY_S * np.cumsum(midnights)


def _with_colons(cells: Cells) -> Cells:
    """Turn 9.05.00 and 90500 into 09:05:00. Numbers may have lost their leading zeros."""
    cells = replaced(cells, r"^(\d\d?)[.-](\d\d)[.-](\d\d)", r"\1\2\3")
    padded = replaced(cells, r"^(\d+)", r"00000\1")
    return replaced(padded, r"^0*([0-2]\d)([0-5]\d)([0-5]\d)\b", r"\1:\2:\3")


def _unit_mend(sheet: Sheet) -> str:
    return f'Set {sheet.source.table}.time_unit = "s", "ms", "us" or "ns".'


def _like_days(values: Floats) -> tuple[bool, bool]:
    """Return whether rising numbers may be a spreadsheet's days, and whether they surely are."""
    ms, is_date = values * _DAY_S * 1e3, 20_000 < values[0] < 80_000  # the years 1954 to 2118
    # Round times have endless decimals as days.
    is_round = np.abs(ms - ms.round()).max() < 0.05 and np.abs(values * 1e6 % 1 - 0.5).min() < 0.4
    if is_round and len(values) > 2 and (is_date or 0 < values[0] < values[-1] < 2):
        return True, is_date
    return bool(is_date and np.ptp(values) < 1), False


def _like_hhmmss(values: Floats, is_padded: bool) -> tuple[bool, bool]:
    """Do the same for HHMMSS, which differs from seconds only past a full minute."""
    hours, minutes, seconds = values // 10_000, values // 100 % 100, values % 100
    clock_s = 3600 * hours + 60 * minutes + seconds
    steps_s = np.minimum(np.diff(clock_s), _DAY_S - np.ptp(clock_s))  # across midnight
    jumps_s = steps_s[np.diff(values // 100) > 0]
    if not len(jumps_s) or ((hours < 0) | (hours > 23) | (minutes > 59) | (seconds >= 60)).any():
        return False, False
    is_long = is_padded or values[-1] >= 10_000
    is_steady = bool(np.median(jumps_s) < min(2 * np.median(steps_s), 30))
    return is_long or is_steady, is_long and is_steady and len(values) > 3


def _guessed_unit(sheet: Sheet, role: str, values: Floats, gaps: bool) -> str:
    """Take numbers without a unit for seconds, unless their digits show days or HHMMSS."""
    values, heading = np.unique(values[np.isfinite(values)]), sheet.headings[role]
    if np.abs(values).max(initial=0) > _MAX_SECONDS:
        raise sheet.source.error(
            f'"{heading}" is too large for seconds. {_unit_mend(sheet)} If it holds dates, write '
            "them as 2026-12-24 10:00:00."
        )
    if gaps or len(values) < 2:
        return "s"
    is_padded = "date" in sheet.cells or any(matches(sheet.cells[role][:1000], r"^0\d{5}"))
    looks = {"days": _like_days(values), "hhmmss": _like_hhmmss(values, is_padded)}
    for unit, (may_be, is_sure) in looks.items():
        if may_be:
            is_sure |= unit in heading.lower()
            sheet.source.warn(
                f'"{heading}" looks like {unit}, and is read as {unit if is_sure else "seconds"}. '
                f'Set {sheet.source.table}.time_unit = "{unit}", or "s" if it holds seconds.'
            )
            return unit if is_sure else "s"
    return "s"


def _first_row(sheet: Sheet, role: str) -> int:
    return int((sheet.kept & ~is_empty(sheet.cells[role])).argmax())


def times_ns(sheet: Sheet, role: str, options: Traffic | Mobility, gaps: bool = False) -> Floats:
    """From any origin; NaN where a cell is no time. The first row tells the form of all."""
    cells, first, unit = sheet.cells[role], _first_row(sheet, role), options.time_unit
    sample, has_dates = sheet.text(role, first), "date" in sheet.cells and not gaps
    is_count = gaps or (is_number(sample) and (unit in _NS_PER or sheet.unit(role)))
    if re.match(_STAMP, sample) and not is_count:
        cells = replaced(cells, _STAMP, r"\1 \2:\3:\4.\50\6")
    elif unit == "hhmmss" or (has_dates and re.match(r"\d\d?([.-])\d\d\1\d\d\b", sample)):
        cells = _with_colons(cells)
    elif ":" not in sample or (gaps and not re.match(r"\d+:", sample)):
        values = sheet.numbers(role)
        factor = _NS_PER[unit] if unit else sheet.unit(role)
        if factor := factor or _NS_PER.get(_guessed_unit(sheet, role, values, gaps)):
            values = np.where(np.abs(values) < 1e20, values, np.nan)
            if factor > NS_PER_S and not gaps:  # A date in days is not exact to the microsecond.
                return ((values - values[first]) * factor).round(-5)
            return values * factor
        cells = _with_colons(cells)
    sample = str(cells[first])
    if re.match(r"(?!\d{4}:\d\d:\d\d )\d+:", sample):
        if not (has_dates and (len(sheet.cells["date"].unique()) > 1 or sample[-1] in "Mm")):
            return _clock_times_s(cells, gaps) * NS_PER_S
        dates = replaced(sheet.cells["date"], r"[ T]00:00:00(\.0*)?$", "")
        cells = pc.binary_join_element_wise(dates, cells, " ")
    return _dated_times_ns(sheet.source, cells, options.date_order, first)


def doubt_whole_seconds(sheet: Sheet, role: str, time_unit: str | None, found_ns: Floats) -> None:
    """Whole numbers without a unit are as often milliseconds."""
    if time_unit or ":" in sheet.text(role, _first_row(sheet, role)) or sheet.unit(role):
        return
    seconds = sheet.numbers(role)[is_read := np.isfinite(found_ns)]
    if seconds.any() and (found_ns[is_read] == seconds.round() * NS_PER_S).all():
        sheet.source.warn(
            f'"{sheet.headings[role]}" holds whole numbers, read as seconds. {_unit_mend(sheet)}'
        )
