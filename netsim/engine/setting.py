"""What all drops of a sweep point share: the scenario, with its files read and its cells laid out."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import networkx as nx
import numpy as np

from .. import limits
from ..arrays import Array, Floats2, Gains, frozen
from ..errors import InputError, counted, warn
from ..inputs.matrix import read_gains
from ..inputs.positions import read_positions
from ..inputs.source import Source
from ..inputs.trace import Trace, read_trace
from ..network.geometry import Geometry
from ..network.hexagonal import hexagonal_layout
from ..network.projection import Projection
from ..radio.path_loss import MODELS
from ..radio.propagation import Propagation
from ..scenario.rules import check_size
from ..scenario.schema import FileTable, Layout, Scenario
from ..traffic.arrivals import class_sizes, mean_gap_ns, packet_bits, packets_per_slot
from ..traffic.queues import ring_packets
from ..units import NS_PER_MS, dbm_to_w

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Network:
    """Either a geometry or measured gains, and the cell graph."""

    graph: nx.Graph
    geometry: Geometry | None = None
    projection: Projection | None = None
    measured: Array | None = None
    """`[slot, subband, user, cell]`."""
    measured_mean: Gains | None = None


@dataclass(frozen=True, eq=False)
class Setting:
    scenario: Scenario
    network: Network
    propagation: Propagation | None
    users: int
    user_xy: Floats2 | None
    """Where a file has put the users."""
    traces: list[Trace | None]

    @property
    def cells(self) -> int:
        return len(self.network.graph)

    @property
    def max_power_w(self) -> float:
        """On one subband; likewise `noise_w`."""
        return dbm_to_w(self.scenario.users.max_power_dbm) / self.scenario.radio.subbands

    @property
    def noise_w(self) -> float:
        radio = self.scenario.radio
        return dbm_to_w(radio.noise_dbm_per_hz) * radio.bandwidth_mhz * 1e6 / radio.subbands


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


def _check_traffic(setting: Setting) -> None:
    scenario = setting.scenario
    stored = per_slot = 0.0
    sizes = class_sizes(scenario.traffic, setting.users).tolist()
    for index, (traffic, trace, size) in enumerate(
        zip(scenario.traffic, setting.traces, sizes, strict=True)
    ):
        name = f"traffic.{index}"
        if not size and traffic.share:
            warn(f"{name}.share is too small for one of the {counted(setting.users, 'user')}.")
        if traffic.kind == "full_buffer":
            continue
        packets = size * packets_per_slot(traffic, trace, scenario.slot_ms)
        bits = int(trace.bits.max()) if trace else packet_bits(traffic)
        stored += size * ring_packets(traffic, trace)
        per_slot += packets
        if traffic.buffer_bytes and 8 * traffic.buffer_bytes < bits:
            raise InputError(
                f"{name}.buffer_bytes cannot hold a packet of {bits // 8:,} bytes. Raise it."
            )
        if traffic.kind == "on_off" and mean_gap_ns(traffic) > 1e4 * traffic.on_ms * NS_PER_MS:
            raise InputError(
                f"{name}.on_ms is far too short to send a packet. Raise it, or {name}.rate_mbps."
            )
        offered = packets * bits * scenario.slots
        limits.check_limit(
            f"the bits that {name} offers", offered, 2**62, "Lower its rate, or slots."
        )
    mend = "Lower traffic.buffer_bytes, or remove it: an unlimited buffer needs no memory."
    limits.check_limit(
        "the number of packets that buffers can hold", stored, limits.QUEUED_PACKETS, mend
    )
    mend = "Lower traffic.rate_mbps, or raise traffic.packet_bytes."
    limits.check_limit("the number of packets a slot", per_slot, limits.PACKETS_PER_SLOT, mend)


def _check(setting: Setting) -> None:
    scenario, geometry = setting.scenario, setting.network.geometry
    check_size(scenario, setting.cells, setting.users)
    _check_traffic(setting)
    for index, event in enumerate(scenario.events):
        if event.cell >= setting.cells:
            raise InputError(
                f"events.{index}.cell must be from 0 to {setting.cells - 1}, not {event.cell}."
            )
    if geometry and setting.user_xy is None and scenario.users.min_distance_m >= geometry.radius_m:
        raise InputError(
            f"users.min_distance_m must be below the cell radius of {geometry.radius_m:.0f} m."
        )
    if (mean := setting.network.measured_mean) is not None:
        snr = np.median(mean.max(axis=0)) * setting.max_power_w / setting.noise_w
        if snr < 1e-3:
            warn(f"{scenario.layout.file}: most users have an SNR below -30 dB. Check layout.unit.")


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
            self.hashes[str(options.file)] = source.sha256()
            return content

        how = [getattr(options, name) for name in FileTable.model_fields]
        return self._once(repr((table, how, more)), make)

    def _network(self, layout: Layout, height_m: float) -> Network:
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

    def setting(self, scenario: Scenario) -> Setting:
        layout, users = scenario.layout, scenario.users
        model = MODELS[scenario.channel.path_loss](
            scenario.channel, scenario.radio.carrier_ghz, users.height_m
        )
        height_m = layout.height_m or model.site_height_m
        network = self._once(repr((layout, height_m)), lambda: self._network(layout, height_m))
        xy = self._user_xy(scenario, network)
        count = (users.count or users.per_cell * len(network.graph)) if xy is None else len(xy)
        if network.measured is not None:
            scenario, count = _fit_to_matrix(scenario, network.measured), network.measured.shape[2]
        traces = [
            self._read(
                t,
                f"traffic.{i}",
                lambda s, t=t: read_trace(s, t),
                t.times,
                t.time_unit,
                t.size_unit,
            )  # type: ignore[misc]
            if t.kind == "trace"
            else None
            for i, t in enumerate(scenario.traffic)
        ]
        propagation = network.geometry and Propagation(network.geometry, model, layout.downtilt_deg)
        setting = Setting(scenario, network, propagation, count, xy, traces)
        _check(setting)
        return setting
