"""A table whose columns are found by name."""

import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from ..tools.arrays import Bools, Floats, Ints
from ..tools.errors import suggest
from .cells import Cells, Rows, codes, values_of
from .columns import NO_COLUMN, account_for_columns, without_units
from .numbers import is_number, read_numbers, reading, tidied
from .records import Records, is_comment, split
from .roles import Role, Wanted, spelling, words
from .source import Source

_OTHER_UNITS = words("min minutes hours kb kib mb kbit kbits cm mm mi miles dbw dbd")
# A number, a pair of them or a time; not a heading such as "x1".
_NUMERIC = re.compile(r"[^\w]*\d[\d\WeENSWTZ]*")


@dataclass(frozen=True)
class Sheet:
    source: Source
    separator: str
    header: list[str]
    roles: Mapping[str, Role]
    need: tuple[str, ...]
    """The set of needed roles that the file has."""
    headings: dict[str, str]
    cells: dict[str, Cells]
    lines: Ints
    kept: Bools
    """The rows that pass the filter."""
    ragged: Bools
    """The rows with more cells than the header, whose columns cannot be trusted."""
    first_row: list[str]
    cell_units: dict[str, float | None]
    """By role, the factor of a unit that was taken off its cells."""

    def numbers(self, role: str | Cells, bound: float = math.inf, whole: bool = False) -> Floats:
        cells = self.cells[role] if isinstance(role, str) else role
        return read_numbers(self.source, cells, self.lines, self.separator, bound, whole)

    def unit(self, role: str) -> float | None:
        """The factor of the unit that ends the heading, as in `x_km` or `xKm`, or the cells."""
        if (in_cells := self.cell_units[role]) is not None:
            return in_cells
        heading, units = self.headings[role], self.roles[role].units
        last = (words(re.sub(r"(?<=[a-z])(?=[A-Z][a-z]+$)", " ", heading)) or [""])[-1]
        if last in _OTHER_UNITS and last not in units:
            raise self.source.error(
                f'the unit of "{heading}" is not read. Convert it to one of: {", ".join(units)}.'
            )
        return units.get(last)

    def text(self, role: str, row: int) -> str:
        """A cell, short enough for a message."""
        return str(self.cells[role][row])[:40]

    def require(self, role: str, valid: Bools, expected: str) -> None:
        if not valid.all():
            row = int(valid.argmin())
            cell = self.text(role, row)
            problem = f'"{cell}" in column "{self.headings[role]}" is not {expected}'
            if self.ragged[row]:
                problem = "it has more cells than the header"
            raise self.source.error(f"{problem}. Mend or remove the row.", self.lines[row])


def _named(header: list[str], name: str | int) -> list[int]:
    if isinstance(name, int):
        return [name - 1] if 1 <= name <= len(header) else []
    exact = [index for index, heading in enumerate(header) if heading == name]
    return exact or [i for i, heading in enumerate(header) if words(heading) == words(name) != []]


def _declined(source: Source) -> set[str]:
    """The roles that no column shall fill."""
    given = source.options.columns.items()
    return {role.lower() for role, name in given if str(name).lower() == NO_COLUMN}


def _stated(source: Source, wanted: Wanted) -> dict[str, str | int]:
    stated = {role.lower(): name for role, name in source.options.columns.items()}
    for role in stated.keys() - wanted.roles.keys():
        raise source.error(
            f"{source.table}.columns.{role} is no role here. {suggest(role, wanted.roles)}"
        )
    return {role: name for role, name in stated.items() if role not in _declined(source)}


def _match(source: Source, header: list[str], wanted: Wanted) -> dict[str, list[int]]:
    """The positions of the columns that could fill each role."""
    stated = _stated(source, wanted)
    found = {role: _named(header, name) for role, name in stated.items()}
    taken = {index for indices in found.values() for index in indices}
    # Naming a column of one set of needs rules out the other sets.
    chosen = {role for need in wanted.needs if stated.keys() & need for role in need}
    barred = {role for need in wanted.needs for role in need} - chosen if chosen else set()
    barred |= _declined(source)
    for name, role in wanted.roles.items():
        if name not in stated and name not in barred:
            found[name] = [i for i, h in enumerate(header) if i not in taken and role.fits(h)]
            found[name] = found[name][: 1 if role.any_will_do else None]
    for name, role in wanted.roles.items():
        for start in [] if found.get(name) else found.get(role.beside[0], [])[:1]:
            after = range(start + 1, min(start + 4, len(header)))
            found[name] = [i for i in after if spelling(header[i])[0] in role.beside[1].split()][:1]
    for name, role in wanted.roles.items():
        if not found.get(name) and name not in stated:
            taken = {index for indices in found.values() for index in indices}
            free = (i for i in range(len(header)) if i not in taken)
            near = [i for i in free if role.nearly_fits(header[i], wanted.with_extras)]
            found[name] = near if len(near) == 1 or not role.stems else []
    return {role: indices for role, indices in found.items() if indices and role not in barred}


def _no_header(source: Source, header: list[str], wanted: Wanted) -> Exception:
    seen = ", ".join(f'"{heading[:30]}"' for heading in header[:20])
    for role, name in _stated(source, wanted).items():
        if not _named(header, name):
            return source.error(
                f'{source.table}.columns.{role} = "{name}" is not among its columns: {seen}.'
            )
    found = _match(source, header, wanted).keys()
    least = [need for need in wanted.needs if not any({*n} < {*need} for n in wanted.needs)]
    most = max(len(found & need) for need in least)
    missing = [[r for r in need if r not in found] for need in least if len(found & need) == most]
    roles = ", or ".join(dict.fromkeys(map(" and ".join, missing[:2])))
    example = ", ".join(f'{role} = "..."' for role in missing[0])
    return source.error(
        f"no column for {roles} was recognised among {seen}. Give the heading, or the number "
        f"from 1, as {source.table}.columns = {{ {example} }}."
    )


def _passing(distinct: Cells, value: str | float) -> Bools:
    wanted = unicodedata.normalize("NFKC", str(value)).strip().casefold()
    texts = (unicodedata.normalize("NFKC", cell).casefold() for cell in distinct.to_pylist())
    passed = np.array([text == wanted for text in texts], bool)
    for mark in "" if isinstance(value, str) else ".,":
        passed |= reading(tidied(distinct), mark) == value
    return passed


def _filter_columns(header: list[str], name: str) -> list[int]:
    return _named(header, int(name) if name.isdecimal() and len(name) < 9 else name)


def _passing_where(source: Source, header: list[str], rows: Rows) -> Bools:
    kept, key = np.ones(len(rows.lines), bool), f"{source.table}.where"
    for name, values in source.options.where.items():
        if not (indices := _filter_columns(header, name)):
            raise source.error(
                f'{key} names no column "{name}". {suggest(name, header)} '
                f"If names look garbled, set {source.table}.encoding."
            )
        heading, column = header[indices[0]], rows.column(indices[0])
        allowed = values if isinstance(values, list) else [values]
        passed = np.zeros(len(distinct := column.unique()), bool)
        for value in allowed:
            if not (passing := _passing(distinct, value)).any():
                hint = suggest(str(value), distinct[:1000].to_pylist())
                raise source.error(f'no row has "{value}" as "{heading}" for {key}. {hint}')
            passed |= passing
        for cell in distinct.filter(~passed)[:1000].to_pylist():
            if not is_number(cell) and any(words(cell) == words(str(value)) for value in allowed):
                source.warn(f'rows with "{cell}" as "{heading}" just miss {key}.')
        kept &= passed[codes(column)]
    if not kept.any():
        raise source.error(f"no row is left for {key}. Loosen it.")
    return kept


def _without_headers(rows: Rows, header: list[str]) -> Rows:
    """Joined exports repeat their header."""
    alike = np.flatnonzero(values_of(pc.equal(rows.column(0), header[0])))
    repeats = [] if is_number(header[0]) else [n for n in alike[:10_000] if rows.row(n) == header]
    others = np.delete(np.arange(len(rows.lines)), repeats)
    return Rows(rows.lines[others], rows.cells.take(others)) if repeats else rows


def collect(source: Source, header: list[str], rows: Rows, separator: str, wanted: Wanted) -> Sheet:
    """The wanted columns of `rows`, and the filter's verdict on each row."""
    found, stated = _match(source, header, wanted), _stated(source, wanted)
    need = wanted.met_by(found)
    if need is None or stated.keys() - found.keys():
        raise _no_header(source, header, wanted)
    unused = {role for other in wanted.needs for role in other} - set(need)
    found = {role: indices for role, indices in found.items() if role not in unused}
    for role, indices in found.items():
        if len(indices) > 1:
            both = " and ".join(f'"{header[i]}" (column {i + 1})' for i in indices[:2])
            raise source.error(
                f"{both} could each be {role}. Choose with {source.table}.columns.{role}."
            )
    rows = _without_headers(rows, header)
    if not len(rows.lines):
        raise source.error("it has no rows below its header.")
    kept = _passing_where(source, header, rows)
    used = {_filter_columns(header, name)[0]: "where" for name in source.options.where}
    used |= {index: role for role, (index,) in found.items()}
    empty = {n: r for n, r in wanted.roles.items() if n not in (*found, *_declined(source))}
    account_for_columns(source, header, rows, used, empty)
    bare = {
        role: without_units(source, wanted.roles[role], header[i], rows.column(i), rows.lines)
        for role, (i,) in found.items()
    }
    return Sheet(
        source,
        separator,
        header,
        wanted.roles,
        need,
        headings={role: header[index] for role, (index,) in found.items()},
        cells={role: cells for role, (cells, _) in bare.items()},
        lines=rows.lines,
        kept=kept,
        ragged=rows.widths > len(header),
        first_row=rows.row(0),
        cell_units={role: factor for role, (_, factor) in bare.items()},
    )


class Header(NamedTuple):
    rank: int
    """Of the set of needs that it meets."""
    line: int
    """The last line before the data."""
    headings: list[str]
    separator: str


def _unlabelled(rows: list[tuple[int, list[str]]], position: int) -> list[str]:
    """Headings for data that starts at `position`: the row above it, if that is wide enough."""
    above = rows[position - 1][1] if position else []
    width = max(len(cells) for _, cells in rows[position:])
    return above if len(above) >= width else [f"column {n + 1}" for n in range(width)]


def _header(records: Records, wanted: Wanted, separator: str, comments: bool) -> Header | None:
    stated, head = _stated(records.source, wanted), records.head
    rows = [(n, split(line, separator)) for n, line in head if is_comment(line) == comments]
    for position, (line, cells) in enumerate(rows):
        found = _match(records.source, cells, wanted)
        if not (need := wanted.met_by(found)) or stated.keys() - found.keys():
            continue
        rank = wanted.needs.index(need)
        if all(isinstance(stated.get(role), int) for role in need):
            # With numbered columns there may be no header, and the data starts at the numbers.
            if not comments and all(_NUMERIC.fullmatch(cells[found[role][0]]) for role in need):
                return Header(rank, line - 1, _unlabelled(rows, position), separator)
            continue
        # Any title splits at spaces, but the rows below it do not split alike.
        below = next((split(text, separator) for n, text in head if n > line), cells)
        if separator != " " or len(below) == len(cells):
            return Header(rank, line, cells, separator)
    return None


def find_header(records: Records, wanted: Wanted) -> Header | None:
    """Under the separator that makes the most sense of it."""
    # np.savetxt writes its header as a comment, so comments are the second choice.
    for comments in False, True:
        found = [h for s in records.separators if (h := _header(records, wanted, s, comments))]
        # If tabs and spaces are mixed, the first row with tabs may not be the first row.
        spaced = {len(h.headings): h.line for h in found if h.separator == " "}
        found = [
            h for h in found if h.separator != "\t" or h.line <= spaced.get(len(h.headings), h.line)
        ]
        # One column is there under any separator.
        if best := min(
            found,
            key=lambda h: (h.rank, len(h.headings) == 1 and 1 + (h.headings[0][-1:] in ",;|")),
            default=None,
        ):
            alone = any(h.rank == best.rank and len(h.headings) == 1 for h in found)
            if alone and (best.separator, best.headings[1:]) == (",", ["column 2"]):
                table = records.source.table
                raise records.source.error(
                    f'its commas may part columns or mark decimals. Set {table}.separator = "," '
                    'or ";".'
                )
            return best
    return None


def read_sheet(records: Records, wanted: Wanted) -> Sheet:
    source = records.source
    if (found := find_header(records, wanted)) is None:
        found = find_header(records, wanted := replace(wanted, with_extras=True))
    if found is None:
        guesses = [
            (len(_match(source, cells, wanted)), len(cells) * (s != " "), -number, cells)
            for number, line in records.head[:10]
            for s in records.separators
            for cells in [split(line, s)]
        ]
        raise _no_header(source, max(guesses)[-1] if guesses else [], wanted)
    _, line, header, separator = found
    disabled = [
        number
        for number, text in records.comments.items()
        if number > line
        and len(cells := split(text, separator)) == len(header)
        and any(map(is_number, cells))
    ]
    source.warn_rows(disabled, "taken for comments and skipped")
    return collect(source, header, records.rows(separator, line, len(header)), separator, wanted)
