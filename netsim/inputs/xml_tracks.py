"""SUMO's floating-car data and GPX, as the rows of a table."""

import re

import numpy as np
import pyarrow.compute as pc

from ..arrays import Bools
from .cells import Cells, Table, cells_of, is_empty, table_of, values_of
from .source import Source
from .xml_elements import Elements


def _told_apart(names: Cells, is_person: Bools) -> Cells:
    """SUMO lets a person and a vehicle have the same id."""
    of_vehicles = names.filter(~is_person).unique()
    clashes = is_person & values_of(pc.is_in(names, value_set=of_vehicles))
    return pc.if_else(clashes, pc.binary_join_element_wise(names, "(person)", " "), names)


def sumo_table(source: Source, text: str) -> Table:
    """A row for each vehicle and person in each time step.

    Its attributes are the columns. Only those that can be of use are read.
    """
    elements, options = Elements(source, text), source.options
    steps, persons = elements.named("timestep"), elements.named("person")
    rows = np.sort(np.concatenate([elements.named("vehicle"), persons]), kind="stable")
    if not len(rows) or not len(steps):
        raise source.error("it has no vehicles or persons. Export it with sumo --fcd-output.")
    time = elements.attribute(steps, "time").take((steps.searchsorted(rows) - 1).clip(0))
    names = elements.attribute(rows, "id")
    if len(persons):
        names = _told_apart(names, np.isin(rows, persons))
    in_degrees = re.search(r"""<fcd-output\.geo\s+value=["']true""", text[:100_000])
    east, north = ("longitude", "latitude") if in_degrees else ("x", "y")
    columns = {"time_s": time, "id": names}
    columns |= {east: elements.attribute(rows, "x"), north: elements.attribute(rows, "y")}

    first = re.search(r"<(?:vehicle|person)\s[^>]*", text)
    attributes = re.findall(r"""(\w+)\s*=\s*["']""", first[0] if first else "")
    others = [name for name in attributes if name not in ("id", "x", "y")]
    asked = {str(name).lower() for name in (*options.where, *options.columns.values())}
    columns |= {name: elements.attribute(rows, name) for name in others if name.lower() in asked}
    return table_of(columns, elements.line[rows], [name for name in others if name not in columns])


def _distinct(names: list[str]) -> list[str]:
    """Apps give many tracks the same name, or none."""
    found, taken = [], set()
    for number, name in enumerate(names, 1):
        label = name or f"track {number}"
        while label in taken:
            label += f" ({number})"
        found.append(label)
        taken.add(label)
    return found


def gpx_table(source: Source, text: str) -> Table:
    """A row for each point of a track. A track is a user, by its name if it has one."""
    elements = Elements(source, text)
    tracks, points = elements.named("trk"), elements.named("trkpt")
    time = elements.child_text(points, "time")
    if is_empty(time).all() or not len(tracks):
        raise source.error(
            "it has no track points with times. Export a recorded track, not a route or waypoints."
        )
    names = cells_of(_distinct(elements.child_text(tracks, "name").to_pylist()))
    columns = {"user": names.take((tracks.searchsorted(points) - 1).clip(0))}
    columns |= {name: elements.attribute(points, name) for name in ("lat", "lon")}
    return table_of(columns | {"time": time}, elements.line[points])
