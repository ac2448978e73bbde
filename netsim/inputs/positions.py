"""Positions of sites or users, from a table or GeoJSON."""

import json
import math
import re
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np

from ..arrays import Array, Bools, Floats, Floats2
from ..scenario.schema import PathLossName
from .numbers import read_numbers
from .records import Records
from .source import Source
from .table import Role, Sheet, Wanted, collect, read_sheet, words
from .trace import TRACE, times_ns

_DEGREES = dict.fromkeys(["deg", "degree", "degrees", "dd", "wgs84", "decimal"], 1.0)
_METRES = dict.fromkeys(["m", "metres", "meters"], 1.0) | {
    "km": 1000.0,
    "ft": 0.3048,
    "feet": 0.3048,
}
_DB = dict.fromkeys(["db", "dbi"], 1.0)
_PLACE = {
    "latitude": Role("lat latitude latitud breitengrad sitelat sitelatitude", _DEGREES),
    "longitude": Role(
        "lon lng long longitude longitud langengrad sitelon sitelong sitelongitude", _DEGREES
    ),
    "x": Role("x easting east xcoord coordx posx xpos utmx", _METRES),
    "y": Role("y northing north ycoord coordy posy ypos utmy", _METRES),
    "lat_lon": Role("latlon latlng latlong latitudelongitude geopoint geopoint2d"),
    "lon_lat": Role("lonlat lnglat longlat longitudelatitude wkt geometry geom"),
}
_NEEDS: list[tuple[str, ...]] = [("latitude", "longitude"), ("x", "y"), ("lat_lon",), ("lon_lat",)]
# "Elevation" and "altitude" usually mean the ground, so they are not among these.
_HEIGHTS = "height antennaheight antheight heightagl hauteur hohe z"
_OF_SITES = {
    "height": Role(f"{_HEIGHTS} hbs siteheight bsheight", _METRES),
    "azimuth": Role("azimuth azimut azi az bearing", _DEGREES | {"rad": 180 / math.pi}),
    "antenna_gain": Role("gain antennagain antgain", _DB),
    "bias": Role("bias associationbias cio cellindividualoffset", _DB),
    "path_loss": Role("pathloss pathlossmodel propagationmodel"),
}
_OF_USERS = {
    "height": Role(f"{_HEIGHTS} hut userheight ueheight", _METRES),
    "max_power": Role("maxpower pmax power txpower powerlimit", {"dbm": 0.0, "w": 1e3, "mw": 1.0}),
    "weight": Role("weight fixedweight priority"),
    "serving_cell": Role("servingcell cell"),
}
# The values that each may take: above the first, and up to the second.
_RANGES = {
    "height": (1, 1000),
    "azimuth": (-360, 360),
    "antenna_gain": (-100, 100),
    "bias": (-100, 100),
    "max_power": (-100, 100),
    "weight": (0, 1e9),
    "serving_cell": (-1, 1e9),
}
SITES, USERS = Wanted(_PLACE | _OF_SITES, _NEEDS), Wanted(_PLACE | _OF_USERS, _NEEDS)
_WHO_AND_WHEN = {
    "time": TRACE.roles["time"],
    "user": Role("user userid ue ueid id node vehicle vehicleid"),
}
TRACKS = Wanted(
    _PLACE | _WHO_AND_WHEN,
    [*((*need, "time", "user") for need in _NEEDS), *((*need, "time") for need in _NEEDS)],
)
_MAX_COORDINATE_M = 1e8


@dataclass(frozen=True)
class Positions:
    coordinates: Floats2
    """`[row, 2]`: latitude and longitude if `geographic`, else x and y in metres."""
    geographic: bool
    lines: list[int]
    columns: dict[str, Array]
    """The further ones that the file has, by role. NaN, or no text, where a cell is empty."""

    def column(self, role: str) -> Floats:
        return self.columns.get(role, np.full(len(self.lines), np.nan))


def _degrees(sheet: Sheet, cells: list[str], limit: float) -> Floats:
    """Decimal degrees, which may carry a degree sign and a hemisphere."""
    matches = [re.fullmatch(r"(.*?)[ \u00b0\u00ba]*([NSEW]?)", c[:100], re.I | re.S) for c in cells]
    parts = [(match[1], match[2].upper()) if match else ("", "") for match in matches]
    values = read_numbers(sheet.source, [p[0] for p in parts], sheet.lines, sheet.separator, 360)
    values = np.where([p[1] in ("S", "W") for p in parts], -np.abs(values), values)
    return np.where(np.abs(values) <= limit, values, np.nan)


def _pair(cell: str) -> list[str]:
    """The first two numbers of `48.8, 2.3`, `48,8; 2,3` or `POINT (2.3 48.8)`."""
    inner = re.sub(r"^point\s*z?", "", cell, flags=re.I).strip(" ()[]")
    parts = re.split(r"\s*;\s*|,\s+|\s+", inner)
    parts = inner.split(",") if len(parts) == 1 and "." in inner else parts
    return parts[:2] if len(parts) in (2, 3) else ["", ""]


def _in_units(sheet: Sheet, role: str, bound: float = math.inf) -> Floats:
    if role not in sheet.cells:
        return np.full(len(sheet.lines), np.nan)
    with np.errstate(over="ignore"):
        return sheet.numbers(role, bound) * (sheet.unit(role) or 1.0)


def _coordinates(sheet: Sheet) -> Floats2:
    if sheet.need[0] == "x":
        xy = np.column_stack([_in_units(sheet, "x"), _in_units(sheet, "y")])
        return np.where(np.abs(xy) <= _MAX_COORDINATE_M, xy, np.nan)
    if sheet.need[0] == "latitude":
        latitude, longitude = sheet.cells["latitude"], sheet.cells["longitude"]
    else:
        first, second = map(list, zip(*map(_pair, sheet.cells[sheet.need[0]]), strict=True))
        latitude, longitude = (first, second) if sheet.need[0] == "lat_lon" else (second, first)
    found = np.column_stack([_degrees(sheet, latitude, 90), _degrees(sheet, longitude, 360)])
    # Exports write an unknown position as 0, 0.
    found[(found == 0).all(axis=1)] = np.nan
    return found


def _doubt_metres(sheet: Sheet, xy: Floats2) -> None:
    """GIS programs export degrees as X and Y."""
    source, x, y = sheet.source, sheet.headings["x"], sheet.headings["y"]
    stated = "x" in map(str.lower, source.options.columns) or sheet.unit("x")
    if stated or (np.abs(xy) > 180).any() or not (xy % 1).any():
        return
    mend = (
        f'Say which, with {source.table}.columns = {{ longitude = "{x}", latitude = "{y}" }} '
        f'or {{ x = "{x}", y = "{y}" }}.'
    )
    if np.median(np.abs(xy - np.median(xy, axis=0)), axis=0).max() < 5:
        raise source.error(f'"{x}" and "{y}" look like degrees, not metres. {mend}')
    source.warn(f'"{x}" and "{y}" are read as metres, but could be degrees. {mend}')


def _optional(sheet: Sheet, role: str, rows: Bools, noun: str) -> Array:
    cells = np.array(sheet.cells[role], dtype=object)
    if role == "path_loss":
        values: Array = np.array(["_".join(words(cell)) for cell in cells], dtype=object)
        valid, missing = np.isin(values, get_args(PathLossName)), np.array("", dtype=object)
    else:
        low, high = _RANGES[role]
        if role != "max_power":
            values = _in_units(sheet, role, high)
        else:
            with np.errstate(divide="ignore", invalid="ignore"):
                mw_per_unit, values = sheet.unit(role), sheet.numbers(role)
                values = 10 * np.log10(values * mw_per_unit) if mw_per_unit else values
        valid, missing = (values > low) & (values <= high), np.array(np.nan)
    what = f"with an unusable {role}, taken as not given"
    sheet.source.warn_rows(sheet.lines_of(rows & (cells != "") & ~valid), what, noun)
    return np.where(valid, values, missing)[rows]


def _warn_of_unused_columns(sheet: Sheet) -> None:
    source, used = sheet.source, set(sheet.headings.values())
    for heading in (heading for heading in sheet.header if heading not in used):
        free = (
            role
            for role in ("height", "azimuth")
            if role in sheet.roles and role not in sheet.cells
        )
        if role := next((role for role in free if role in "".join(words(heading))), None):
            source.warn(f'"{heading}" is not used. To use it, set {source.table}.columns.{role}.')
        elif any(
            r.fits(heading)
            for name, r in (_OF_SITES | _OF_USERS).items()
            if name not in sheet.roles and name != "serving_cell"
        ):
            source.warn(f'"{heading}" is not used: {source.table}.file has no such role.')


def _geojson_sheet(source: Source, text: str, wanted: Wanted) -> Sheet:
    """The features as rows: the point first, then the properties."""
    try:
        document: Any = json.loads(text)
        features = document.get("features", [document])
        crs = json.dumps(document.get("crs") or "CRS84")
        properties = [feature.get("properties") or {} for feature in features]
        points = [(feature.get("geometry") or {}) for feature in features]
        pairs: list[Any] = [
            p["coordinates"][:2] if p.get("type") == "Point" else [] for p in points
        ]
        # The geometry is the position, whatever the properties repeat of it.
        placing = _PLACE.values()
        names = [
            n
            for n in dict.fromkeys(k for row in properties for k in row)
            if not any(r.fits(n) for r in placing)
        ]
        rows = [
            [
                *map(str, [*pair, "", ""][:2]),
                *("" if row.get(n) is None else str(row[n]) for n in names),
            ]
            for pair, row in zip(pairs, properties, strict=True)
        ]
    except json.JSONDecodeError as error:
        raise source.error(
            f"it is not valid JSON: {error.msg}. Export it again.", error.lineno
        ) from None
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise source.error(
            "it is not a GeoJSON FeatureCollection. Export the points as one."
        ) from None
    if re.search(r"CRS84|4326|4258|4269|4283|7844|4171", crs):
        header = ["longitude", "latitude"]
    else:
        header = ["x_m", "y_m"]
        source.warn(f"its crs is not WGS 84, so coordinates are read as metres: {crs[:100]}.")
    return collect(source, header + names, enumerate(rows, 1), ",", wanted)


def read_positions(
    source: Source, wanted: Wanted = SITES, time_unit: str | None = None
) -> Positions:
    text = source.text()
    is_json = source.path.suffix.lower() in (".json", ".geojson") or text.lstrip().startswith("{")
    sheet = (
        _geojson_sheet(source, text, wanted)
        if is_json
        else read_sheet(Records(source, text), wanted)
    )
    noun = "feature" if is_json else "line"
    coordinates = _coordinates(sheet)
    usable = np.isfinite(coordinates).all(axis=1) & ~sheet.ragged
    rows, skipped = sheet.kept & usable, sheet.kept & ~usable
    if skipped.sum() > rows.sum():
        row = int(skipped.argmax())
        cells = ", ".join(f'{sheet.headings[r]} = "{sheet.cells[r][row][:40]}"' for r in sheet.need)
        reason = "more cells than the header" if sheet.ragged[row] else cells
        raise source.error(
            f"most rows have no usable position; {noun} {sheet.lines[row]} has {reason}. Positions "
            "are decimal degrees, metres in two columns, or GeoJSON Points. "
            f"Check {source.table}.columns, .separator and .decimal."
        )
    source.warn_rows(sheet.lines_of(skipped), "skipped for want of a usable position", noun)
    geographic = sheet.need[0] != "x"
    if not geographic:
        _doubt_metres(sheet, coordinates[rows])
    _warn_of_unused_columns(sheet)
    roles = (role for role in _OF_SITES | _OF_USERS if role in sheet.cells)
    columns = {role: _optional(sheet, role, rows, noun) for role in roles}
    if "time" in sheet.cells:
        time_ns = times_ns(sheet, "time", time_unit, gaps=False, doubt_whole_numbers=False)
        sheet.require("time", ~rows | np.isfinite(time_ns), "a number, h:mm:ss or an ISO 8601 time")
        who = np.array(sheet.cells.get("user", [""] * len(rows)), dtype=object)
        columns |= {"time": time_ns[rows] / 1e9, "user": who[rows]}
    return Positions(coordinates[rows], geographic, sheet.lines_of(rows), columns)
