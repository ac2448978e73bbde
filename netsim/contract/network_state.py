"""The parts of a slot that it shares with other slots."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Array, Floats, Floats2, Gains, Ints, frozen
from .link import McsTable

if TYPE_CHECKING:
    import networkx as nx

# The rows of the per-user state that changes every slot.
WEIGHT, AVERAGE_RATE_MBPS, BACKLOG_BITS, HEAD_DELAY_MS = range(4)
# With MCS it has these rows too.
OLLA_OFFSET_DB, RETRANSMISSION_BITS, RETRANSMISSION_SINR = range(4, 7)


def new_user_state(users: int) -> Floats2:
    state = np.zeros((4, users))
    state[BACKLOG_BITS] = np.inf
    return state


@dataclass
class PluginContext:
    """What is behind `slot.rng` and `slot.log` for a whole drop."""

    new_rng: Callable[[], np.random.Generator]
    log_every: int = 0
    """0 if nothing is logged."""
    values: list[tuple[int, int, int, str, float]] = field(default_factory=list)

    @cached_property
    def rng(self) -> np.random.Generator:
        return self.new_rng()


@dataclass
class NetworkState:
    """What holds until a user moves or changes cell."""

    mean_gain: Gains
    serving_cell: Ints
    max_power_w: Floats
    noise_w: float
    bandwidth_mhz: float
    graph: nx.Graph
    context: PluginContext
    traffic_class: Array
    slot_ms: float = 1.0
    subbands: int = 1
    drop: int = 0
    user_xy_m: Floats2 | None = None
    cell_xy_m: Floats2 | None = None
    power_limit: str = "total"
    receiver: str = "mmse"
    mcs_table: McsTable | None = None
    deadline_ms: Floats | None = None
    """None if no user has one."""

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                frozen(value)

    def __reduce__(self) -> tuple[Any, ...]:
        return NetworkState, tuple(getattr(self, name) for name in self.__dataclass_fields__)

    def moved(self, mean_gain: Gains, serving_cell: Ints, xy: Floats2 | None) -> NetworkState:
        """What `dataclasses.replace` would give, in less time."""
        new = object.__new__(NetworkState)
        vars(new).update(vars(self))
        vars(new).pop("members", None)
        vars(new).pop("cell_sizes", None)
        new.mean_gain, new.serving_cell = frozen(mean_gain), frozen(serving_cell)
        new.user_xy_m = None if xy is None else frozen(xy)
        return new

    @cached_property
    def cell_sizes(self) -> Ints:
        return np.bincount(self.serving_cell, minlength=len(self.mean_gain))

    @cached_property
    def members(self) -> list[Ints]:
        order = frozen(np.argsort(self.serving_cell, kind="stable"))
        return np.split(order, np.cumsum(self.cell_sizes)[:-1])
