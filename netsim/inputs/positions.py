"""Positions of sites or users, from a table, GeoJSON or KML."""

import math
import re
from dataclasses import dataclass, replace
from typing import get_args

import numpy as np
import pyarrow as pa

from ..arrays import Array, Bools, Floats, Floats2, Ints
from ..scenario.sections import PathLossName
from .cells import Rows, is_empty, mapped, values_of
from .coordinates import DEGREES, METRES, NEEDS, PLACE, doubt_coordinates, read_coordinates
from .crs import System
from .features import Feature, geojson_features, kml_features
from .records import Records
from .roles import Role, Wanted, words
from .source import Source
from .table import Sheet, collect, read_sheet
from .tabular import read_table

_DB = dict.fromkeys(["db", "dbi"], 1.0)
_ANGLE = DEGREES | {"rad": 180 / math.pi}
# "Elevation" and "altitude" usually mean the ground, so they are not among these.
_HEIGHTS = "height antennaheight antheight heightagl hauteur hohe z ht hgt"
_HIGH = "heig hgt ht haut hoh altura agl"
_OF_SITES = {
    "height": Role(
        f"{_HEIGHTS} hbs siteheight bsheight", METRES, stems=_HIGH, telling_units="m ft"
    ),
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
    "height": Role(
        f"{_HEIGHTS} hut userheight ueheight", METRES, stems=_HIGH, telling_units="m ft"
    ),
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


def _optional(sheet: Sheet, role: str, rows: Bools, noun: str) -> Array:
    cells = sheet.cells[role]
    if role == "path_loss":
        values = mapped(cells, lambda cell: "_".join(words(cell)), object)
        valid, missing = np.isin(values, get_args(PathLossName)), np.array("", dtype=object)
        allowed = " or ".join(get_args(PathLossName))
    else:
        low, high = _RANGES[role]
        if role != "max_power":
            with np.errstate(over="ignore"):
                values = sheet.numbers(role, high) * (sheet.unit(role) or 1.0)
        else:
            with np.errstate(divide="ignore", invalid="ignore"):
                mw_per_unit, values = sheet.unit(role), sheet.numbers(role)
                values = 10 * np.log10(values * mw_per_unit) if mw_per_unit else values
        valid, missing = (values > low) & (values <= high), np.array(np.nan)
        allowed = (
            f"above {low:g} and up to {high:g}"
            + " dBm, unless the heading ends in mW or W" * (role == "max_power")
        )
        allowed = "a whole number from 0" if low == -1 else allowed
    what = f"with an unusable {role} (it must be {allowed}), taken as not given"
    sheet.source.warn_rows(sheet.lines[rows & ~is_empty(cells) & ~valid], what, noun)
    return np.where(valid, values, missing)[rows]


def _of_sectors(sheet: Sheet) -> dict[str, Array]:
    """`omni` is 1 or 0 where the file says so, and `carrier` the same number for the same text."""
    found: dict[str, Array] = {}
    if "beamwidth" in sheet.cells:
        width_deg = mapped(
            sheet.cells["beamwidth"], lambda cell: re.split(r"\D", cell)[0][:9] or "nan", float
        )
        found["omni"] = np.where(width_deg > 0, width_deg >= 360, np.nan)
    if "omni" in sheet.cells:
        is_flag = "omni" in sheet.headings["omni"].lower() or "omni" in sheet.source.options.columns
        yes = re.compile("omni" + r"|^(y|yes|t|true|1|1\.0|x)$" * is_flag, re.I)
        omni = mapped(sheet.cells["omni"], lambda cell: bool(yes.search(cell)), bool)
        found["omni"] = np.where(omni, 1, found.get("omni", 0 if is_flag or omni.any() else np.nan))
    if "carrier" in sheet.cells:
        found["carrier"] = values_of(sheet.cells["carrier"].dictionary_encode().indices)
    return found


def _warn_of_foreign_columns(sheet: Sheet) -> None:
    """Of those that another kind of file could use."""
    source, foreign = sheet.source, _OF_SITES | _OF_USERS | {"indoor": Role("indoor indoors")}
    others = [r for name, r in foreign.items() if name not in (*sheet.roles, "serving_cell")]
    for index, heading in enumerate(sheet.header):
        has_cells = any(sheet.first_row[index : index + 1])
        if has_cells and heading in source.columns["left"] and any(r.fits(heading) for r in others):
            source.warn(f'"{heading}" is not used: {source.table}.file has no such role.')


def _feature_sheet(
    source: Source, features: list[Feature], placing: list[str], wanted: Wanted
) -> Sheet:
    """The geometry is the position, whatever the properties repeat of it."""
    every = dict.fromkeys(name for feature in features for name in feature.properties)
    names = [name for name in every if not any(role.fits(name) for role in PLACE.values())]
    cells = (
        [*[*feature.point, None, None][:2], *map(feature.properties.get, names)]
        for feature in features
    )
    texts = [["" if c is None else str(c).encode(errors="replace") for c in row] for row in cells]
    rows = Rows(
        np.array([feature.number for feature in features], int),
        pa.array(texts, pa.list_(pa.string())),
    )
    return collect(source, placing + names, rows, ",", wanted)


def sheet_of(
    source: Source, text: str, wanted: Wanted, crs: str | int | None
) -> tuple[Sheet, System | None, str]:
    """With its coordinate system, and what its rows are called."""
    start = re.compile(r"\s*(\{|<[?!k])")
    if re.match(r"\s*\[\s*[{[]", text):
        raise source.error("it is a JSON list. Save it as CSV, or as a GeoJSON FeatureCollection.")
    system = None if crs is None else System.named(source, crs, "layout.crs")
    if not (found := start.match(text)):
        return read_sheet(Records(source, text), wanted), system, "line"
    features, own = (
        geojson_features(source, text) if found[1] == "{" else (kml_features(source, text), "CRS84")
    )
    if own and (system is None or source.table != "layout" or found[1] != "{"):
        system = None if own.endswith(("CRS84", ":4326")) else System.named(source, own, "its crs")
    elif own and system and own.rpartition(":")[2] != system.name.rpartition(":")[2]:
        source.warn(f'it states its crs as "{own[:100]}", but layout.crs counts.')
    placing = ["x", "y"] if system else ["longitude", "latitude"]
    return _feature_sheet(source, features, placing, wanted), system, "feature"


def place_rows(sheet: Sheet, system: System | None, noun: str) -> tuple[Positions, Bools]:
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
            f"most rows have no usable position; {noun} {sheet.lines[row]} has {reason}. Positions "
            "are degrees, as -22.9 or 22 54 00 S, x and y in two columns, or points. "
            f"Check layout.crs, and {source.table}.columns, .separator and .decimal."
        )
    source.warn_rows(sheet.lines[skipped], "skipped for want of a usable position", noun)
    doubt_coordinates(sheet, coordinates[rows], geographic, system)
    _warn_of_foreign_columns(sheet)
    return Positions(coordinates[rows], geographic, sheet.lines[rows], {}, system), rows


def read_positions(
    source: Source, wanted: Wanted = SITES, crs: str | int | None = None
) -> Positions:
    sheet, system, noun = sheet_of(*read_table(source), wanted, crs)
    if sheet.need == ("user",):
        sheet.require("user", ~sheet.ragged, "a name")
        positions, rows = (
            Positions(np.empty((0, 2)), False, sheet.lines[sheet.kept], {}),
            sheet.kept,
        )
    else:
        positions, rows = place_rows(sheet, system, noun)
    roles = (role for role in _OF_SITES | _OF_USERS if role in sheet.cells)
    columns = {role: _optional(sheet, role, rows, noun) for role in roles}
    columns |= {role: values[rows] for role, values in _of_sectors(sheet).items()}
    if (mechanical := columns.pop("mechanical_tilt", None)) is not None:
        both = np.array([columns.get("tilt", mechanical * np.nan), mechanical])
        columns["tilt"] = np.where(np.isnan(both).all(axis=0), np.nan, np.nansum(both, axis=0))
    if "user" in sheet.cells:
        columns["user"] = values_of(sheet.cells["user"])[rows]
    return replace(positions, columns=columns)
