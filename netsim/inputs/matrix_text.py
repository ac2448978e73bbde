"""A gain matrix from delimited text: a grid of numbers, or one link in each row."""

import math
import re
from collections import Counter

import numpy as np
import pyarrow.compute as pc

from ..scenario.sections import Layout
from ..tools import limits
from ..tools.arrays import Array, Ints
from .cells import Cells, cells_of, codes, matches
from .numbers import is_number, read_numbers
from .records import Records, is_comment, split
from .roles import Role, Wanted, words
from .source import Source
from .table import find_header, read_sheet

Row = tuple[int, list[str]]  # its line, and its cells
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
_EXTRAS = set(words("total totals grandtotal sum average avg mean median min max"))
_EXTRAS |= {"x", "y", "lat", "lon", "latitude", "longitude"}
_NOTES = set(words("note notes comment comments remark remarks status"))
_CORNERS = set(words("cell cells user users bs ue id index no nr name sector site rx tx imsi imei"))
_MISSING = r"(?i)^(|-|[+-]?nan|#?n/?a|null|none)$"
# As in "80 dB" and "<-140", which are faulty values and no notes.
_NEARLY_VALUE = re.compile(r"[<>~]?\s*[+-]?[\d.,]+\s*[a-z%*]*|#.*[!?]", re.I)
NO_COUPLING = (
    "If NaN, a masked entry or an empty cell means no coupling, set "
    "layout.nan_is_no_coupling = true."
)


def _as_complex(cell: str) -> complex | None:
    try:
        return complex(cell.replace(" ", "").replace(",", ".").lower().replace("i", "j"))
    except ValueError:
        return None


def _is_value(cell: str) -> bool:
    is_imaginary = len(cell) > 1 and cell.lower().rstrip(")").endswith(("i", "j"))
    return is_number(cell) or (is_imaginary and _as_complex(cell) is not None)


def _values(source: Source, cells: Cells, lines: Ints, separator: str, layout: Layout) -> Array:
    values: Array = read_numbers(source, cells, lines, separator, bound=1000)
    is_absent = matches(cells, _MISSING) & layout.nan_is_no_coupling
    for index in np.flatnonzero(np.isnan(values) & ~is_absent):
        cell = str(cells[index])
        number = _as_complex(cell) if layout.unit == "complex_amplitude" else None
        if number is None or math.isnan(abs(number)):
            raise source.error(
                f'"{cell[:40]}" is not a {layout.unit}. Give every link a value. {NO_COUPLING}',
                lines[index],
            )
        values[index] = abs(number)
    return values


def _long_form(records: Records, wanted: Wanted, layout: Layout) -> Array:
    sheet, source = read_sheet(records, wanted), records.source
    sheet.require("value", ~sheet.ragged, "a value")
    kept, indices = sheet.kept, []
    for axis in layout.axes or ():
        if not np.isfinite(labels := sheet.numbers(axis)[kept]).all():
            labels = codes(pc.utf8_lower(sheet.cells[axis].filter(kept)))
        indices.append(np.unique(labels, return_inverse=True)[1])
    shape, count = [int(index.max()) + 1 for index in indices], int(kept.sum())
    if math.prod(shape) != count or len(np.unique(np.ravel_multi_index(indices, shape))) != count:
        raise source.error(
            f"its {count:,} rows do not give each of {' x '.join(map(str, shape))} "
            f"({' x '.join(layout.axes or ())}) links once. Check layout.axes and the rows."
        )
    matrix, cells = np.empty(shape), sheet.cells["value"].filter(kept)
    matrix[tuple(indices)] = _values(source, cells, sheet.lines[kept], sheet.separator, layout)
    return matrix


def _separator(records: Records) -> str:
    """The one under which the most rows are numbers after their first cell."""
    lines = [line for _, line in records.head if not is_comment(line)]

    def fit(separator: str) -> tuple[int, int]:
        rows = [split(line, separator)[1:] for line in lines]
        # "5 100" is no number here: it is what a comma makes of "80,5 100,5".
        valid = [[_is_value(c) and not re.search(r"\d \d", c) for c in row] for row in rows if row]
        return sum(map(all, valid)), sum(map(any, valid))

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


def _is_note(cell: str) -> bool:
    return not (_is_value(cell) or re.match(_MISSING, cell) or _NEARLY_VALUE.fullmatch(cell))


def _drop_notes(above: list[str], rows: list[Row]) -> None:
    """Past the first, remove the columns that hold text alone, or whose heading says "user"."""
    width = max(len(cells) for _, cells in rows)
    lacks_corner = 0 < len(above) == width - 1 and not _is_corner(above[0])
    shift = int(lacks_corner and not _is_value(rows[0][1][0]))
    for index in range(max(width, len(above) * (len(above) > 1)) - 1, 0, -1):
        filled = [cells[index] for _, cells in rows if cells[index:] and cells[index]]
        heading = "".join(above[index - shift : index - shift + 1])
        numbering = words(heading) and _is_corner(heading) and above.count(heading) == 1
        notes = all(map(_is_note, filled)) if filled else _NOTES & set(words(heading))
        if notes or (numbering and not _has_decimals(filled)):
            del above[index - shift : index - shift + 1]
            for _, cells in rows:
                del cells[index : index + 1]


def _usual_width(rows: list[Row]) -> int:
    return Counter(len(cells) for _, cells in reversed(rows)).most_common(1)[0][0] if rows else 0


def _pop_titles(rows: list[Row], layout: Layout) -> list[str]:
    """Remove the rows above the numbers, and return the last of them."""
    width, above = _usual_width(rows), list[str]()
    while rows:
        cells = rows[0][1]
        numbers = sum(map(_is_value, cells))
        if numbers and (len(cells) >= width or _is_value(cells[0]) or numbers > len(cells) / 2):
            break
        if numbers and layout.nan_is_no_coupling:
            break
        above = rows.pop(0)[1]
    return above


def _with_empty_cells(
    records: Records, layout: Layout, above: list[str], rows: list[Row]
) -> list[Row]:
    """Where an empty cell is a value, the rows with those that they have lost at their ends."""
    source, corner = records.source, rows[0][1][0]
    for line in records.empty_rows():
        if rows[0][0] < line < rows[-1][0]:
            raise source.error("the row is empty. Remove it, or write NaN in its cells.", line)
    if not above and layout.header is None and re.match(_MISSING, corner) and not _is_value(corner):
        raise source.error(
            "its first cell is empty, and may head labels. Set layout.header and "
            "layout.row_labels = true or false."
        )
    width = max(len(above), *(len(cells) for _, cells in rows))
    return [(line, cells + [""] * (width - len(cells))) for line, cells in rows]


def _pop_labels(source: Source, layout: Layout, above: list[str], rows: list[Row]) -> int:
    """Remove a first row of labels, and return how many columns of them there are: 0 or 1."""
    first, width = rows[0][1], _usual_width(rows)
    if len(above) not in (width, width - 1) or len(above) == 1 < width:
        above = []  # a title
        corner = not _is_value(first[0]) and _is_corner(first[0])
        measured = len(first) > 2 and any(_has_decimals(cells) for _, cells in rows[1:])
        numbered = first if _is_value(first[0]) else first[1:]
        if _labelled(source, "header", layout.header, corner, numbered, measured):
            above = rows.pop(0)[1]
    column = [cells[0] for _, cells in rows]
    named = bool(above) and width > 1 and (len(above) < width or _is_corner(above[0]))
    known = named or not any(_is_value(c) or re.match(_MISSING, c) for c in column)
    measured = len(rows) > 2 and any(_has_decimals(cells[1:]) for _, cells in rows)
    skip = int(_labelled(source, "row_labels", layout.row_labels, known, column, measured))
    for label in [*above, *column]:
        if _EXTRAS & {*words(label)[:1], "".join(words(label))}:
            raise source.error(
                f'"{label}" is no cell or user. Remove that row or column, or rename it.'
            )
    return skip


def _grid(records: Records, layout: Layout) -> Array:
    source, separator = records.source, _separator(records)
    found = records.rows(separator)
    rows = [(line, found.row(n)) for n, line in enumerate(found.lines.tolist())]
    above = _pop_titles(rows, layout)
    if not rows:
        raise source.error("it holds no numbers. Check layout.separator.")
    _drop_notes(above, rows)
    if layout.nan_is_no_coupling:
        rows = _with_empty_cells(records, layout, above, rows)
    width = _usual_width(rows)
    skip = _pop_labels(source, layout, above, rows)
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
    flat = cells_of([cell for _, cells in rows for cell in cells[skip:]])
    lines = np.repeat([line for line, _ in rows], width - skip)
    return _values(source, flat, lines, separator, layout).reshape(len(rows), width - skip)


def read_text_matrix(source: Source, text: str) -> Array:
    """The numbers, with the axes of `layout.axes`."""
    records, layout = Records(source, text), source.options
    assert isinstance(layout, Layout)
    roles = {axis: _AXES[axis] for axis in layout.axes or ()} | {"value": _VALUE}
    wanted = Wanted(dict(roles.items()), [tuple(roles)])
    if find_header(records, wanted) or len(roles) > 3 or layout.columns or layout.where:
        return _long_form(records, wanted, layout)
    return _grid(records, layout)
