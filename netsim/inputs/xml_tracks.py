"""SUMO's floating-car data and GPX, as the rows of a table."""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow.compute as pc

from ..tools.arrays import Bools
from .cells import Cells, TextTable, cells_of, is_empty, rows_of, table_of, values_of
from .source import Source
from .xml_elements import elements


def told_apart(names: Cells, is_person: Bools) -> Cells:
    """Mark the persons who have the id of a vehicle, which SUMO allows."""
    clashes = is_person & values_of(pc.is_in(names, value_set=names.filter(~is_person).unique()))
    return pc.if_else(clashes, pc.binary_join_element_wise(names, "(person)", " "), names)


def sumo_table(source: Source, text: str) -> TextTable:
    """Make a row for each time step, and one for each vehicle and person in it.

    Of the further attributes, only those that `where` and `columns` name are kept.
    """
    options, read, unread = source.options, ["id", "x", "y"], list[str]()
    asked = {str(name).lower() for name in (*options.where, *options.columns.values())}
    is_person = []

    def steps_and_users() -> Iterator[tuple[int, list[str | None]]]:
        time, known = None, set(read)
        for element in elements(source, text):
            attributes = element.attributes
            if element.name == "timestep":
                time, attributes = attributes.get("time"), {}
            if element.name in ("timestep", "vehicle", "person"):
                for name in [name for name in attributes if name not in known]:
                    (read if name.lower() in asked else unread).append(name)
                    known.add(name)
                is_person.append(element.name == "person")
                yield element.line, [time, *map(attributes.get, read)]

    rows = rows_of(steps_and_users())
    in_degrees = re.search(r"""<fcd-output\.geo\s+value=["']true""", text[:100_000])
    header = ["time_s", "id", *(("longitude", "latitude") if in_degrees else "xy"), *read[3:]]
    columns = {name: rows.column(n) for n, name in enumerate(header)}
    if is_empty(columns["time_s"]).all() or is_empty(columns["id"]).all():
        raise source.error("it has no vehicles or persons. Export it with sumo --fcd-output.")
    columns["id"] = told_apart(columns["id"], np.array(is_person))
    return table_of(columns, rows.lines, unread)


def _distinct(names: list[str]) -> list[str]:
    """Apps give many tracks the same name, or none."""
    found: dict[str, None] = {}
    for number, name in enumerate(names, 1):
        label = name or f"track {number}"
        while label in found:
            label += f" ({number})"
        found[label] = None
    return list(found)


def gpx_table(source: Source, text: str) -> TextTable:
    """Make a row for each point that has a time. A track is a user, by its name if it has one."""
    names: list[str] = []
    untimed: list[int] = []

    def timed_points() -> Iterator[tuple[int, list[str | None]]]:
        segment, place = 0, []
        for element in elements(source, text):
            if element.name == "trk":
                names.append("")
            elif element.name == "trkseg":
                segment += 1
            elif element.name == "trkpt" and names:
                place = [str(len(names) - 1), *map(element.attributes.get, ("lat", "lon"))]
                untimed.append(element.line)
            elif (element.parent, element.name) == ("trk", "name"):
                names[-1] = element.text.strip()
            elif (element.parent, element.name) == ("trkpt", "time") and element.text and place:
                yield untimed.pop(), [*place, element.text.strip(), str(segment)]
                place = []

    if not len((rows := rows_of(timed_points())).lines):
        raise source.error(
            "it has no track points with times. Export a recorded track, not a route or waypoints."
        )
    source.warn_rows([] if source.options.where else untimed, "without a time skipped")
    header = "user", "lat", "lon", "time", "trkseg"
    columns = {name: rows.column(n) for n, name in enumerate(header)}
    columns["user"] = cells_of(_distinct(names)).take(columns["user"].cast("int64"))
    return table_of(columns, rows.lines)
