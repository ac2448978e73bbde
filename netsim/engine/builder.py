"""From a scenario to its setting: read its files, and lay out its cells."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import networkx as nx
import numpy as np

from ..arrays import Array, Floats2, frozen
from ..errors import InputError, counted
from ..inputs.matrix import read_gains
from ..inputs.positions import read_positions
from ..inputs.source import Source
from ..inputs.trace import Trace, read_trace
from ..network.hexagonal import hexagonal_layout
from ..network.projection import Projection
from ..radio.path_loss import MODELS
from ..radio.propagation import Propagation
from ..scenario.rules import check_size
from ..scenario.schema import FileTable, Layout, Scenario, Traffic
from ..text import file_sha256
from .setting import Network, Setting
from .vetting import vet

T = TypeVar("T")


def _measured_network(source: Source, layout: Layout) -> Network:
    """Without positions, cells are neighbours if they are some user's two strongest."""
    measured = read_gains(source, layout)
    mean = frozen(np.ascontiguousarray(measured.mean(axis=(0, 1))))
    graph = nx.empty_graph(mean.shape[1])
    if len(graph) > 1:
        ranked = np.argsort(-mean, axis=1, kind="stable")[:, :2]
        heard = mean[np.arange(len(mean)), ranked[:, 1]] > 0
        graph.add_edges_from(sorted(map(tuple, ranked[heard].tolist())))
    return Network(nx.freeze(graph), measured=measured, measured_mean=mean.T)


def _fit_to_matrix(scenario: Scenario, measured: Array) -> Scenario:
    layout, radio = scenario.layout, scenario.radio
    slots, subbands, users, cells = measured.shape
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
    """Makes settings, reading each file once for all the points that use it alike."""

    folder: Path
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

    def _network(self, layout: Layout, height_m: float) -> Network:
        return self._once(repr((layout, height_m)), lambda: self._lay_out(layout, height_m))

    def _lay_out(self, layout: Layout, height_m: float) -> Network:
        if layout.kind == "hex":
            geometry, graph = hexagonal_layout(layout, height_m)
            return Network(nx.freeze(graph), geometry)
        if layout.kind == "gains":
            return self._read(
                layout, "layout", lambda source: _measured_network(source, layout), layout
            )
        from ..network.sites import site_layout  # SciPy is slow to import.

        source, positions = self._read(layout, "layout", lambda s: (s, read_positions(s)))
        geometry, graph, projection = site_layout(source, layout, positions, height_m)
        return Network(nx.freeze(graph), geometry, projection)

    def _user_xy(self, scenario: Scenario, network: Network) -> Floats2 | None:
        if not scenario.users.file or network.geometry is None:
            return None
        source, positions = self._read(scenario.users, "users", lambda s: (s, read_positions(s)))
        check_size(scenario, len(network.graph), len(positions.lines))
        projection = network.projection or Projection(np.zeros(2), geographic=False)
        if positions.geographic != projection.geographic:
            kinds = "metres", "latitude and longitude"
            raise source.error(
                f"it is in {kinds[positions.geographic]}, but the layout is in "
                f"{kinds[projection.geographic]}. Give both in one system."
            )
        xy = projection.to_metres(positions.coordinates)
        outside = np.hypot(*network.geometry.nearest_site(xy)[1].T) > 3 * network.geometry.radius_m
        source.warn_rows(
            [positions.lines[n] for n in np.flatnonzero(outside)], "kept, but far from every site"
        )
        return frozen(xy)

    def _unwrapped(self, scenario: Scenario, network: Network) -> Scenario:
        """The scenario without the default wrap-around, if that would move users from a file."""
        layout, geometry = scenario.layout, network.geometry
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

    def setting(self, scenario: Scenario) -> Setting:
        layout, users = scenario.layout, scenario.users
        model = MODELS[scenario.channel.path_loss](
            scenario.channel, scenario.radio.carrier_ghz, users.height_m
        )
        height_m = layout.height_m or model.site_height_m
        scenario = self._unwrapped(scenario, self._network(layout, height_m))
        network = self._network(scenario.layout, height_m)
        xy = self._user_xy(scenario, network)
        count = (users.count or users.per_cell * len(network.graph)) if xy is None else len(xy)
        if network.measured is not None:
            scenario, count = _fit_to_matrix(scenario, network.measured), network.measured.shape[2]
        traces = [self._trace(t, f"traffic.{i}") for i, t in enumerate(scenario.traffic)]
        geometry = network.geometry
        propagation = Propagation(geometry, model, layout.downtilt_deg) if geometry else None
        setting = Setting(scenario, network, propagation, count, xy, traces)
        vet(setting)
        return setting
