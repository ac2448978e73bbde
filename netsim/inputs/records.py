"""From the text of a delimited file to rows of cells. Every table is read through here."""

import csv
import itertools
import re
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow.compute as pc

from ..arrays import Bools, Ints
from .cells import BLANKS, Cells, Rows, cells_of, is_empty, matches
from .source import Source

# In order of preference: a file with semicolons may hold commas too, but seldom the reverse.
_SEPARATORS = ("\t", ";", ",", "|", " ")
_NAMED = {"tab": "\t", "space": " "}
# Spreadsheet errors such as #N/A and #VALUE! are cells, not comments.
_COMMENT = re.compile(r'\s*"?(?:#(?!N/?[AV]\b|[A-Z/0]+[!?])|%|//)+\s*')
# Stands between cells once quotes are resolved. No text holds it.
_BETWEEN = "\0"


def _reader(lines: Iterable[str], separator: str) -> Any:
    if separator == " ":
        lines = (line.strip().replace("\t", " ") for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def split(line: str, separator: str) -> list[str]:
    """The cells of one line, with a comment's mark taken off and no empty cells at the end."""
    mark = _COMMENT.match(line)
    try:
        cells = [cell.strip(BLANKS) for cell in next(_reader([line], separator), [])]
    except csv.Error:
        return []
    while cells and not cells[-1]:
        cells.pop()
    if mark and cells:
        cells[0] = _COMMENT.sub("", cells[0], count=1)
    return cells[1:] if mark and cells and separator == " " and not cells[0] else cells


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
        self._has = {mark: mark in text for mark in '"#%/'}  # to skip needless passes
        if not text or text.isspace():
            raise source.error("it is empty.")

    @cached_property
    def head(self) -> list[tuple[int, str]]:
        """The first lines that hold anything, each with its number from 1."""
        lines = enumerate((line.as_py() for line in self._lines), 1)
        return list(itertools.islice(((n, line) for n, line in lines if line.strip(" \t,;|")), 200))

    @cached_property
    def comments(self) -> dict[int, str]:
        """By line number."""
        if not any(self._has[mark] for mark in "#%/"):
            return {}
        marked = np.flatnonzero(matches(self._lines, r'^\s*"?(#|%|//)'))
        lines = zip((marked + 1).tolist(), self._lines.take(marked).to_pylist(), strict=True)
        return {number: line for number, line in lines if is_comment(line)}

    def empty_rows(self) -> Ints:
        """The numbers of the lines that hold separators alone."""
        return np.flatnonzero(matches(self._lines, r"^ *[,;|\t][ ,;|\t]*$")) + 1

    def _unquoted(self, index: int, line: str, separator: str) -> tuple[str, int]:
        """The record that starts at a line, and how many lines it takes."""
        below = (self._lines[n].as_py() + " " for n in range(index + 1, len(self._lines)))
        reader = _reader(itertools.chain([line + " "], below), separator)
        try:
            cells = next(reader)
        except csv.Error:
            cells = None
        # A cell may hold line breaks, but not whole rows.
        count = reader.line_num
        if cells is None or (
            count > 1
            and _swallows(self._lines[index : index + count].to_pylist(), separator, len(cells))
        ):
            raise self.source.error(
                'a quote (") opens here and is not closed. Remove it, or close it.', index + 1
            )
        return _BETWEEN.join(cells), count

    def _without_quotes(self, lines: Cells, wanted: Bools, separator: str) -> Cells:
        """With `_BETWEEN` for separators. A record's further lines are no longer `wanted`.

        Only the lines whose quotes hold separators or quotes need `csv`.
        """
        mark = f"\\x{{{ord(separator):x}}}"
        cell = f'( *"[^"{mark}]*" *|[^"{mark}]*)'
        hard = wanted & ~matches(lines, f"^{cell}({mark}{cell})*$")
        mended = []
        for index, line in zip(
            np.flatnonzero(hard).tolist(), lines.filter(hard).to_pylist(), strict=True
        ):
            record, count = self._unquoted(index, line, separator) if wanted[index] else ("", 1)
            if count > 1:
                wanted[index + 1 : index + count] = False
            mended.append(record)
        lines = pc.replace_substring(pc.replace_substring(lines, '"', ""), separator, _BETWEEN)
        return pc.replace_with_mask(lines, hard, cells_of(mended)) if mended else lines

    def rows(self, separator: str, after: int = 0) -> Rows:
        """Those below line `after`, without blanks and comments."""
        lines: Cells = self._lines
        wanted = np.arange(len(lines)) >= after
        wanted[[number - 1 for number in self.comments]] = False
        if separator == " ":
            lines = pc.replace_substring_regex(pc.utf8_trim(lines, BLANKS), "[ \t]+", " ")
        if self._has['"']:
            lines, separator = self._without_quotes(lines, wanted, separator), _BETWEEN
        lines = pc.utf8_rtrim(lines, BLANKS + separator)
        wanted &= ~is_empty(lines)
        return Rows(np.flatnonzero(wanted) + 1, pc.split_pattern(lines.filter(wanted), separator))
