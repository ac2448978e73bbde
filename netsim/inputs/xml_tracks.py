"""SUMO's floating-car data and GPX, as the rows of a table."""

import re
from collections.abc import Callable
from typing import Any
from xml.parsers import expat

from .cells import Table, table_of
from .source import Source

_SUMO_USERS = ("vehicle", "person")


def refuse_entities(source: Source, text: str) -> None:
    """Entities within entities can unpack without bound, and no export needs any."""
    if "<!ENTITY" in text:
        raise source.error("it defines XML entities, which are not read. Export it without them.")


def _parse(source: Source, text: str, parser: Any) -> None:
    refuse_entities(source, text)
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        raise source.error(
            f"it is not valid XML: {expat.ErrorString(error.code)}. If the program that wrote it "
            "was stopped early, export it again.",
            error.lineno,
        ) from None


def sumo_table(source: Source, text: str) -> Table:
    """A row for each vehicle and person in each time step.

    Its attributes are the columns. Only those that can be of use are read, which is much quicker.
    """
    options, parser = source.options, expat.ParserCreate()
    asked = {str(name).lower() for name in (*options.where, *options.columns.values())}
    first = re.search(r"<(?:vehicle|person)\s[^>]*", text)
    attributes = re.findall(r"""(\w+)\s*=\s*["']""", first[0] if first else "")
    others = [name for name in attributes if name not in ("id", "x", "y")]
    further = [name for name in others if name.lower() in asked]
    cells: list[str] = []
    lines: list[int] = []
    person_rows: list[int] = []
    time = ""

    def start(tag: str, given: dict[str, str]) -> None:
        nonlocal time
        if tag in _SUMO_USERS:
            if tag == "person":
                person_rows.append(len(lines))
            get = given.get
            lines.append(parser.CurrentLineNumber)
            cells.extend((time, get("id", ""), get("x", ""), get("y", "")))
            if further:
                cells.extend(get(name, "") for name in further)
        elif tag == "timestep":
            time = given.get("time", "")

    parser.StartElementHandler = start
    _parse(source, text, parser)
    if not lines:
        raise source.error("it has no vehicles or persons. Export it with sumo --fcd-output.")
    _tell_persons_from_vehicles(cells, 4 + len(further), person_rows)
    in_degrees = re.search(r"""<fcd-output\.geo\s+value=["']true""", text[:100_000])
    place = ["longitude", "latitude"] if in_degrees else ["x", "y"]
    unread = [name for name in others if name not in further]
    return table_of(["time_s", "id", *place, *further], cells, lines, unread)


def _tell_persons_from_vehicles(cells: list[str], width: int, person_rows: list[int]) -> None:
    """SUMO lets a person and a vehicle have the same id."""
    if person_rows:
        is_person = set(person_rows)
        vehicles = {name for row, name in enumerate(cells[1::width]) if row not in is_person}
        for row in person_rows:
            if cells[row * width + 1] in vehicles:
                cells[row * width + 1] += " (person)"


class _GpxTracks:
    """Collects the points as expat meets them."""

    def __init__(self, line: Callable[[], int]) -> None:
        self.cells: list[str] = []
        self.lines: list[int] = []
        self._line, self._tracks, self._name = line, 0, ""
        self._names: set[str] = set()  # Apps give many tracks the same one.
        self._open: list[str] = [""]
        self.text: list[str] = []

    def start(self, tag: str, given: dict[str, str]) -> None:
        self._open.append(tag := tag.rpartition(":")[2])
        self.text.clear()
        if tag == "trkpt":
            self.lines.append(self._line())
            self.cells += self._name, given.get("lat", ""), given.get("lon", ""), ""
        elif tag == "trk":
            self._tracks += 1
            self._name = f"track {self._tracks}"

    def end(self, _: str) -> None:
        tag = self._open.pop()
        if tag == "time" and self._open[-1] == "trkpt":
            self.cells[-1] = "".join(self.text).strip()
        elif tag == "name" and self._open[-1] == "trk":
            name = "".join(self.text).strip() or self._name
            self._name = f"{name} ({self._tracks})" if name in self._names else name
            self._names.add(name)


def gpx_table(source: Source, text: str) -> Table:
    """A row for each point of a track. A track is a user, by its name if it has one."""
    parser = expat.ParserCreate()
    found = _GpxTracks(lambda: parser.CurrentLineNumber)
    parser.buffer_text, parser.CharacterDataHandler = True, found.text.append
    parser.StartElementHandler, parser.EndElementHandler = found.start, found.end
    _parse(source, text, parser)
    if not any(found.cells[3::4]):
        raise source.error(
            "it has no track points with times. Export a recorded track, not a route or waypoints."
        )
    return table_of(["user", "lat", "lon", "time"], found.cells, found.lines)
