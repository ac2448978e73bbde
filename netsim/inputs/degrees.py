"""Latitudes and longitudes: decimal, or with minutes and seconds in one cell or in several."""

import numpy as np
import pyarrow.compute as pc

from ..tools.arrays import Floats
from .cells import Cells, groups, is_empty, mapped, matches, plain_numbers, replaced
from .numbers import tidied
from .roles import Role
from .table import Sheet

_AXES = {"lat": "lat latitude sitelat", "lon": "lon lng long longitude sitelon sitelong"}
_PARTS = {
    "minutes": "m min mins minute minutes",
    "seconds": "s sec secs second seconds",
    "hemisphere": "dir direction hem hemi hemisphere ref ns ew",
}
# With the headings of France's ANFR.
_OTHERS = {
    "lat_minutes": "cornbmnlat",
    "lat_seconds": "cornbsclat",
    "lat_hemisphere": "ns northsouth corcdnslat",
    "lon_minutes": "cornbmnlon",
    "lon_seconds": "cornbsclon",
    "lon_hemisphere": "ew we eastwest corcdewlon",
}
PARTS = {
    f"{axis}_{part}": Role(
        " ".join(
            [*(a + b for a in starts.split() for b in ends.split()), _OTHERS[f"{axis}_{part}"]]
        ),
        beside=("latitude" if axis == "lat" else "longitude", ends),
    )
    for axis, starts in _AXES.items()
    for part, ends in _PARTS.items()
}
_SIGNS = {
    "lat": {"n": 1, "north": 1, "s": -1, "south": -1},
    "lon": {"e": 1, "east": 1, "w": -1, "west": -1},
}
_GAP, _AMOUNT = r"(?:[^\w.,]+|\s*(?:deg|min|[dm])\s*)", r"\d+(?:[.,]\d+)?"
_SEXAGESIMAL = (
    rf"(?i)^(?P<before>[NSEW]?)\s*(?P<sign>[+-]?)(?P<degrees>{_AMOUNT})"
    rf"(?:{_GAP}(?P<minutes>{_AMOUNT})(?:{_GAP}(?P<seconds>{_AMOUNT}))?)?{_GAP}?(?P<after>[NSEW]?)$"
)


def _joined(degrees: Floats, minutes: Floats, seconds: Floats) -> Floats:
    """Only the last part may have decimals."""
    with np.errstate(invalid="ignore"):
        valid = (minutes >= 0) & (minutes < 60) & (seconds >= 0) & (seconds <= 60)
        valid &= (degrees % 1 == 0) | (minutes + seconds == 0)
        valid &= (minutes % 1 == 0) | (seconds == 0)
    size = np.abs(degrees) + minutes / 60 + seconds / 3600
    return np.where(valid, np.copysign(size, degrees), np.nan)


def _in_hemisphere(values: Floats, letters: Cells, axis: str) -> Floats:
    sign = mapped(letters, lambda text: _SIGNS[axis].get(text.lower(), np.nan), float)
    signed = np.where((sign > 0) & (values < 0), np.nan, sign * np.abs(values))
    return np.where(is_empty(letters), values, signed)


def _in_one_cell(cells: Cells, axis: str) -> Floats:
    # The s of 22d54m0s means seconds, and 0225400S is packed.
    cells = replaced(tidied(cells), r"([mM]\s*[\d.,]+\s*)(?:s(?:ec)?|S\s*([NSEW]))", r"\1 \2")
    cells = replaced(cells, r"(?i)^(\d{2,3})(\d\d)(\d\d(?:[.,]\d+)?\s*[NSEW])$", r"\1 \2 \3")
    cells = replaced(cells, r"(?i)^(\d+)\s*([NSEW])\s*(\d.*)$", r"\2 \1 \3")
    before, sign, degrees, minutes, seconds, after = groups(cells, _SEXAGESIMAL)
    values = _joined(plain_numbers(degrees), plain_numbers(minutes, 0), plain_numbers(seconds, 0))
    letters = pc.binary_join_element_wise(before, after, "")
    return _in_hemisphere(np.where(matches(sign, "-"), -values, values), letters, axis)


def read_degrees(sheet: Sheet, cells: Cells, axis: str) -> Floats:
    """`axis` is "lat" or "lon". What is no such angle is NaN."""
    values = sheet.numbers(cells, 360)
    if (other := np.isnan(values)).any():
        values[other] = _in_one_cell(cells.filter(other), axis)
    whole = not (values[np.isfinite(values)] % 1).any()  # or the parts only repeat a decimal column
    if whole and f"{axis}_minutes" in sheet.cells:
        minutes, seconds, role = sheet.numbers(f"{axis}_minutes", 60), 0 * values, f"{axis}_seconds"
        if role in sheet.cells:
            seconds = np.where(is_empty(sheet.cells[role]), 0, sheet.numbers(role, 60))
        values = _joined(values, minutes, seconds)
    if f"{axis}_hemisphere" in sheet.cells:
        values = _in_hemisphere(values, sheet.cells[f"{axis}_hemisphere"], axis)
    return np.where(np.abs(values) <= (90 if axis == "lat" else 360), values, np.nan)


def doubt_degrees(sheet: Sheet, lat_lon_deg: Floats) -> None:
    """Warn if further parts of the angles may stand in columns that were not recognised."""
    source, unused = sheet.source, [h for h in sheet.header if h not in sheet.headings.values()]
    key = f"{source.table}.columns"
    if len(unused) > 1 and len(lat_lon_deg) > 1 and not (lat_lon_deg % 1).any():
        source.warn(
            "all positions are whole degrees. If other columns hold their minutes and seconds, set "
            f"{key}.lat_minutes, .lat_seconds, .lon_minutes and .lon_seconds."
        )
    said = [
        role in sheet.cells and not is_empty(sheet.cells[role]).any()
        for role in ("lat_hemisphere", "lon_hemisphere")
    ]
    if said == [True, False] and lat_lon_deg[:, 1].min() > 0:
        source.warn(
            f"longitudes without a hemisphere are read as east. Check {key}.lon_hemisphere."
        )
    for axis, values in zip(_SIGNS, lat_lon_deg.T, strict=True):
        if (role := f"{axis}_hemisphere") in sheet.cells or values.min() <= 0:
            continue
        for heading, first in zip(sheet.header, sheet.first_row, strict=False):
            if heading in unused and _SIGNS[axis].get(first.lower()) == -1:
                source.warn(f'"{heading}" is not used. If it is the hemisphere, set {key}.{role}.')
