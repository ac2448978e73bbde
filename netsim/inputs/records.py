"""From the text of a delimited file to rows of cells. Every table is read through here."""

import csv
import re
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
import pyarrow.compute as pc

from ..tools.arrays import Bools, Ints
from .cells import BLANKS, Rows, cells_of, is_empty, matches, replaced, rows_of
from .numbers import is_number
from .source import Source

# In order of preference: a file with semicolons may hold commas too, but seldom the reverse.
_SEPARATORS = ("\t", ";", ",", "|", " ")
_NAMED = {"tab": "\t", "space": " "}
# Spreadsheet errors such as #N/A and #VALUE! are cells, not comments.
_COMMENT = re.compile(r'\s*"?(?:#(?!N/?[AV]\b|[A-Z/0]+[!?])|%|//)+\s*')


def _reader(lines: Iterable[str], separator: str) -> Any:
    if separator == " ":
        lines = (line.strip().replace("\t", " ") for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1].strip(BLANKS):
        cells.pop()
    return cells


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def split(line: str, separator: str) -> list[str]:
    """The cells of one line, with a comment's mark taken off and no empty cells at the end."""
    try:
        cells = [cell.strip(BLANKS) for cell in _trimmed(next(_reader([line], separator), []))]
    except csv.Error:
        return []
    if not (cells and is_comment(line)):
        return cells
    cells[0] = _COMMENT.sub("", cells[0], count=1)
    return cells[1:] if separator == " " and not cells[0] else cells


def _swallows(lines: list[str], separator: str, cells: int) -> bool:
    """Whether the lines of one record look like rows of their own."""
    first, *others = (line.count(separator) for line in lines)
    unquoted = (n for n, line in zip(others, lines[1:], strict=True) if '"' not in line)
    return max(unquoted, default=0) >= max(first, 1) or min(first, max(others)) >= max(cells - 1, 1)


class Records:
    def __init__(self, source: Source, text: str) -> None:
        stated: str | None = source.options.separator
        if hint := re.match(r'"?sep=(.)"?[,;\t]*(?=\n|$)', text, re.I):  # written for Excel
            stated, text = stated or hint[1].replace('"', ","), text[hint.end() :]
        self.source, self._lines = source, pc.split_pattern(cells_of([text]), "\n").flatten()
        self.separators = (_NAMED.get(stated, stated),) if stated else _SEPARATORS
        self._has_quotes = '"' in text
        if not text or text.isspace():
            raise source.error("it is empty.")

    @cached_property
    def head(self) -> list[tuple[int, str]]:
        """The first lines that hold anything, each with its number from 1."""
        lines = enumerate((line.as_py() for line in self._lines), 1)
        return list(islice(((n, line) for n, line in lines if line.strip(" \t,;|")), 200))

    @cached_property
    def comments(self) -> dict[int, str]:
        """By line number."""
        marked = np.flatnonzero(matches(self._lines, r'^\s*"?(#|%|//)'))
        return {n + 1: line for n in marked.tolist() if is_comment(line := self._lines[n].as_py())}

    def empty_rows(self) -> Ints:
        """The numbers of the lines that hold separators alone."""
        return np.flatnonzero(matches(self._lines, r"^ *[,;|\t][ ,;|\t]*$")) + 1

    def _quoted_rows(self, wanted: Bools, separator: str) -> Iterator[tuple[int, list[str]]]:
        """Yield the records that start at the wanted lines. A cell may hold line breaks."""
        lines = self._lines.to_pylist()
        for index in np.flatnonzero(wanted).tolist():
            if not wanted[index]:
                continue
            reader = _reader((lines[n] + " " for n in range(index, len(lines))), separator)
            try:
                cells = next(reader)
            except csv.Error:
                cells = None
            stop = index + reader.line_num
            if cells is None or (
                stop > index + 1 and _swallows(lines[index:stop], separator, len(cells))
            ):
                raise self.source.error(
                    'a quote (") opens here and is not closed. Remove it, or close it.', index + 1
                )
            wanted[index:stop] = False
            if _trimmed(cells):
                yield index + 1, cells

    def rows(self, separator: str, after: int = 0, width: int = 0) -> Rows:
        """Split those below line `after`, without blanks and comments.

        Spaces count as tabs if that gives every row `width` cells, and tabs alone do not.
        """
        lines = self._lines
        wanted = np.arange(len(lines)) >= after
        wanted[[number - 1 for number in self.comments]] = False
        if self._has_quotes:
            rows = rows_of(self._quoted_rows(wanted, separator))
        else:
            if separator == " ":
                lines = replaced(pc.utf8_ltrim(lines, BLANKS), "[ \t]+", " ")
            lines = pc.utf8_rtrim(lines, BLANKS + separator)
            wanted &= ~is_empty(lines)
            cells = pc.split_pattern(lines.filter(wanted), separator)
            rows = Rows(np.flatnonzero(wanted) + 1, cells)
        if separator == "\t" and rows.widths.min(initial=width) < width:
            shortest = rows.row(int(rows.widths.argmin()))
            parts = " ".join(shortest).split()
            if len(parts) == width and (len(shortest) == 1 or all(map(is_number, parts))):
                return spaced if ((spaced := self.rows(" ", after)).widths == width).all() else rows
        return rows
