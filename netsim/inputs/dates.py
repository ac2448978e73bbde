"""Dates that are not ISO 8601, such as `24/12/2026 10:00:01` or `Dec 24, 2026 10:00:01 AM`."""

import re
from datetime import date

import numpy as np
import pyarrow.compute as pc

from ..arrays import Floats
from ..units import NS_PER_S
from .cells import Cells, groups, is_empty, mapped, plain_numbers, values_of
from .source import Source

ORDERS = ("ymd", "dmy", "mdy")
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MOMENT = (
    r"(?i)^(?P<date>.*?\d.*?)[ T,:_]+(?P<h>[01]?\d|2[0-3]):(?P<m>[0-5]\d)"
    r"(?::(?P<s>[0-5]\d(?:[.,]\d+)?))?\s*(?P<half>[ap]m)?\s*(?P<zone>[a-z ]*(?:[+-][\d:]+)?)$"
)


def _day_number(text: str, order: str) -> float:
    """Counted from the year 1; NaN if the text is no date with its parts in this order."""
    text = text.lower()
    numbers = re.findall(r"\d+", re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1 \2 \3", text))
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
    """Since the date of row `origin`. Only the time between rows matters, not which day it was."""
    encoded = dates.dictionary_encode()
    texts, which = encoded.dictionary.to_pylist(), values_of(encoded.indices)
    by_order = {
        o: np.array([_day_number(t, o) for t in texts]) for o in ([order] if order else ORDERS)
    }
    most = max(np.isfinite(days).sum() for days in by_order.values())
    readings = {
        name: days - days[which[origin]]
        for name, days in by_order.items()
        if np.isfinite(days).sum() == most
    }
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


def dated_times_ns(source: Source, cells: Cells, order: str | None, origin: int) -> Floats:
    """Since the midnight before row `origin`; NaN where a cell is no date with a time."""
    dates, hours, minutes, seconds, half, zone = groups(cells, _MOMENT)
    zones = zone.filter(~is_empty(dates)).unique().to_pylist()
    if len(names := sorted({re.sub(r"[^A-Z]", "", z.upper()) for z in zones})) > 1:
        raise source.error(
            f'its times are in several zones, "{names[0]}" and "{names[1]}". Export them in one.'
        )
    hour = plain_numbers(hours)
    is_afternoon = values_of(pc.equal(pc.utf8_lower(half), "pm"))
    hour = np.where(is_empty(half), hour, hour % 12 + 12 * is_afternoon)
    clock_s = 3600 * hour + 60 * plain_numbers(minutes) + plain_numbers(seconds, 0)
    days = _days(source, dates, order, origin)
    return np.round((86_400 * days + clock_s - mapped(zone, _offset_s, float)) * NS_PER_S)
