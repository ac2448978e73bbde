"""Where each row of a table is: in degrees, in metres, or in a stated system."""

import numpy as np
import pyarrow.compute as pc

from ..tools.arrays import Floats2
from .cells import Cells, groups, is_empty, replaced
from .crs import System
from .degrees import PARTS, read_degrees
from .roles import Role
from .table import Sheet

DEGREES = dict.fromkeys(["d", "deg", "degree", "degrees", "dd", "dms", "wgs84", "decimal"], 1.0)
METRES = {"m": 1.0, "metres": 1.0, "meters": 1.0, "km": 1000.0, "ft": 0.3048, "feet": 0.3048}
_EXTRAS = "gps gnss pos position location local global ue user node veh vehicle person n s e w"
_LAT = "lat latitude latitud breitengrad sitelat sitelatitude latd latdeg cornbdglat"
_LON = "lon lng long longitude longitud langengrad sitelon sitelong sitelongitude lond longd"
PLACE = PARTS | {
    "latitude": Role(_LAT, DEGREES, extras=_EXTRAS),
    "longitude": Role(f"{_LON} londeg longdeg cornbdglon", DEGREES, extras=_EXTRAS),
    "x": Role("x easting east xcoord coordx posx xpos utmx", METRES, extras=_EXTRAS),
    "y": Role("y northing north ycoord coordy posy ypos utmy", METRES, extras=_EXTRAS),
    "lat_lon": Role("latlon latlng latlong latitudelongitude geopoint geopoint2d"),
    "lon_lat": Role("lonlat lnglat longlat longitudelatitude wkt geometry geom"),
}
NEEDS: list[tuple[str, ...]] = [("latitude", "longitude"), ("x", "y"), ("lat_lon",), ("lon_lat",)]
_MAX_COORDINATE_M = 1e8
# Positions this far from the origin come from some map's grid.
_LARGE_M = 1e5
# As in `48.8, 2.3`, `48,8; 2,3`, `48.8,2.3` and `48 N 2 E`. A third number is a height.
_PAIRS = (
    r"^(?P<a>[^;\s]+?)(?:\s*;\s*|,\s+|\s+)(?P<b>[^;\s]+?)(?:(?:\s*;\s*|,\s+|\s+)[\d.,+-]+)?$",
    r"^(?P<a>[^,]*\.[^,]*),(?P<b>[^,]+)(?:,[^,]+)?$",
    r"^(?P<a>[^,]+),(?P<b>[^,]*\.[^,]*)(?:,[^,]+)?$",
    r"(?i)^(?P<a>.*[NSEW])[\s,;]+(?P<b>\d.*[NSEW])$",
)


def _pair(cells: Cells) -> list[Cells]:
    inner = pc.utf8_trim(replaced(cells, r"(?i)^(multi)?point\s*z?", ""), " ()[]")
    parts = groups(inner, _PAIRS[0])
    for pattern in _PAIRS[1:]:
        if (open_ := is_empty(parts[0])).any():
            others = groups(inner, pattern)
            parts = [pc.if_else(open_, *pair) for pair in zip(others, parts, strict=True)]
    return parts


def _east_north(sheet: Sheet, system: System | None) -> Floats2:
    """In the system's unit, or without one in metres. A heading's own unit comes first."""
    unit_m = (system and system.metres_per_unit) or 1
    if sheet.need[0] == "x":
        columns, factors = ["x", "y"], [(sheet.unit(role) or unit_m) / unit_m for role in "xy"]
    else:
        columns, factors = _pair(sheet.cells["lon_lat"]), [1, 1]
    xy = np.column_stack([sheet.numbers(cells) for cells in columns])
    with np.errstate(over="ignore"):
        return np.where(np.abs(xy * factors) <= _MAX_COORDINATE_M, xy * factors, np.nan)


def _lat_lon(sheet: Sheet) -> Floats2:
    if len(roles := [role for role in sheet.need if role in PLACE]) == 2:
        columns = [sheet.cells[role] for role in roles]
    else:
        columns = _pair(sheet.cells[roles[0]])
    lat, lon = columns[:: -1 if roles[0] in ("x", "lon_lat") else 1]
    return np.c_[read_degrees(sheet, lat, "lat"), read_degrees(sheet, lon, "lon")]


def read_coordinates(sheet: Sheet, system: System | None) -> tuple[Floats2, bool]:
    """WGS 84 latitude and longitude, and true; or x and y in metres. NaN where there are none."""
    on_grid = system is not None and system.metres_per_unit is not None
    flat = sheet.need[0] in (("x", "lon_lat") if on_grid else () if system else ("x",))
    found = _east_north(sheet, system) if flat else _lat_lon(sheet)
    if system or not flat:
        found[(found == 0).all(axis=1)] = np.nan  # Exports write an unknown position so.
    usable = found[np.isfinite(found).all(axis=1) & sheet.kept]
    if system is None or not len(usable):
        return found, not flat
    if on_grid and not flat:
        if sheet.source.table == "layout":
            sheet.source.warn("its columns are in degrees, so layout.crs serves other files alone.")
        return found, True
    if flat and (np.abs(usable) <= 180).all():
        raise sheet.source.error(
            f'its positions look like degrees, not "{system.name}". Check layout.crs.'
        )
    if system.metres_per_unit and system.is_true_at(usable):
        return found * system.metres_per_unit, False
    return system.to_degrees(found if flat else found[:, ::-1]), True


def doubt_metres(sheet: Sheet, found: Floats2) -> None:
    """GIS programs export degrees, feet and Web Mercator alike as X and Y."""
    source, x, y = sheet.source, sheet.headings["x"], sheet.headings["y"]
    if np.abs(found).max() > _LARGE_M and source.table == "layout":
        width_km, height_km = np.ptp(found, axis=0) / 1e3
        source.warn(
            f'"{x}" and "{y}" are read as metres, and span {width_km:,.2f} x {height_km:,.2f} km. '
            "If they are in feet or Web Mercator, set layout.crs."
        )
    is_stated = "x" in map(str.lower, source.options.columns)
    if is_stated or (np.abs(found) > 180).any() or not (found % 1).any():
        return
    mend = (
        f'Say which, with {source.table}.columns = {{ longitude = "{x}", latitude = "{y}" }} '
        f'or {{ x = "{x}", y = "{y}" }}.'
    )
    if np.median(np.abs(found - np.median(found, axis=0)), axis=0).max() < 5:
        raise source.error(f'"{x}" and "{y}" look like degrees, not metres. {mend}')
    source.warn(f'"{x}" and "{y}" are read as metres, but could be degrees. {mend}')
