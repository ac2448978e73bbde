"""From a scenario to its deployment: read its files, and lay out its cells."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import networkx as nx
import numpy as np

from ..arrays import Floats2, frozen
from ..errors import InputError, counted
from ..inputs.curves import read_curves
from ..inputs.matrix import Measured, gains_from_array, read_gains
from ..inputs.positions import TRACKS, USERS, Positions, read_positions
from ..inputs.source import Source
from ..inputs.trace import Trace, read_trace
from ..network.geometry import Geometry
from ..network.hexagonal import hexagonal_layout
from ..network.projection import Projection
from ..network.tracks import Tracks
from ..plugins.configured import ConfiguredPlugin, PluginFinder
from ..radio.mcs_curves import McsCurves, make_mcs_curves
from ..scenario.rules import check_size
from ..scenario.schema import FileTable, Layout, Scenario, Traffic
from ..text import file_sha256
from .checks import check_deployment
from .deployment import CellLayout, Deployment, Population, mean_and_graph
from .sites_and_users import cell_bias, make_population, make_sites

T = TypeVar("T")


def _measured_layout(measured: Measured) -> CellLayout:
    mean, graph = mean_and_graph(measured.gain[0])
    return CellLayout(graph, None, None, measured.gain, mean, measured.channel)


def _set_by_matrix(scenario: Scenario, table: str, name: str, length: int, noun: str) -> Scenario:
    values = getattr(scenario, table)
    if name in values.model_fields_set and getattr(values, name) != length:
        raise InputError(
            f"{scenario.layout.file} holds {counted(length, noun)}. Set {table}.{name} = {length}."
        )
    return scenario.model_copy(update={table: values.model_copy(update={name: length})})


def _fit_to_matrix(scenario: Scenario, cells: CellLayout) -> Scenario:
    assert cells.measured is not None
    layout, (drops, slots, subbands, _, _) = scenario.layout, cells.measured.shape
    if "drop" in (layout.axes or ()):
        if "drops" not in scenario.model_fields_set:
            scenario = scenario.model_copy(update={"drops": drops})
        elif drops < scenario.drops and not layout.loop:
            raise InputError(
                f"{layout.file} holds {counted(drops, 'drop')}, fewer than drops = "
                f"{scenario.drops}. Lower that, or set layout.loop = true."
            )
    if "slot" in (layout.axes or ()) and slots < scenario.slots and not layout.loop:
        raise InputError(
            f"{layout.file} holds {counted(slots, 'slot')}, fewer than slots = {scenario.slots}. "
            "Lower that, or set layout.loop = true."
        )
    antennas = (1, 1) if cells.measured_channel is None else cells.measured_channel.shape[-2:]
    for axis, table, name, length in (
        ("subband", "radio", "subbands", subbands),
        ("cell_antenna", "layout", "antennas", antennas[0]),
        ("user_antenna", "users", "antennas", antennas[1]),
    ):
        if axis in (layout.axes or ()) or (name == "antennas" and antennas != (1, 1)):
            scenario = _set_by_matrix(scenario, table, name, length, axis.replace("_", " "))
    return scenario


def _in_metres(source: Source, positions: Positions, cells: CellLayout) -> Floats2:
    geometry, projection = (
        cells.geometry,
        cells.projection or Projection(np.zeros(2), geographic=False),
    )
    assert geometry
    coordinates = projection.converted(
        positions.coordinates, positions.geographic, positions.system
    )
    if coordinates is None:
        kinds = "metres", "latitude and longitude"
        raise source.error(
            f"it is in {kinds[positions.geographic]}, but the layout is in "
            f"{kinds[projection.geographic]}. Give both in one system, or set layout.crs."
        )
    xy = projection.to_metres(coordinates)
    outside = np.hypot(*geometry.nearest_site(xy)[1].T) > 3 * geometry.radius_m
    source.warn_rows(
        [positions.lines[n] for n in np.flatnonzero(outside)], "kept, but far from every site"
    )
    return frozen(xy)


def _unwrapped(
    layout: Layout, geometry: Geometry | None, source: Source, positions: Positions
) -> Layout:
    """The layout without the default wrap-around, if that would move users from a file."""
    if not (geometry and layout.wrap_around and len(geometry.shifts) > 1) or positions.geographic:
        return layout
    lines = [positions.lines[n] for n in np.flatnonzero(geometry.wraps(positions.coordinates))]
    if not lines or "wrap_around" in layout.model_fields_set:
        source.warn_rows(
            lines,
            "outside the wrapped area, and so moved to an image inside it. To keep users where "
            "they are, set layout.wrap_around = false",
        )
        return layout
    source.warn_rows(
        lines,
        "outside the wrapped area, so wrap-around is off. To move those users to an image inside "
        "it instead, set layout.wrap_around = true",
    )
    return layout.model_copy(update={"wrap_around": False})


@dataclass
class Builder:
    """Makes deployments, reading each file once for all the points that use it alike."""

    folder: Path
    objects: dict[str, Any] = field(default_factory=dict)
    """Classes and arrays that were given from Python, by the names that stand for them."""
    hashes: dict[str, str] = field(default_factory=dict)
    """Each file's SHA-256, by its name in the scenario."""
    _made: dict[str, Any] = field(default_factory=dict)

    def _once(self, key: str, make: Callable[[], T]) -> T:
        if key not in self._made:
            self._made[key] = make()
        return self._made[key]

    def _read(
        self, options: FileTable, table: str, read: Callable[[Source], T], *more: object
    ) -> T:
        def make() -> T:
            source = Source.of(options, table, self.folder)
            content = read(source)
            self.hashes[str(options.file)] = file_sha256(source.path)
            return content

        how = [getattr(options, name) for name in FileTable.model_fields]
        return self._once(repr((table, how, more)), make)

    def _cells(self, layout: Layout) -> CellLayout:
        return self._once(repr(layout), lambda: self._lay_out(layout))

    def _lay_out(self, layout: Layout) -> CellLayout:
        if layout.kind == "hex":
            geometry, graph = hexagonal_layout(layout)
            return CellLayout(nx.freeze(graph), geometry)
        if layout.kind == "gaussian":
            unit = frozen(np.ones((1, 1, 1, layout.links, layout.links)))
            graph = nx.freeze(nx.complete_graph(layout.links))
            return CellLayout(graph, measured=unit, measured_mean=unit[0, 0, 0].T)
        if layout.kind == "gains":
            if layout.file in self.objects:
                return _measured_layout(gains_from_array(self.objects[layout.file], layout))
            return self._read(
                layout, "layout", lambda s: _measured_layout(read_gains(s, layout)), layout
            )
        from ..network.sites import site_layout  # SciPy is slow to import.

        source, positions = self._read(
            layout, "layout", lambda s: (s, read_positions(s, crs=layout.crs)), layout.crs
        )
        geometry, graph, projection = site_layout(source, layout, positions)
        return CellLayout(nx.freeze(graph), geometry, projection)

    def _user_files(self, scenario: Scenario) -> dict[str, tuple[Source, Positions]]:
        """Those that give users' positions, by their tables."""
        files, users, moves = {}, scenario.users, scenario.mobility
        crs = scenario.layout.crs if scenario.layout.kind == "sites" else None
        if scenario.layout.has_positions and users.file:
            files["users"] = self._read(
                users, "users", lambda s: (s, read_positions(s, USERS, crs)), crs
            )
        if moves.kind == "trace":
            files["mobility"] = self._read(
                moves,
                "mobility",
                lambda s: (s, read_positions(s, TRACKS, crs, moves.time_unit)),
                (crs, moves.time_unit),
            )
        return files

    def _population(self, scenario: Scenario, cells: CellLayout) -> Population:
        users, files, xy, tracks = scenario.users, self._user_files(scenario), None, None
        count = users.count or users.per_cell * len(cells.graph)
        if cells.measured is not None:
            count = cells.measured.shape[3]
        if "users" in files:
            check_size(scenario, len(cells.graph), count := len(files["users"][1].lines))
            xy = _in_metres(*files["users"], cells)
        if "mobility" in files:
            source, rows = files["mobility"]
            tracks = Tracks(
                source,
                rows.columns["user"],
                rows.columns["time"],
                _in_metres(source, rows, cells),
                rows.lines,
            )
            if xy is not None and tracks.users != count:
                raise source.error(
                    f"it moves {counted(tracks.users, 'user')}, but {users.file} has {count}."
                )
            xy, count = frozen(tracks.at(0)), tracks.users
        check_size(scenario, len(cells.graph), count)
        columns = files["users"][1].columns if "users" in files else {}
        return make_population(scenario, count, len(cells.graph), xy, columns, tracks)

    def _mcs_curves(self, scenario: Scenario) -> McsCurves:
        config = scenario.mcs
        curves = self._read(config, "mcs", read_curves) if config.file else []
        return make_mcs_curves(config.model_copy(update={"overhead": scenario.overhead}), curves)

    def _trace(self, traffic: Traffic, table: str) -> Trace | None:
        if traffic.kind != "trace":
            return None
        units = traffic.times, traffic.time_unit, traffic.size_unit, traffic.packet_bytes
        return self._read(traffic, table, lambda source: read_trace(source, traffic), units)

    def _own_models(self, scenario: Scenario) -> dict[str, ConfiguredPlugin]:
        finder = self._once("plugins", lambda: PluginFinder(self.folder, self.objects))
        return {
            key.name: finder.configure(
                key.value,
                finder.find(key.family, key.value, key.name),
                key.options,
                key.options_name,
            )
            for key in scenario.model_keys
            if key.is_own
        }

    def deployment(self, scenario: Scenario) -> Deployment:
        layout, models = scenario.layout, self._own_models(scenario)
        for file in self._user_files(scenario).values():
            layout = _unwrapped(layout, self._cells(layout).geometry, *file)
        scenario, cells = scenario.model_copy(update={"layout": layout}), self._cells(layout)
        if cells.measured is not None:
            scenario = _fit_to_matrix(scenario, cells)
        own = models.get("channel.path_loss")
        own_height_m = getattr(own.plugin.load(), "site_height_m", None) if own else None
        deployment = Deployment(
            scenario,
            cells,
            make_sites(scenario, cells.geometry, own_height_m) if cells.geometry else None,
            cell_bias(scenario, cells.geometry, len(cells.graph)),
            self._population(scenario, cells),
            self._mcs_curves(scenario) if scenario.radio.link == "mcs" else None,
            [self._trace(traffic, f"traffic.{i}") for i, traffic in enumerate(scenario.traffic)],
            models,
        )
        check_deployment(deployment)
        return deployment
