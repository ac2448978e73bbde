"""From a scenario to its deployment: read its files, and lay out its cells."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import networkx as nx
import numpy as np

from ..arrays import Array, Floats2, frozen
from ..errors import InputError, counted
from ..inputs.matrix import gains_from_array, read_gains
from ..inputs.positions import read_positions
from ..inputs.source import Source
from ..inputs.trace import Trace, read_trace
from ..network.hexagonal import hexagonal_layout
from ..network.projection import Projection
from ..plugins.configured import ConfiguredPlugin, PluginFinder
from ..radio.path_loss import built_in_path_loss
from ..scenario.rules import check_size
from ..scenario.schema import FileTable, Layout, Scenario, Traffic
from ..text import file_sha256
from .checks import check_deployment
from .deployment import CellLayout, Deployment, mean_and_graph

T = TypeVar("T")


def _measured_layout(measured: Array) -> CellLayout:
    mean, graph = mean_and_graph(measured[0])
    return CellLayout(graph, measured=measured, measured_mean=mean)


def _fit_to_matrix(scenario: Scenario, measured: Array) -> Scenario:
    layout, radio = scenario.layout, scenario.radio
    drops, slots, subbands, users, cells = measured.shape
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
    stated = layout.serving_cell
    if stated is not None and (
        len(stated) != users or not all(0 <= cell < cells for cell in stated)
    ):
        raise InputError(
            f"layout.serving_cell must give each of {users} users a cell from 0 to {cells - 1}."
        )
    if "subband" not in (layout.axes or ()):
        return scenario
    if "subbands" in radio.model_fields_set and radio.subbands != subbands:
        raise InputError(
            f"{layout.file} holds {counted(subbands, 'subband')}. Set radio.subbands = {subbands}."
        )
    return scenario.model_copy(update={"radio": radio.model_copy(update={"subbands": subbands})})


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

    def _cells(self, layout: Layout, height_m: float) -> CellLayout:
        return self._once(repr((layout, height_m)), lambda: self._lay_out(layout, height_m))

    def _lay_out(self, layout: Layout, height_m: float) -> CellLayout:
        if layout.kind == "hex":
            geometry, graph = hexagonal_layout(layout, height_m)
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

        source, positions = self._read(layout, "layout", lambda s: (s, read_positions(s)))
        geometry, graph, projection = site_layout(source, layout, positions, height_m)
        return CellLayout(nx.freeze(graph), geometry, projection)

    def _user_xy(self, scenario: Scenario, cells: CellLayout) -> Floats2 | None:
        if not scenario.users.file or cells.geometry is None:
            return None
        source, positions = self._read(scenario.users, "users", lambda s: (s, read_positions(s)))
        check_size(scenario, len(cells.graph), len(positions.lines))
        projection = cells.projection or Projection(np.zeros(2), geographic=False)
        if positions.geographic != projection.geographic:
            kinds = "metres", "latitude and longitude"
            raise source.error(
                f"it is in {kinds[positions.geographic]}, but the layout is in "
                f"{kinds[projection.geographic]}. Give both in one system."
            )
        xy = projection.to_metres(positions.coordinates)
        outside = np.hypot(*cells.geometry.nearest_site(xy)[1].T) > 3 * cells.geometry.radius_m
        source.warn_rows(
            [positions.lines[n] for n in np.flatnonzero(outside)], "kept, but far from every site"
        )
        return frozen(xy)

    def _unwrapped(self, scenario: Scenario, cells: CellLayout) -> Scenario:
        """The scenario without the default wrap-around, if that would move users from a file."""
        layout, geometry = scenario.layout, cells.geometry
        if not (scenario.users.file and geometry and len(geometry.shifts) > 1):
            return scenario
        source, positions = self._read(scenario.users, "users", lambda s: (s, read_positions(s)))
        beyond = geometry.wraps(positions.coordinates) & (not positions.geographic)
        lines = [positions.lines[n] for n in np.flatnonzero(beyond)]
        if "wrap_around" in layout.model_fields_set:
            source.warn_rows(
                lines,
                "outside the wrapped area, and so moved to an image inside it. To keep users "
                "where they are, set layout.wrap_around = false",
            )
        elif lines:
            source.warn_rows(
                lines,
                "outside the wrapped area, so wrap-around is off. To move those users to an image "
                "inside it instead, set layout.wrap_around = true",
            )
            layout = layout.model_copy(update={"wrap_around": False})
        return scenario.model_copy(update={"layout": layout})

    def _trace(self, traffic: Traffic, table: str) -> Trace | None:
        if traffic.kind != "trace":
            return None
        units = traffic.times, traffic.time_unit, traffic.size_unit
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
        layout, users = scenario.layout, scenario.users
        models, channel = self._own_models(scenario), scenario.channel
        own = models.get("channel.path_loss")
        path_loss: Any = (
            own.plugin.load() if own else built_in_path_loss(channel.path_loss, channel)
        )
        height_m = layout.height_m or path_loss.site_height_m
        scenario = self._unwrapped(scenario, self._cells(layout, height_m))
        cells = self._cells(scenario.layout, height_m)
        xy = self._user_xy(scenario, cells)
        count = (users.count or users.per_cell * len(cells.graph)) if xy is None else len(xy)
        if cells.measured is not None:
            scenario, count = _fit_to_matrix(scenario, cells.measured), cells.measured.shape[3]
        traces = [self._trace(t, f"traffic.{i}") for i, t in enumerate(scenario.traffic)]
        deployment = Deployment(scenario, cells, count, xy, traces, models)
        check_deployment(deployment)
        return deployment
