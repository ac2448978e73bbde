"""Which row of `users.file` belongs to which track."""

import numpy as np

from ..inputs.columns import NO_COLUMN
from ..inputs.positions import Positions
from ..inputs.source import Source
from ..tools.arrays import Ints
from ..tools.errors import counted

_BY_ROW = f'To join the files by row, set users.columns.user = "{NO_COLUMN}".'


def _folded(name: str) -> str:
    """Spreadsheets change letter case, and turn 007 into 7 or 7.0."""
    number = name.removesuffix(".0")
    return (number.lstrip("0") or "0") if number.isdecimal() else name.casefold()


def rows_of_tracks(source: Source, users: Positions, labels: list[str], tracks_file: str) -> Ints:
    """By name if both files have names, and else in order."""
    names: list[str] = list(users.columns.get("user", []))
    if names and labels != [""]:
        if not set(labels) <= set(names) and len(set(map(_folded, labels))) == len(labels):
            names, labels = list(map(_folded, names)), list(map(_folded, labels))
        if not set(labels).isdisjoint(names):
            return _by_name(source, users.lines, names, labels, tracks_file)
        if len(names) == len(labels):
            source.warn(f"none of its names is in {tracks_file}, so rows go in order. {_BY_ROW}")
    if len(users.lines) != len(labels):
        raise source.error(
            f"it has {counted(len(users.lines), 'user')}, but {tracks_file} moves {len(labels)}. "
            "Give each a row, or name them alike in both files."
        )
    return np.arange(len(labels))


def _by_name(
    source: Source, lines: Ints, names: list[str], labels: list[str], tracks_file: str
) -> Ints:
    row_of: dict[str, int] = {}
    for row, name in enumerate(names):
        if row_of.setdefault(name, row) != row:
            raise source.error(f'"{name}" has a second row. Remove one. {_BY_ROW}', lines[row])
    if missing := [label for label in labels if label not in row_of]:
        raise source.error(
            f"it has no row for {counted(len(missing), 'user')} of {tracks_file}, such as "
            f'"{missing[0]}". Add the rows. {_BY_ROW}'
        )
    rows = np.array([row_of[label] for label in labels])
    source.warn_rows(np.delete(lines, rows), f"left out for want of a track in {tracks_file}")
    return rows
