"""Columns of text as Arrow arrays, so that a million rows cost no Python object each."""

from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..tools.arrays import Array, Bools, Floats, Ints

Cells = Any
BLANKS = " \t\u00a0\u202f\u3000\ufeff\u200b\f\v"
replaced = pc.replace_substring_regex


def cells_of(texts: Iterable[str]) -> Cells:
    return pa.array(texts, pa.string())


def values_of(array: Any) -> Array:
    return array.to_numpy(zero_copy_only=False)


def matches(cells: Cells, pattern: str) -> Bools:
    """Patterns here are RE2's, whose classes are ASCII."""
    return values_of(pc.match_substring_regex(cells, pattern))


def is_empty(cells: Cells) -> Bools:
    return values_of(pc.equal(cells, ""))


def groups(cells: Cells, pattern: str) -> list[Cells]:
    """The named groups, which are empty where the pattern does not match."""
    return [part.fill_null("") for part in pc.extract_regex(cells, pattern).flatten()]


def plain_numbers(cells: Cells, empty: float = np.nan) -> Floats:
    """Of cells that are empty, or digits with a decimal mark."""
    pointed = pc.replace_substring(cells, ",", ".")
    return np.array(pc.if_else(is_empty(cells), None, pointed).cast("float64").fill_null(empty))


def codes(cells: Cells) -> Array:
    """Number the distinct texts in the order in which they appear."""
    return values_of(cells.dictionary_encode().indices)


def mapped(cells: Cells, function: Callable[[str], Any], dtype: type) -> Array:
    """The function is called once for each distinct text."""
    return np.array(list(map(function, cells.unique().to_pylist())), dtype)[codes(cells)]


class Rows(NamedTuple):
    lines: Ints
    """Each row's line or feature, from 1."""
    cells: Any
    """An Arrow list for each row, with no empty cells at its end."""

    @property
    def widths(self) -> Ints:
        return values_of(pc.list_value_length(self.cells))

    def column(self, index: int) -> Cells:
        places = pa.array(values_of(self.cells.offsets)[:-1] + index, mask=self.widths <= index)
        return pc.utf8_trim(self.cells.values.take(places).fill_null(""), BLANKS)

    def row(self, index: int) -> list[str]:
        return [(cell or "").strip(BLANKS) for cell in self.cells[index].as_py()]


def rows_of(numbered: Iterable[tuple[int, Sequence[str | bytes | None]]]) -> Rows:
    """Gather rows, each with its line. Only a batch of them is held as Python objects."""
    kind = pa.struct({"line": pa.int64(), "cells": pa.list_(pa.string())})
    rest, batches = iter(numbered), [pa.array([], kind)]
    while batch := list(islice(rest, 1000)):
        batches.append(pa.array(batch, kind))
    lines, cells = pa.concat_arrays(batches).flatten()
    return Rows(values_of(lines), cells)


# The header and rows that a file of another format would have as delimited text.
TextTable = tuple[list[str], Rows]


def table_of(columns: dict[str, Cells], lines: Ints, unread: Iterable[str] = ()) -> TextTable:
    """`unread` are the headings of further columns."""
    rows, width = len(lines), len(columns)
    row_by_row = np.arange(rows * width).reshape(width, rows).T.ravel()
    cells = pa.concat_arrays(list(columns.values())).take(row_by_row)
    by_row = pa.ListArray.from_arrays(np.arange(rows + 1) * width, cells)
    return [*columns, *unread], Rows(lines, by_row)
