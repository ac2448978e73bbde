"""Positions of sites or users, from a table, GeoJSON or KML."""

import math
import re
from dataclasses import dataclass, replace
from typing import get_args

import numpy as np

from ..scenario.sections import PathLossName
from ..tools.arrays import Array, Bools, Floats, Floats2, Ints
from .cells import codes, groups, is_empty, mapped, plain_numbers, rows_of, values_of
from .coordinates import DEGREES, METRES, NEEDS, PLACE, doubt_metres, read_coordinates
from .crs import System, stated_system
from .degrees import doubt_degrees
from .features import Feature, geojson_features, kml_features
from .records import Records
from .roles import Role, Wanted, words
from .source import Source
from .table import Sheet, collect, read_sheet
from .tabular import read_table

_DB = dict.fromkeys(["db", "dbi"], 1.0)
_ANGLE = DEGREES | {"rad": 180 / math.pi}


def _height(names: str) -> Role:
    # "Elevation" and "altitude" usually mean the ground, so they are not among these.
    names = f"height antennaheight antheight heightagl hauteur hohe z ht hgt {names}"
    return Role(names, METRES, stems="heig hgt ht haut hoh altura agl", telling_units="m ft")


_OF_SITES = {
    "height": _height("hbs siteheight bsheight"),
    "azimuth": Role("azimuth azimut azi az bearing", _ANGLE, stems="az bearing orient direction"),
    "tilt": Role(
        "tilt downtilt etilt edt ret electilt electricaltilt electricaldowntilt",
        _ANGLE,
        stems="tilt downtilt",
    ),
    "mechanical_tilt": Role(
        "mechanicaltilt mtilt mdt mechtilt mechanicaldowntilt", _ANGLE, stems="mech mtilt"
    ),
    "antenna_gain": Role("gain antennagain antgain", _DB, stems="gain", telling_units="dbi dbd"),
    "bias": Role("bias associationbias cio cellindividualoffset", _DB, stems="bias cio"),
    "path_loss": Role("pathloss pathlossmodel propagationmodel", stems="pathloss propag"),
}
# These say what a row's azimuth means.
_OF_SECTORS = {
    "omni": Role("omni isomni omnidirectional antennatype anttype pattern", any_will_do=True),
    "beamwidth": Role("beamwidth hbw hpbw horizontalbeamwidth", DEGREES, any_will_do=True),
    "carrier": Role(
        "carrier earfcn arfcn nrarfcn uarfcn frequency freq band",
        {"mhz": 1, "ghz": 1},
        any_will_do=True,
    ),
}
_OF_USERS = {
    "height": _height("hut userheight ueheight"),
    "max_power": Role(
        "maxpower pmax power txpower powerlimit",
        {"dbm": 0.0, "w": 1e3, "mw": 1.0},
        stems="pow pwr ptx pmax txp eirp",
        telling_units="dbm mw w",
    ),
    "weight": Role("weight fixedweight priority", stems="weig prio"),
    "serving_cell": Role("servingcell cell"),
    "pilot": Role("pilot pilotindex pilotid", stems="pilot"),
}
# The values that each may take: above the first, and up to the second.
_RANGES = {
    "height": (1, 1000),
    "azimuth": (-360, 360),
    "tilt": (-90, 90),
    "mechanical_tilt": (-90, 90),
    "antenna_gain": (-100, 100),
    "bias": (-100, 100),
    "max_power": (-100, 60),
    "weight": (0, 1e9),
    "serving_cell": (-1, 1e9),
    "pilot": (-1, 1e9),
}
SITES, USERS = Wanted(PLACE | _OF_SITES | _OF_SECTORS, NEEDS), Wanted(PLACE | _OF_USERS, NEEDS)
WHO = Role(
    "user userid ue ueid id node veh vehicle vehicleid",
    stems="id name label user ue node veh dev ims ime track",
    extras="person device track",
)
# Beside tracks, a file of users needs names or positions, and is joined to the tracks by the names.
TRACKED_USERS = Wanted(
    PLACE | _OF_USERS | {"user": replace(WHO, names=f"{WHO.names} name label", any_will_do=True)},
    [("user",), *NEEDS, *((*need, "user") for need in NEEDS)],
)


@dataclass(frozen=True)
class Positions:
    coordinates: Floats2
    """`[row, 2]`: latitude and longitude if `geographic`, else x and y in metres."""
    geographic: bool
    lines: Ints
    columns: dict[str, Array]
    """The further ones that the file has, by role. NaN, or no text, where a cell is empty."""
    system: System | None = None
    """The one that was stated."""

    def column(self, role: str) -> Floats:
        return self.columns.get(role, np.full(len(self.lines), np.nan))


def _optional(sheet: Sheet, role: str, rows: Bools) -> Array:
    cells = sheet.cells[role]
    if role == "path_loss":
        values = mapped(cells, lambda cell: "_".join(words(cell)), object)
        valid, missing = np.isin(values, get_args(PathLossName)), np.array("", dtype=object)
        allowed = " or ".join(get_args(PathLossName))
    else:
        low, high = _RANGES[role]
        is_power, unit = role == "max_power", sheet.unit(role)
        with np.errstate(all="ignore"):
            values = sheet.numbers(role, math.inf if is_power else high) * (unit or 1.0)
            values = 10 * np.log10(values) if is_power and unit else values
        valid, missing = (values > low) & (values <= high), np.array(np.nan)
        allowed = "a whole number from 0" if low == -1 else f"above {low:g} and up to {high:g}"
        allowed += " dBm, unless the heading ends in mW or W" * is_power
    what = f"with an unusable {role} (it must be {allowed}), taken as not given"
    sheet.source.warn_rows(sheet.lines[rows & ~is_empty(cells) & ~valid], what)
    return np.where(valid, values, missing)[rows]


def _of_sectors(sheet: Sheet) -> dict[str, Array]:
    """`omni` is 1 or 0 where the file says so, and `carrier` the same number for the same text."""
    found: dict[str, Array] = {}
    if "beamwidth" in sheet.cells:
        width_deg = plain_numbers(groups(sheet.cells["beamwidth"], r"^(?P<deg>\d{1,9})")[0])
        found["omni"] = np.where(width_deg > 0, width_deg >= 360, np.nan)
    if "omni" in sheet.cells:
        is_flag = "omni" in sheet.headings["omni"].lower() or "omni" in sheet.source.options.columns
        yes = re.compile("omni" + r"|^(y|yes|t|true|1|1\.0|x)$" * is_flag, re.I)
        omni = mapped(sheet.cells["omni"], lambda cell: bool(yes.search(cell)), bool)
        found["omni"] = np.where(omni, 1, found.get("omni", 0 if is_flag or omni.any() else np.nan))
    if "carrier" in sheet.cells:
        found["carrier"] = codes(sheet.cells["carrier"])
    return found


def _warn_of_foreign_columns(sheet: Sheet) -> None:
    """Of those that another kind of file could use."""
    source, foreign = sheet.source, _OF_SITES | _OF_USERS | {"indoor": Role("indoor indoors")}
    others = [r for name, r in foreign.items() if name not in (*sheet.roles, "serving_cell")]
    for heading, cell in zip(sheet.header, sheet.first_row, strict=False):
        if cell and heading in source.columns["left"] and any(r.fits(heading) for r in others):
            source.warn(f'"{heading}" is not used: {source.table}.file has no such role.')


def _feature_sheet(
    source: Source, features: list[Feature], placing: list[str], wanted: Wanted
) -> Sheet:
    """The geometry is the position, whatever the properties repeat of it."""
    every = dict.fromkeys(name for _, _, properties in features for name in properties)
    names = [name for name in every if not any(role.fits(name) for role in PLACE.values())]
    rows = []
    for number, point, properties in features:
        cells = [*[*point, None, None][:2], *map(properties.get, names)]
        rows.append((number, [c if c is None else str(c).encode(errors="replace") for c in cells]))
    return collect(source, placing + names, rows_of(rows), ",", wanted)


def sheet_of(
    source: Source, text: str, wanted: Wanted, system: System | None
) -> tuple[Sheet, System | None]:
    if re.match(r"\s*\[\s*[{[]", text):
        raise source.error("it is a JSON list. Save it as CSV, or as a GeoJSON FeatureCollection.")
    if not (found := re.match(r"\s*(\{|<[?!k])", text)):
        return read_sheet(Records(source, text), wanted), system
    features, own = (
        geojson_features(source, text) if found[1] == "{" else (kml_features(source, text), "CRS84")
    )
    if own and (system is None or source.table != "layout" or found[1] != "{"):
        system = None if own.endswith(("CRS84", ":4326")) else stated_system(source, own, "its crs")
    elif own and system and own.rpartition(":")[2] != system.name.rpartition(":")[2]:
        source.warn(f'it states its crs as "{own[:100]}", but layout.crs counts.')
    placing = ["x", "y"] if system else ["longitude", "latitude"]
    return _feature_sheet(replace(source, noun="feature"), features, placing, wanted), system


def place_rows(sheet: Sheet, system: System | None) -> tuple[Positions, Bools]:
    """The positions without further columns, and which of the sheet's rows have them."""
    source = sheet.source
    coordinates, geographic = read_coordinates(sheet, system)
    usable = np.isfinite(coordinates).all(axis=1) & ~sheet.ragged
    rows, skipped = sheet.kept & usable, sheet.kept & ~usable
    if skipped.sum() > rows.sum():
        row = int(skipped.argmax())
        cells = ", ".join(
            f'{sheet.headings[r]} = "{sheet.text(r, row)}"' for r in sheet.cells if r in PLACE
        )
        reason = "more cells than the header" if sheet.ragged[row] else cells
        raise source.error(
            f"most rows have no usable position; {source.noun} {sheet.lines[row]} has {reason}. "
            "Positions are degrees, as -22.9 or 22 54 00 S, x and y in two columns, or points. "
            f"Check layout.crs, and {source.table}.columns, .separator and .decimal."
        )
    source.warn_rows(sheet.lines[skipped], "skipped for want of a usable position")
    if geographic:
        doubt_degrees(sheet, coordinates[rows])
    elif not (system or sheet.unit("x")):
        doubt_metres(sheet, coordinates[rows])
    _warn_of_foreign_columns(sheet)
    return Positions(coordinates[rows], geographic, sheet.lines[rows], {}, system), rows


def read_positions(
    source: Source, wanted: Wanted = SITES, crs: str | int | None = None
) -> Positions:
    sheet, system = sheet_of(*read_table(source), wanted, stated_system(source, crs))
    if sheet.need == ("user",):
        sheet.require("user", ~sheet.ragged, "a name")
        rows = sheet.kept
        positions = Positions(np.empty((0, 2)), False, sheet.lines[rows], {})
    else:
        positions, rows = place_rows(sheet, system)
    roles = (role for role in _OF_SITES | _OF_USERS if role in sheet.cells)
    columns = {role: _optional(sheet, role, rows) for role in roles}
    columns |= {role: values[rows] for role, values in _of_sectors(sheet).items()}
    if (mechanical := columns.pop("mechanical_tilt", None)) is not None:
        both = np.array([columns.get("tilt", mechanical * np.nan), mechanical])
        columns["tilt"] = np.where(np.isnan(both).all(axis=0), np.nan, np.nansum(both, axis=0))
    if "user" in sheet.cells:
        columns["user"] = values_of(sheet.cells["user"])[rows]
    return replace(positions, columns=columns)
