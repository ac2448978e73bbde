"""The elements of a large XML file, as arrays.

Python's XML parsers make objects for every element and attribute, which takes several seconds for
a million of them. This only notes where each element is, and cuts out what is asked for.
"""

import html
import re
from typing import Annotated, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ..arrays import Ints, Ints2, Layout, record
from ..compiled import inline, kernel
from .cells import Cells, cells_of, mapped
from .source import Source

Bytes = Annotated[NDArray[np.uint8], Layout(np.uint8, 1)]
_ELEMENT = record(
    name_start=np.int32,  # after any prefix of a namespace
    name_stop=np.int32,
    tag_stop=np.int32,  # at the > of its opening tag
    parent=np.int32,  # -1 for the root
    line=np.int32,
)
_Elements = Annotated[NDArray[Any], Layout(_ELEMENT, 1)]
_LESS, _GREATER, _SLASH, _COLON, _SPACE, _NEWLINE, _QUOTE, _APOSTROPHE = b"<>/: \n\"'"
_QUESTION, _EXCLAMATION, _EQUALS = b"?!="
_COMMENT_OR_DATA = re.compile(r"<!(?:--.*?(?:-->|\Z)|\[CDATA\[(.*?)(?:\]\]>|\Z))", re.S)


def refuse_entities(source: Source, text: str) -> None:
    """Entities within entities can unpack without bound, and no export needs any."""
    if "<!ENTITY" in text:
        raise source.error("it defines XML entities, which are not read. Export it without them.")


@inline
def _is_quote(byte: int) -> bool:
    return (byte == _QUOTE) | (byte == _APOSTROPHE)


@inline
def _name_stop(data: Bytes, at: int) -> int:
    while at < len(data) and data[at] > _SPACE:
        if data[at] == _GREATER or data[at] == _SLASH or data[at] == _EQUALS:
            break
        at += 1
    return at


@inline
def _is_at(data: Bytes, start: int, stop: int, name: Bytes) -> bool:
    is_same = stop - start == len(name)
    for n in range(len(name) if is_same else 0):
        is_same &= data[start + n] == name[n]
    return is_same


@kernel
def _scan(data: Bytes, elements: _Elements) -> int:
    """Enter the elements and return their number, or minus the line where the tags go wrong."""
    at, line, count, inside = 0, 1, 0, -1
    while at < len(data) - 1:
        if data[at] != _LESS:
            line += data[at] == _NEWLINE
            at += 1
            continue
        kind, first_line, quote = data[at + 1], line, 0
        name_start = at + 1 + (kind == _SLASH)
        name_stop = at = _name_stop(data, name_start)
        for n in range(name_start, name_stop):
            name_start = n + 1 if data[n] == _COLON else name_start
        while at < len(data) and (quote > 0 or data[at] != _GREATER):
            byte = data[at]
            line += byte == _NEWLINE
            if byte == _LESS:
                return -line
            if byte == quote:
                quote = 0
            elif quote == 0 and _is_quote(byte):
                quote = int(byte)
            at += 1
        if at == len(data):
            return -line
        if kind == _SLASH:
            opened = elements[max(inside, 0)]
            if inside < 0 or opened.name_stop - opened.name_start != name_stop - name_start:
                return -line
            inside = opened.parent
        elif kind != _QUESTION and kind != _EXCLAMATION:
            new = elements[count]
            new.name_start, new.name_stop, new.tag_stop = name_start, name_stop, at
            new.parent, new.line = inside, first_line
            inside = inside if data[at - 1] == _SLASH else count
            count += 1
    return count if inside < 0 else -line


@kernel
def _mark_named(data: Bytes, elements: _Elements, name: Bytes, marks: Bytes) -> None:
    for n in range(len(elements)):
        marks[n] = _is_at(data, elements[n].name_start, elements[n].name_stop, name)


@kernel
def _find_values(data: Bytes, elements: _Elements, chosen: Ints, name: Bytes, spans: Ints2) -> None:
    """`[element, 2]`: where the value of this attribute starts and stops; empty if it has none."""
    for n in range(len(chosen)):
        at, end = int(elements[chosen[n]].name_stop), int(elements[chosen[n]].tag_stop)
        spans[n, 0] = spans[n, 1] = end
        while at < end:
            while data[at] <= _SPACE:
                at += 1
            stop = _name_stop(data, at)
            is_wanted, at = _is_at(data, at, stop, name), stop
            while at < end and not _is_quote(data[at]):
                at += 1
            quote, start = data[at], min(at + 1, end)
            at = start
            while at < end and data[at] != quote:
                at += 1
            if is_wanted:
                spans[n, 0], spans[n, 1] = start, at
                break
            at += 1


@kernel
def _find_texts(data: Bytes, elements: _Elements, chosen: Ints, spans: Ints2) -> None:
    """As `_find_values`, for the text that follows each opening tag."""
    for n in range(len(chosen)):
        spans[n, 0] = at = int(elements[chosen[n]].tag_stop) + 1
        while at < len(data) and data[at] != _LESS:
            at += 1
        spans[n, 1] = at


def _as_bytes(text: str) -> Bytes:
    return np.frombuffer(text.encode(), np.uint8)


def _as_plain_text(found: re.Match[str]) -> str:
    """A comment leaves only its line ends, so that lines keep their numbers."""
    return "\n" * found[0].count("\n") if found[1] is None else html.escape(found[1])


class Elements:
    """Elements go by their numbers, in the file's order.

    Attributes:
        parent: `[element]`; likewise `line`.
    """

    def __init__(self, source: Source, text: str) -> None:
        refuse_entities(source, text)
        text = _COMMENT_OR_DATA.sub(_as_plain_text, text)
        self._data, self._has_escapes = _as_bytes(text), "&" in text
        room = np.empty(np.count_nonzero(self._data == _LESS) + 1, _ELEMENT)
        if (count := _scan.run(self._data, room)) < 0:
            raise source.error(
                "it is not valid XML: a tag is not closed. If the program that wrote it was "
                "stopped early, export it again.",
                -count,
            )
        self._elements = room[:count]
        self.parent, self.line = (room[n][:count].astype(np.int64) for n in ("parent", "line"))

    def named(self, name: str) -> Ints:
        marks = np.empty(len(self._elements), np.uint8)
        _mark_named.run(self._data, self._elements, _as_bytes(name), marks)
        return np.flatnonzero(marks)

    def attribute(self, chosen: Ints, name: str) -> Cells:
        """Of elements in rising order."""
        spans = np.empty((len(chosen), 2), np.int64)
        _find_values.run(self._data, self._elements, chosen, _as_bytes(name), spans)
        return self._cut(spans)

    def child_text(self, parents: Ints, name: str) -> Cells:
        """For each of these elements, the text of its child of that name; empty if it has none."""
        children = self.named(name)
        spans = np.empty((len(children), 2), np.int64)
        _find_texts.run(self._data, self._elements, children, spans)
        child_of = np.full(len(self._elements) + 1, -1)
        child_of[self.parent[children]] = np.arange(len(children))
        which = pa.array(child_of[parents], mask=child_of[parents] < 0)
        return pc.ascii_trim_whitespace(self._cut(spans).take(which).fill_null(""))

    def _cut(self, spans: Ints2) -> Cells:
        """Arrow sees the file as strings that are by turns a span and what lies between two."""
        if not len(spans):
            return cells_of([])
        offsets = pa.py_buffer(spans.astype(np.int32))
        pieces = pa.StringArray.from_buffers(spans.size - 1, offsets, pa.py_buffer(self._data))
        cells = pieces.take(np.arange(0, spans.size, 2))
        if self._has_escapes and pc.any(pc.match_substring(cells, "&")).as_py():
            return cells_of(mapped(cells, html.unescape, object))
        return cells
