"""The elements of an XML file, one at a time, so that no tree of them fills the memory."""

from collections.abc import Iterator
from dataclasses import dataclass
from xml.parsers import expat

from ..tools import limits
from .source import Source

_PIECE = 2**16


@dataclass(slots=True)
class Element:
    line: int
    name: str
    """Without a namespace's prefix."""
    parent: str
    attributes: dict[str, str]
    text: str = ""
    """Complete only if the element has no children."""


def elements(source: Source, text: str) -> Iterator[Element]:
    """Yield the elements in the order in which they open. Nothing outside the file is read."""
    parser, found, inside = expat.ParserCreate(), [], [Element(0, "", "", {})]
    parser.buffer_text = parser.specified_attributes = True
    parser.buffer_size = _PIECE
    blanks = text.index("<")  # The parser allows none before the declaration.
    blank_lines, references = text.count("\n", 0, blanks), text.count("&")

    def start(tag: str, attributes: dict[str, str]) -> None:
        line = parser.CurrentLineNumber + blank_lines
        found.append(Element(line, tag.rpartition(":")[2], inside[-1].name, attributes))
        inside.append(found[-1])

    def add_text(part: str) -> None:
        if inside[-1] is found[-1]:
            inside[-1].text += part

    def check_entity(name: str, is_parameter: bool, value: str | None, *_: object) -> None:
        if value is None or "&" in value or len(value) * references > limits.TABLE_BYTES:
            raise source.error("it has nested, external or huge XML entities. Remove them.")

    parser.StartElementHandler, parser.EndElementHandler = start, lambda _: inside.pop()
    parser.CharacterDataHandler, parser.EntityDeclHandler = add_text, check_entity
    try:
        for at in range(blanks, len(text), _PIECE):
            parser.Parse(text[at : at + _PIECE], at + _PIECE >= len(text))
            yield from found[:-1]  # The last one's text may go on.
            del found[:-1]
    except expat.ExpatError as error:
        raise source.error(
            f"it is not valid XML ({expat.ErrorString(error.code)}). Mend it, or export it again.",
            error.lineno + blank_lines,
        ) from None
    yield from found
