"""Who was where and when: from a table, SUMO's floating-car data, GPX or ns-2 movement."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ..scenario.sections import Mobility
from ..tools.arrays import Bools, Floats, Ints
from ..tools.units import NS_PER_S
from .cells import codes, is_empty
from .coordinates import NEEDS, PLACE
from .crs import System, stated_system
from .ns2 import ns2_paths
from .positions import WHO, Positions, place_rows, sheet_of
from .roles import Role, Wanted, words
from .source import Source
from .table import Sheet, collect
from .tabular import read_table
from .times import A_TIME, WHEN, doubt_whole_seconds, times_ns
from .xml_elements import elements
from .xml_tracks import gpx_table, sumo_table, told_apart

_TRACKS = Wanted(
    PLACE | WHEN | {"user": WHO, "segment": Role("trkseg tracksegid")},
    [*((*need, "time", "user") for need in NEEDS), *((*need, "time") for need in NEEDS)],
)
# SUMO's CSV may have these beside the columns of the vehicles.
_PERSONS = {f"person_{name}": Role(f"person{name}") for name in "xy"}
_PERSONS["person_user"] = Role("personid")
_XML = r"(?s)\s*(<.*)?<(\w+:)?(fcd-export|timestep|gpx)\b"
_NS2 = r"(?im)^ *(\$node_\(|\$ns_? +at )"
# Whole seconds are usual in a track. Whole numbers this far apart are more likely milliseconds.
_DOUBTFUL_STEP_S = 10


class TrackRows(NamedTuple):
    positions: Positions
    time_s: Floats
    user: Ints
    """Into `labels`."""
    labels: list[str]
    """As they first appear; one empty label if no column names the users."""
    step: Ints
    """A user is away where this changes by more than 1. At -1 a row only shapes the path."""


def _with_persons(sheet: Sheet) -> Sheet:
    """Give the persons rows of their own, in the columns of the vehicles."""
    cells, is_person = sheet.cells, ~is_empty(sheet.cells["person_user"])
    rows, kind = np.nonzero(np.c_[~is_person | ~is_empty(cells["user"]), is_person])
    cells = {
        role: pa.concat_arrays([own, cells.get(f"person_{role}", own)]).take(rows + kind * len(own))
        for role, own in cells.items()
    }
    cells["user"] = told_apart(cells["user"], kind == 1)
    lines, kept, ragged = sheet.lines[rows], sheet.kept[rows], sheet.ragged[rows]
    return replace(sheet, cells=cells, lines=lines, kept=kept, ragged=ragged)


def _sheet(source: Source, text: str, system: System | None) -> tuple[Sheet, System | None]:
    if re.match(_XML, head := text[:100_000]):
        read = gpx_table if next(elements(source, text)).name == "gpx" else sumo_table
        source = replace(source, options=source.options.model_copy(update={"decimal": "."}))
        return collect(source, *read(source, text), ",", _TRACKS), system
    has_both = "vehicle_x" in head and "person_x" in head and not source.options.columns
    wanted = replace(_TRACKS, roles={**_TRACKS.roles, **_PERSONS}) if has_both else _TRACKS
    sheet, system = sheet_of(source, text, wanted, system)
    if "person_x" in source.columns["left"]:
        source.warn("its persons are skipped.")
    return _with_persons(sheet) if {"user", *_PERSONS} <= sheet.cells.keys() else sheet, system


def _users(sheet: Sheet, rows: Bools) -> tuple[Ints, list[str]]:
    if "user" not in sheet.cells:
        return np.zeros(rows.sum(), np.int64), [""]
    if not (is_unnamed := is_empty(sheet.cells["user"]))[rows].all():
        sheet.require("user", ~rows | ~is_unnamed, "the name of a user")
    names = sheet.cells["user"].filter(rows)
    labels = names.unique().to_pylist()
    seen: dict[tuple[str, ...], str] = {}
    for label in labels:
        if (other := seen.setdefault(tuple(words(label)) or (label,), label)) != label:
            sheet.source.warn(
                f'"{other}" and "{label}" differ in letter case or marks alone, and count as two '
                "users. If they are one, spell them alike."
            )
            break
    return codes(names).astype(np.int64), labels


def _of_ns2(source: Source, text: str) -> TrackRows:
    if source.options.where or source.options.columns:
        raise source.error("ns-2 movement has no columns. Remove mobility.where and .columns.")
    nodes, paths = ns2_paths(source, text)
    user = np.repeat(range(len(nodes)), list(map(len, paths)))
    time_s, x, y, line, step = np.vstack(paths).T
    positions = Positions(np.c_[x, y], False, line.astype(int), {})
    return TrackRows(positions, time_s, user, list(map(str, nodes)), step.astype(int))


def read_tracks(source: Source, mobility: Mobility, crs: str | int | None) -> TrackRows:
    source, text = read_table(source)
    if re.search(_NS2, text[:100_000]):
        return _of_ns2(source, text)
    sheet, system = _sheet(source, text, stated_system(source, crs))
    # SUMO writes a step without users as a row with a time alone.
    is_step = is_empty(sheet.cells.get("user", sheet.cells["time"]))
    is_step &= is_empty(sheet.cells[sheet.need[0]]) & ~is_empty(sheet.cells["time"])
    if not (sheet := replace(sheet, kept=sheet.kept & ~is_step)).kept.any():
        raise source.error("none of its rows has a user and a position. Export it again.")
    positions, rows = place_rows(sheet, system)
    time_ns = times_ns(sheet, "time", mobility)
    sheet.require("time", ~rows | np.isfinite(time_ns), A_TIME)
    (user, labels), time_s = _users(sheet, rows), time_ns[rows] / NS_PER_S
    steps_s = np.diff(np.unique(time_s[user == np.bincount(user).argmax()]))
    if len(steps_s) and np.median(steps_s) >= _DOUBTFUL_STEP_S:
        doubt_whole_seconds(sheet, "time", mobility.time_unit, time_ns)
    step = np.zeros(len(rows), int)
    if "segment" in sheet.cells:
        step = 2 * codes(sheet.cells["segment"])
    elif is_step.any() or sheet.headings["time"] == "timestep_time":
        step = np.unique(time_ns, return_inverse=True)[1]
    return TrackRows(positions, time_s, user, labels, step[rows])
