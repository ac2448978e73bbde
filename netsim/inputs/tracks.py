"""Who was where and when: from a table, SUMO's floating-car data, GPX or ns-2 movement."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..scenario.sections import Mobility
from ..units import NS_PER_S
from .cells import is_empty, values_of
from .coordinates import NEEDS, PLACE
from .crs import System
from .ns2 import ns2_corners
from .positions import WHO, Positions, place_rows, sheet_of
from .roles import Wanted, words
from .source import Source
from .table import Sheet, collect
from .tabular import read_table
from .times import A_TIME, WHEN, doubt_whole_seconds, times_ns
from .xml_tracks import gpx_table, sumo_table

_TRACKS = Wanted(
    PLACE | WHEN | {"user": WHO},
    [*((*need, "time", "user") for need in NEEDS), *((*need, "time") for need in NEEDS)],
)
# By what a file's start holds.
_FORMATS = {
    r"(?s)\A\s*<.*<(fcd-export|timestep)\b|\A\s*<fcd-export\b": sumo_table,
    r"(?s)\A\s*(<.*)?<(\w+:)?gpx\b": gpx_table,
}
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


def _sheet(source: Source, text: str, crs: str | int | None) -> tuple[Sheet, System | None, str]:
    for start, read in _FORMATS.items():
        if re.search(start, text[:100_000]):
            system = None if crs is None else System.named(source, crs, "layout.crs")
            source = replace(source, options=source.options.model_copy(update={"decimal": "."}))
            return collect(source, *read(source, text), ",", _TRACKS), system, "line"
    return sheet_of(source, text, _TRACKS, crs)


def _users(sheet: Sheet, rows: Bools) -> tuple[Ints, list[str]]:
    if "user" not in sheet.cells:
        return np.zeros(rows.sum(), np.int64), [""]
    if not (is_unnamed := is_empty(sheet.cells["user"]))[rows].all():
        sheet.require("user", ~rows | ~is_unnamed, "the name of a user")
    encoded = sheet.cells["user"].filter(rows).dictionary_encode()
    labels: list[str] = encoded.dictionary.to_pylist()
    seen: dict[tuple[str, ...], str] = {}
    for label in labels:
        if (other := seen.setdefault(tuple(words(label)) or (label,), label)) != label:
            sheet.source.warn(
                f'"{other}" and "{label}" differ in letter case or marks alone, and count as two '
                "users. If they are one, spell them alike."
            )
            break
    return values_of(encoded.indices).astype(np.int64), labels


def _of_ns2(source: Source, text: str) -> TrackRows:
    if source.options.where or source.options.columns:
        raise source.error("ns-2 movement has no columns. Remove mobility.where and .columns.")
    node, corners, lines = ns2_corners(source, text)
    nodes = np.unique(node)
    positions = Positions(np.ascontiguousarray(corners[:, 1:]), False, lines, {})
    return TrackRows(positions, corners[:, 0], nodes.searchsorted(node), list(map(str, nodes)))


def read_tracks(source: Source, mobility: Mobility, crs: str | int | None) -> TrackRows:
    source, text = read_table(source)
    if re.search(_NS2, text[:100_000]):
        return _of_ns2(source, text)
    sheet, system, noun = _sheet(source, text, crs)
    positions, rows = place_rows(sheet, system, noun)
    time_ns = times_ns(sheet, "time", mobility)
    sheet.require("time", ~rows | np.isfinite(time_ns), A_TIME)
    (user, labels), time_s = _users(sheet, rows), time_ns[rows] / NS_PER_S
    steps_s = np.diff(np.unique(time_s[user == np.bincount(user).argmax()]))
    if len(steps_s) and np.median(steps_s) >= _DOUBTFUL_STEP_S:
        doubt_whole_seconds(sheet, "time", mobility.time_unit, time_ns)
    return TrackRows(positions, time_s, user, labels)
