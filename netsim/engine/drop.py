"""One drop's world at time zero. It never changes, and its seed can always make it again."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np

from ..arrays import Array, Floats2, Gains, Ints, frozen
from ..errors import warn
from ..network.placement import place_users
from ..plugins.guard import GuardedModel
from ..radio.propagation import Propagation, Shadowing
from ..streams import Streams
from ..traffic.arrivals import assign_classes
from .deployment import Deployment, mean_and_graph

MAX_REDRAWS = 100


@dataclass(frozen=True, eq=False)
class Drop:
    deployment: Deployment
    streams: Streams
    mean_gain: Gains
    serving_cell: Ints
    graph: nx.Graph
    measured: Array | None = None
    """`[slot, subband, user, cell]`."""
    xy: Floats2 | None = None
    propagation: Propagation | None = None
    shadowing: Shadowing | None = None
    """Kept only if users move."""

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.deployment.scenario.radio.subbands, self.deployment.users, self.deployment.cells

    @cached_property
    def member_of(self) -> Ints:
        """`[user]`, the number of its traffic class."""
        return assign_classes(self.deployment.scenario.traffic, self.deployment.users, self.streams)

    @property
    def constants(self) -> list[Any]:
        """What a copy or a checkpoint of a simulation need not hold."""
        deployment = self.deployment
        fixed = [self, deployment.scenario, deployment.layout.geometry, self.graph, self.mean_gain]
        return [*fixed, self.serving_cell, *self.gains]

    def own_model(self, key: str) -> GuardedModel | None:
        return self.deployment.own_model(key, self.streams.drop)

    @cached_property
    def static_fading(self) -> Array | None:
        if self.deployment.scenario.channel.fading != "static":
            return None
        return self.streams.generator("fading").standard_exponential(self.shape)

    @cached_property
    def gains(self) -> list[Gains]:
        """By subband, for as long as nothing changes."""
        return self.faded(0, self.mean_gain, self.static_fading)

    def faded(self, slot: int, mean_gain: Gains, fading: Array | None) -> list[Gains]:
        measured = self.measured
        if measured is None and fading is None:
            return [mean_gain] * self.shape[0]
        cube = mean_gain.T[None] if measured is None else measured[slot % len(measured)]
        if fading is not None:
            cube = frozen(cube * fading)
        if len(cube) == 1:
            return [cube[0].T] * self.deployment.scenario.radio.subbands
        return [layer.T for layer in cube]


def _strongest(mean_gain: Gains) -> Ints:
    return frozen(mean_gain.argmax(axis=0))


def _placed(deployment: Deployment, propagation: Propagation, streams: Streams) -> Drop:
    scenario, users = deployment.scenario, deployment.users
    placing, shadowing = streams.generator("positions"), streams.generator("shadowing")
    blockage = streams.generator("blockage") if propagation.has_line_of_sight else None
    # As in the paper, a plain hexagonal drop that leaves a cell empty is drawn again.
    plain = (
        scenario.layout.kind == "hex" and deployment.user_xy is None and not scenario.users.hotspots
    )
    insist = plain and users >= deployment.cells
    for _ in range(1 + MAX_REDRAWS):
        xy = deployment.user_xy
        if xy is None:
            xy = place_users(propagation.geometry, scenario.users, users, placing)
        drawn = propagation.draw(users, shadowing, blockage)
        mean_gain = propagation.mean_gain(xy, drawn)
        serving_cell = _strongest(mean_gain)
        if not insist or np.bincount(serving_cell, minlength=deployment.cells).all():
            break
    else:
        warn(
            f"some drops still had a cell without users after {MAX_REDRAWS} redraws; such cells "
            "idle."
        )
    kept = drawn if scenario.mobility.kind != "none" else None
    return Drop(
        deployment,
        streams,
        mean_gain,
        serving_cell,
        deployment.layout.graph,
        None,
        xy,
        propagation,
        kept,
    )


def make_drop(deployment: Deployment, index: int) -> Drop:
    streams = Streams(deployment.scenario.seed, index)
    layout, scenario = deployment.layout, deployment.scenario
    if layout.geometry:
        return _placed(
            deployment, Propagation(layout.geometry, deployment.path_loss(index), scenario), streams
        )
    assert layout.measured is not None
    assert layout.measured_mean is not None
    measured, stated = layout.measured[index % len(layout.measured)], scenario.layout.serving_cell
    mean_gain, graph = (
        (layout.measured_mean, layout.graph)
        if len(layout.measured) == 1
        else mean_and_graph(measured)
    )
    if scenario.layout.kind == "gaussian":
        stated = list(range(deployment.users))
    serving_cell = frozen(np.array(stated)) if stated else _strongest(mean_gain)
    return Drop(deployment, streams, mean_gain, serving_cell, graph, measured)
