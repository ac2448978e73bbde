"""A gain matrix from delimited text: a grid of numbers, or one link in each row."""

import math
import re
from collections import Counter

import numpy as np

from .. import limits
from ..arrays import Array
from ..scenario.schema import Layout
from .numbers import is_number, read_numbers
from .records import Records, is_comment, split
from .source import Source
from .table import Role, Wanted, find_header, read_sheet, words

_AXES = {
    "cell": Role("cell cellid bs bsid sector site"),
    "user": Role("user userid ue ueid"),
    "subband": Role("subband rb prb band"),
    "slot": Role("slot tti time"),
    "cell_antenna": Role("cellantenna rxantenna rxant"),
    "user_antenna": Role("userantenna txantenna txant"),
    "drop": Role("drop realisation realization sample"),
}
_VALUE = Role("gain pathgain loss pathloss couplingloss amplitude value h", {"db": 1, "linear": 1})
_EXTRAS = set(
    words(
        "total totals grandtotal sum average avg mean median min max x y lat lon latitude longitude"
    )
)
_CORNERS = set(words("cell cells user users bs ue id index no nr name sector site rx tx"))


def _as_complex(cell: str) -> complex | None:
    try:
        return complex(cell.replace(" ", "").replace(",", ".").lower().replace("i", "j"))
    except ValueError:
        return None


def _is_value(cell: str) -> bool:
    return is_number(cell) or (
        cell.lower().rstrip(")")[-1:] in ("i", "j")
        and len(cell) > 1
        and _as_complex(cell) is not None
    )


def _values(
    source: Source, cells: list[str], lines: list[int], separator: str, layout: Layout
) -> Array:
    values: Array = read_numbers(source, cells, lines, separator, bound=1000)
    for index in np.flatnonzero(np.isnan(values)):
        number = _as_complex(cells[index]) if layout.unit == "complex_amplitude" else None
        if number is None or math.isnan(abs(number)):
            raise source.error(
                f'"{cells[index][:40]}" is not a {layout.unit}. Give every link a value; for one '
                "without coupling, a gain of 0 or -inf dB.",
                lines[index],
            )
        values[index] = abs(number)
    return values


def _long_form(records: Records, wanted: Wanted, layout: Layout) -> Array:
    sheet, source = read_sheet(records, wanted), records.source
    sheet.require("value", ~sheet.ragged, "a value")
    rows = np.flatnonzero(sheet.kept)
    lines, indices, shape = sheet.lines_of(sheet.kept), [], []
    for axis in layout.axes or ():
        labels = [sheet.cells[axis][row].casefold() for row in rows]
        numbers = sheet.numbers(axis)[rows]
        keys = list(numbers) if np.isfinite(numbers).all() else labels
        ranked = dict.fromkeys(labels if keys is labels else sorted(keys))
        rank = {key: position for position, key in enumerate(ranked)}
        indices.append([rank[key] for key in keys])
        shape.append(len(rank))
    if math.prod(shape) != len(rows) or len(set(zip(*indices, strict=True))) != len(rows):
        raise source.error(
            f"its {len(rows):,} rows do not give each of {' x '.join(map(str, shape))} "
            f"({' x '.join(layout.axes or ())}) links once. Check layout.axes and the rows."
        )
    matrix = np.empty(shape)
    cells = [sheet.cells["value"][row] for row in rows]
    matrix[tuple(indices)] = _values(source, cells, lines, sheet.separator, layout)
    return matrix


def _separator(records: Records) -> str:
    """The one under which the most rows are numbers after their first cell."""
    lines = [line for _, line in records.head() if not is_comment(line)]

    def fit(separator: str) -> tuple[int, int]:
        rows = [split(line, separator)[1:] for line in lines]
        # "5 100" is no number here: it is what a comma makes of "80,5 100,5".
        numeric = [
            [_is_value(c) and not re.search(r"\d \d", c) for c in row] for row in rows if row
        ]
        return sum(map(all, numeric)), sum(map(any, numeric))

    return max(records.separators, key=fit)


def _is_corner(cell: str) -> bool:
    """Whether a cell heads a column of labels, as "UE No" does and "ue0" or "cell A" does not."""
    return set(words(cell)) <= _CORNERS


def _labelled(
    source: Source, key: str, stated: bool | None, known: bool, cells: list[str], measured: bool
) -> bool:
    """Rising whole numbers may be labels: if they count, are many, or stand beside decimals."""
    numbers = [int(cell) for cell in cells if cell.isdecimal() and len(cell) < 20]
    rising = len(numbers) == len(cells) > 1 and numbers == sorted(set(numbers))
    if stated is None and not known and rising and (numbers[0] < 2 or len(numbers) > 3 or measured):
        where = "row" if key == "header" else "column"
        raise source.error(
            f"its first {where} rises as {', '.join(cells[:3])} and may be labels. "
            f"Set layout.{key} = true or false."
        )
    return known if stated is None else stated


def _has_decimals(cells: list[str]) -> bool:
    return any(re.search(r"\d[.,]\d", cell) for cell in cells)


def _grid(records: Records, layout: Layout) -> Array:
    source, separator = records.source, _separator(records)
    rows = list(records.rows(separator))
    width = Counter(len(cells) for _, cells in reversed(rows)).most_common(1)[0][0] if rows else 0
    above: list[str] = []
    while rows:
        cells = rows[0][1]
        numbers = sum(map(_is_value, cells))
        if numbers and (len(cells) == width or _is_value(cells[0]) or numbers > len(cells) / 2):
            break
        above = rows.pop(0)[1]
    if not rows:
        raise source.error("it holds no numbers. Check layout.separator.")
    first = rows[0][1]
    if len(above) not in (width, width - 1) or len(above) == 1 < width:
        above = []  # a title
        corner = not _is_value(first[0]) and _is_corner(first[0])
        measured = len(first) > 2 and any(_has_decimals(cells) for _, cells in rows[1:])
        numbered = first if _is_value(first[0]) else first[1:]
        if _labelled(source, "header", layout.header, corner, numbered, measured):
            above = rows.pop(0)[1]
    column = [cells[0] for _, cells in rows]
    named = bool(above) and width > 1 and (len(above) < width or _is_corner(above[0]))
    known = named or not any(map(_is_value, column))
    measured = len(rows) > 2 and any(_has_decimals(cells[1:]) for _, cells in rows)
    skip = int(_labelled(source, "row_labels", layout.row_labels, known, column, measured))
    for label in [*above, *column]:
        if _EXTRAS & {*words(label)[:1], "".join(words(label))}:
            raise source.error(f'"{label}" is no cell or user. Remove that row or column.')
    for line, cells in rows:
        if len(cells) != width:
            raise source.error(
                f"it has {len(cells)} cells where other rows have {width}. Mend it.", line
            )
    if not rows or width <= skip:
        raise source.error(
            "it holds labels but no numbers. Check layout.header and layout.row_labels."
        )
    limits.check_limit("the size of the matrix", len(rows) * width, limits.LINKS, "Cut it down.")
    flat = [cell for _, cells in rows for cell in cells[skip:]]
    lines = [line for line, cells in rows for _ in cells[skip:]]
    return _values(source, flat, lines, separator, layout).reshape(len(rows), width - skip)


def read_text_matrix(source: Source, layout: Layout) -> Array:
    """The numbers, with the axes of `layout.axes`."""
    records = Records(source, source.text())
    roles = {axis: _AXES[axis] for axis in layout.axes or ()} | {"value": _VALUE}
    wanted = Wanted(dict(roles.items()), [tuple(roles)])
    found = find_header(records, wanted)
    if len(roles) > 3 or layout.columns or layout.where or found:
        return _long_form(records, wanted, layout)
    return _grid(records, layout)
