"""A table whose columns are found by name."""

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats
from ..errors import suggest
from .numbers import is_number, read_number, read_numbers, tidy
from .records import Records, is_comment, split
from .source import Source

_OTHER_UNITS = {
    "min",
    "minutes",
    "hours",
    "kb",
    "kib",
    "mb",
    "kbit",
    "kbits",
    "cm",
    "mm",
    "mi",
    "miles",
}
Rows = Iterable[tuple[int, list[str]]]
# A number, a pair of them or a time; not a heading such as "x1".
_NUMERIC = re.compile(r"[^\w]*\d[\d\WeENSWTZ]*")


def words(name: str) -> list[str]:
    """A name's words, without letter case, accents or punctuation."""
    name = unicodedata.normalize("NFKD", name.replace("\u00b5", "u").replace("\u03bc", "u"))
    return re.findall(
        r"[^\W_]+", "".join(c for c in name if not unicodedata.combining(c)).casefold()
    )


@dataclass(frozen=True)
class Role:
    """A column that a reader can use: its usual names, and the units that may follow them."""

    names: str
    units: Mapping[str, float] = field(default_factory=dict)

    def fits(self, heading: str) -> bool:
        parts = words(heading)
        bare = parts[:-1] if parts and parts[-1] in self.units else parts
        return not {"".join(parts), "".join(bare)}.isdisjoint(self.names.split())


@dataclass(frozen=True)
class Wanted:
    roles: Mapping[str, Role]
    needs: Sequence[tuple[str, ...]]
    """Sets of roles, any one of which is enough, the best first."""

    def met_by(self, found: Iterable[str]) -> tuple[str, ...] | None:
        return next((need for need in self.needs if set(need) <= set(found)), None)


@dataclass(frozen=True)
class Sheet:
    source: Source
    separator: str
    header: list[str]
    roles: Mapping[str, Role]
    need: tuple[str, ...]
    """The set of needed roles that the file has."""
    headings: dict[str, str]
    cells: dict[str, list[str]]
    lines: list[int]
    kept: Bools
    """The rows that pass the filter."""
    ragged: Bools
    """The rows with more cells than the header, whose columns cannot be trusted."""

    def numbers(self, role: str, bound: float = math.inf, whole: bool = False) -> Floats:
        return read_numbers(self.source, self.cells[role], self.lines, self.separator, bound, whole)

    def unit(self, role: str) -> float | None:
        """The factor of the unit that ends the heading, as in `x_km`, `x (km)` or `xKm`."""
        heading, units = self.headings[role], self.roles[role].units
        last = (words(re.sub(r"(?<=[a-z])(?=[A-Z][a-z]+$)", " ", heading)) or [""])[-1]
        if last in _OTHER_UNITS and last not in units:
            raise self.source.error(
                f'the unit of "{heading}" is not read. Convert it to one of: {", ".join(units)}.'
            )
        return units.get(last)

    def lines_of(self, rows: Bools) -> list[int]:
        return [self.lines[row] for row in np.flatnonzero(rows)]

    def require(self, role: str, valid: Bools, expected: str) -> None:
        if not valid.all():
            row = int(valid.argmin())
            cell = self.cells[role][row][:40]
            problem = f'"{cell}" in column "{self.headings[role]}" is not {expected}'
            if self.ragged[row]:
                problem = "it has more cells than the header"
            raise self.source.error(f"{problem}. Mend or remove the row.", self.lines[row])


def _named(header: list[str], name: str | int) -> list[int]:
    if isinstance(name, int):
        return [name - 1] if 1 <= name <= len(header) else []
    exact = [index for index, heading in enumerate(header) if heading == name]
    return exact or [i for i, heading in enumerate(header) if words(heading) == words(name) != []]


def _stated(source: Source, wanted: Wanted) -> dict[str, str | int]:
    stated = {role.lower(): name for role, name in source.options.columns.items()}
    for role in stated.keys() - wanted.roles.keys():
        raise source.error(
            f"{source.table}.columns.{role} is no role here. {suggest(role, wanted.roles)}"
        )
    return stated


def _match(header: list[str], wanted: Wanted, stated: dict[str, str | int]) -> dict[str, list[int]]:
    found = {role: _named(header, name) for role, name in stated.items()}
    taken = {index for indices in found.values() for index in indices}
    # Naming a column of one set of needs rules out the other sets.
    chosen = {role for need in wanted.needs if stated.keys() & need for role in need}
    barred = {role for need in wanted.needs for role in need} - chosen if chosen else set()
    for name, role in wanted.roles.items():
        if name not in stated and name not in barred:
            found[name] = [i for i, h in enumerate(header) if i not in taken and role.fits(h)]
    return {role: indices for role, indices in found.items() if indices}


def _no_header(source: Source, header: list[str], wanted: Wanted) -> Exception:
    seen = ", ".join(f'"{heading[:30]}"' for heading in header[:20])
    for role, name in _stated(source, wanted).items():
        if not _named(header, name):
            return source.error(
                f'{source.table}.columns.{role} = "{name}" is not among its columns: {seen}.'
            )
    needs = ", or ".join(" and ".join(need) for need in wanted.needs[:2])
    example = ", ".join(f'{role} = "..."' for role in wanted.needs[0])
    return source.error(
        f"no columns for {needs} were recognised among {seen}. Name them, or number them from 1, "
        f"as {source.table}.columns = {{ {example} }}."
    )


def _passes(cell: str, values: Sequence[str | float]) -> bool:
    text = unicodedata.normalize("NFKC", cell).casefold()
    return any(
        text == unicodedata.normalize("NFKC", str(value)).strip().casefold()
        or (not isinstance(value, str) and value in (read_number(tidy(cell), m) for m in ".,"))
        for value in values
    )


def collect(source: Source, header: list[str], rows: Rows, separator: str, wanted: Wanted) -> Sheet:
    """The wanted columns of `rows`, and the filter's verdict on each row."""
    found = _match(header, wanted, stated := _stated(source, wanted))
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
    filters = {}
    for name, values in source.options.where.items():
        if not (
            indices := _named(header, int(name) if name.isdecimal() and len(name) < 9 else name)
        ):
            raise source.error(
                f'{source.table}.where names no column "{name}". {suggest(name, header)} '
                f"If names look garbled, set {source.table}.encoding."
            )
        filters[indices[0]] = values if isinstance(values, list) else [values]
    columns: dict[int, list[str]] = {i: [] for i in [*filters, *(i for (i,) in found.values())]}
    lines, ragged = [], []
    for line, cells in rows:
        if cells != header or is_number(cells[0]):  # Joined exports repeat their header.
            lines.append(line)
            ragged.append(len(cells) > len(header))
            for index, column in columns.items():
                column.append(cells[index] if index < len(cells) else "")
    if not lines:
        raise source.error("it has no rows below its header.")
    kept = np.ones(len(lines), dtype=bool)
    for index, allowed in filters.items():
        verdicts = {cell: _passes(cell, allowed) for cell in dict.fromkeys(columns[index])}
        kept &= [verdicts[cell] for cell in columns[index]]
        for cell in (
            cell for cell, passed in verdicts.items() if not passed and not is_number(cell)
        ):
            if any(words(cell) == words(str(value)) for value in allowed):
                source.warn(
                    f'rows with "{cell}" as "{header[index]}" just miss {source.table}.where.'
                )
        missing = [v for v in allowed if not any(_passes(cell, [v]) for cell in verdicts)]
        if missing or not kept.any():
            hint = suggest(str(missing[0]), verdicts) if missing else "Loosen it."
            problem = (
                f'no row has "{missing[0]}" as "{header[index]}"' if missing else "no row is left"
            )
            raise source.error(f"{problem} for {source.table}.where. {hint}")
    headings = {role: header[index] for role, (index,) in found.items()}
    cells_by_role = {role: columns[index] for role, (index,) in found.items()}
    return Sheet(
        source,
        separator,
        header,
        wanted.roles,
        need,
        headings,
        cells_by_role,
        lines,
        kept,
        np.array(ragged),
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


def _header_under(
    records: Records, wanted: Wanted, separator: str, comments: bool
) -> Header | None:
    stated, head = _stated(records.source, wanted), records.head()
    rows = [(n, split(line, separator)) for n, line in head if is_comment(line) == comments]
    for position, (line, cells) in enumerate(rows):
        found = _match(cells, wanted, stated)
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
        found = (_header_under(records, wanted, s, comments) for s in records.separators)
        if best := min(filter(None, found), key=lambda header: header.rank, default=None):
            return best
    return None


def read_sheet(records: Records, wanted: Wanted) -> Sheet:
    source = records.source
    if (found := find_header(records, wanted)) is None:
        separators = [s for s in records.separators if s != " "] or [" "]
        guesses = [split(line, s) for _, line in records.head()[:10] for s in separators]
        raise _no_header(source, max(guesses, key=len, default=[]), wanted)
    _, line, header, separator = found
    disabled = [
        number
        for number, text in enumerate(records.lines[line:], line + 1)
        if is_comment(text)
        and len(cells := split(text, separator)) == len(header)
        and any(map(is_number, cells))
    ]
    source.warn_rows(disabled, "taken for comments and skipped")
    return collect(source, header, records.rows(separator, line), separator, wanted)
