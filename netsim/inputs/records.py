"""From the text of a delimited file to rows of cells. Every table is read through here."""

import csv
import re
from collections.abc import Iterator
from typing import Any

from .source import Source

# In order of preference: a file with semicolons may hold commas too, but seldom the reverse.
_SEPARATORS = ("\t", ";", ",", "|", " ")
_NAMED = {"tab": "\t", "space": " "}
# Spreadsheet errors such as #N/A and #VALUE! are cells, not comments.
_COMMENT = re.compile(r'\s*"?(?:#(?!N/?[AV]\b|[A-Z/0]+[!?])|%|//)+\s*')


def _reader(lines: Iterator[str], separator: str) -> Any:
    if separator == " ":
        lines = (line.strip().replace("\t", " ") + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _trimmed(cells: list[str]) -> list[str]:
    cells = [cell.strip().strip("\ufeff\u200b") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def split(line: str, separator: str) -> list[str]:
    """The cells of one line, with a comment's mark taken off and no empty cells at the end."""
    mark = _COMMENT.match(line)
    try:
        cells = _trimmed(next(_reader(iter([line]), separator), []))
    except csv.Error:
        return []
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
        self.source, self.lines = source, text.split("\n")
        stated: str | None = source.options.separator
        if hint := re.fullmatch(r'"?sep=(.)"?[,;\t]*', self.lines[0], re.I):  # written for Excel
            stated, self.lines[0] = stated or hint[1].replace('"', ","), ""
        self.separators = (_NAMED.get(stated, stated),) if stated else _SEPARATORS
        if not any(line.strip() for line in self.lines):
            raise source.error("it is empty.")

    def head(self) -> list[tuple[int, str]]:
        """The first lines that hold anything, each with its number from 1."""
        filled = ((n, line) for n, line in enumerate(self.lines, 1) if line.strip(" \t,;|"))
        return [numbered for numbered, _ in zip(filled, range(200), strict=False)]

    def rows(self, separator: str, after: int = 0) -> Iterator[tuple[int, list[str]]]:
        """The line number and cells of each row below line `after`, without blanks and comments."""
        lines = self.lines[after:]
        reader = _reader(("\n" if is_comment(line) else line + "\n" for line in lines), separator)
        unclosed = 'a quote (") opens here and is not closed. Remove it, or close it.'
        start = 0
        try:
            for cells in reader:
                # A cell may hold line breaks, but not whole rows.
                if reader.line_num > start + 1 and _swallows(
                    lines[start : reader.line_num], separator, len(cells)
                ):
                    raise self.source.error(unclosed, after + start + 1)
                if cells := _trimmed(cells):
                    yield after + start + 1, cells
                start = reader.line_num
        except csv.Error:
            raise self.source.error(unclosed, after + start + 1) from None
