"""What all drops of a sweep point share: its scenario, its cells, and its files' contents."""

from dataclasses import dataclass

import networkx as nx

from ..arrays import Array, Floats2, Gains
from ..inputs.trace import Trace
from ..network.geometry import Geometry
from ..network.projection import Projection
from ..radio.propagation import Propagation
from ..scenario.schema import Scenario
from ..units import dbm_to_w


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
