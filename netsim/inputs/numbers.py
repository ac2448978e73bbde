"""Numbers as people and spreadsheets write them."""

import math
import re
from collections.abc import Sequence

import numpy as np

from ..arrays import Floats
from .source import Source

_NUMBER = re.compile(r"[+-]?(?:[.,]?\d[\d.,]*(?:e[+-]?\d+)?|inf|infinity|nan)", re.I | re.A)
_SPACED = re.compile(r"[+-]?\d{1,3}(?:[ '\u2019\u00a0\u202f]\d{3})+(?:[.,]\d*)?")
# By thousands mark.
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+(?:[{other}]\d*)?")
    for mark, other in (",.", ".,")
}
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_OTHER = {".": ",", ",": "."}


def tidy(cell: str) -> str:
    """Without a spreadsheet's text markers, typographic minus or spaces between thousands."""
    cell = cell if cell.isascii() else cell.translate(_FULL_WIDTH)
    cell = cell.strip().lstrip("'=").strip('"').replace("\u2212", "-")
    return re.sub(r"[^\d.,+-]", "", cell) if _SPACED.fullmatch(cell) else cell


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(tidy(cell)))


def read_number(cell: str, decimal: str) -> float:
    """The value of a tidy cell, or NaN."""
    if not _NUMBER.fullmatch(cell):
        return math.nan
    thousands = _OTHER[decimal]
    if thousands in cell:
        if not _GROUPED[thousands].fullmatch(cell):
            return math.nan
        cell = cell.replace(thousands, "")
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return math.nan


def _decimal_mark(
    source: Source,
    cells: list[str],
    lines: Sequence[int],
    separator: str,
    bound: float,
    whole: bool,
) -> str:
    proof: dict[str, int] = {}
    doubtful = None
    for row, cell in enumerate(cells):
        if "." in cell or "," in cell:
            readings = {mark: read_number(cell, mark) for mark in ".,"}
            possible = [mark for mark, value in readings.items() if not math.isnan(value)]
            if len(possible) == 2:
                fitting = (
                    abs(v) <= bound and (not whole or v.is_integer()) for v in readings.values()
                )
                possible = [mark for mark, fits in zip(".,", fitting, strict=True) if fits]
            if len(possible) == 1:
                proof.setdefault(possible[0], row)
            elif possible and doubtful is None:
                doubtful = row
    mend = f'Set {source.table}.decimal = "." or ",".'
    if len(proof) == 2:
        first, second = sorted(proof.values())
        raise source.error(
            f'"{cells[second]}" has another decimal mark than "{cells[first]}" on line '
            f"{lines[first]}. Use one mark throughout.",
            lines[second],
        )
    if not proof and doubtful is not None and (separator != "," or "." not in cells[doubtful]):
        message = f'the mark in "{cells[doubtful]}" may be a decimal or a thousands mark. {mend}'
        raise source.error(message, lines[doubtful])
    return next(iter(proof), ".")


def read_numbers(
    source: Source,
    cells: Sequence[str],
    lines: Sequence[int],
    separator: str,
    bound: float = math.inf,
    whole: bool = False,
) -> Floats:
    """A column's values, with NaN for what is no number.

    1,500 and 1.500 can be read in two ways. The column's other cells settle that, or else the
    knowledge that its values are `whole` or within `bound`.
    """
    tidied = [tidy(cell) for cell in cells]
    decimal = source.options.decimal or _decimal_mark(
        source, tidied, lines, separator, bound, whole
    )
    return np.array([read_number(cell, decimal) for cell in tidied], dtype=np.float64)
