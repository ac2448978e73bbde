"""Numbers as people and spreadsheets write them."""

import math
import re
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..tools.arrays import Floats, Ints
from .cells import Cells, cells_of, mapped, matches, values_of
from .source import Source

_NUMBER = re.compile(r"[+-]?(?:[.,]?\d[\d.,]*(?:e[+-]?\d+)?|inf|infinity|nan)", re.I | re.A)
_SPACED = re.compile(r"[+-]?\d{1,3}(?:[ '\u2019\u00a0\u202f]\d{3})+(?:[.,]\d*)?")
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_OTHER = {".": ",", ",": "."}
# By decimal mark.
_READABLE = {
    mark: rf"(?i)^[+-]?((\d+[{mark}]?\d*|[{mark}]\d+)(e[+-]?\d+)?|inf|infinity|"
    rf"[1-9]\d{{0,2}}([{other}]\d{{3}})+([{mark}]\d*)?)$"
    for mark, other in _OTHER.items()
}


def tidy(cell: str) -> str:
    """Without a spreadsheet's text markers, typographic minus or spaces between thousands."""
    cell = cell if cell.isascii() else cell.translate(_FULL_WIDTH)
    cell = cell.strip().lstrip("'=").strip('"').replace("\u2212", "-")
    return re.sub(r"[^\d.,+-]", "", cell) if _SPACED.fullmatch(cell) else cell


def tidied(cells: Cells) -> Cells:
    odd = matches(
        cells,
        r"""^['="\s]|["\s]$|^[+-]?\d{1,3}[ ']\d{3}|"""
        r"""[\x{a0}\x{2000}-\x{202f}\x{2212}\x{ff01}-\x{ff5e}]""",
    )
    if not odd.any():
        return cells
    return pc.replace_with_mask(cells, odd, cells_of(mapped(cells.filter(odd), tidy, object)))


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(tidy(cell)))


def reading(cells: Cells, decimal: str) -> Floats:
    """The values of tidy cells, with NaN for what is no number under this decimal mark."""
    values, readable = np.full(len(cells), np.nan), matches(cells, _READABLE[decimal])
    plain = pc.replace_substring(cells.filter(readable), _OTHER[decimal], "")
    plain = pc.replace_substring(plain, ",", ".") if decimal == "," else plain
    values[readable] = values_of(pc.ascii_ltrim(plain, "+").cast(pa.float64()))
    return values


def read_numbers(
    source: Source,
    cells: Cells,
    lines: Ints,
    separator: str,
    bound: float = math.inf,
    whole: bool = False,
) -> Floats:
    """A column's values, with NaN for what is no number.

    1,500 and 1.500 can be read in two ways. The column's other cells settle that, or else the
    knowledge that its values are `whole` or within `bound`.
    """
    with suppress(pa.ArrowInvalid):
        # Plain numbers, with a point that the first rows prove or with none.
        plain = np.array(pc.if_else(pc.equal(cells, ""), None, cells).cast(pa.float64()), float)
        proven = np.isnan(reading(cells[:1000], ","))[np.isfinite(plain[:1000])].any()
        if source.options.decimal != "," and (proven or not matches(cells, r"\.").any()):
            return plain
    cells = tidied(cells)
    if source.options.decimal:
        return reading(cells, source.options.decimal)
    values = np.array([reading(cells, mark) for mark in ".,"])
    possible = ~np.isnan(values) & (values[0] != values[1])
    fitting = (np.abs(values) <= bound) & ((values == np.round(values)) | (not whole))
    possible &= fitting | ~possible.all(axis=0)
    proofs, doubtful = possible & ~possible[::-1], np.flatnonzero(possible.all(axis=0))
    if proofs.any(axis=1).all():
        first, second = sorted(proofs.argmax(axis=1))
        raise source.error(
            f'"{cells[second]}" has another decimal mark than "{cells[first]}" on line '
            f"{lines[first]}. Use one mark throughout.",
            lines[second],
        )
    cell = str(cells[doubtful[0]]) if len(doubtful) else ""
    if cell and not proofs.any() and (separator != "," or "." not in cell):
        raise source.error(
            f'the mark in "{cell}" may be a decimal or a thousands mark. '
            f'Set {source.table}.decimal = "." or ",".',
            lines[doubtful[0]],
        )
    return values[int(proofs[1].any())]
