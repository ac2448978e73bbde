"""One scheduling problem, as a scheduler sees it."""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, Floats, Floats2, Gains, Ints, StridedFloats, frozen
from ..compiled import kernel
from ..errors import InputError
from .allocation import FEASIBLE, Allocation, checked_sinr, explain_fault, unpack

if TYPE_CHECKING:
    import networkx as nx

# The rows of the per-user state that changes every slot.
WEIGHT, AVERAGE_RATE_MBPS, BACKLOG_BITS, HEAD_DELAY_MS = range(4)


def new_user_state(users: int) -> Floats2:
    state = np.zeros((4, users))
    state[BACKLOG_BITS] = np.inf
    return state


@dataclass
class Desk:
    """What belongs to the scheduler for a whole drop: its random numbers and its log."""

    new_rng: Callable[[], np.random.Generator]
    values: list[tuple[int, int, str, float]]

    @cached_property
    def rng(self) -> np.random.Generator:
        return self.new_rng()


@dataclass
class Scene:
    """What slots share until a user moves or changes cell."""

    mean_gain: Gains
    serving_cell: Ints
    max_power_w: Floats
    noise_w: float
    bandwidth_mhz: float
    slot_ms: float
    subbands: int
    graph: nx.Graph
    desk: Desk

    def __post_init__(self) -> None:
        for array in self.mean_gain, self.serving_cell, self.max_power_w:
            frozen(array)

    def __reduce__(self) -> tuple[Any, ...]:
        return Scene, tuple(getattr(self, name) for name in self.__dataclass_fields__)

    @cached_property
    def members(self) -> list[Ints]:
        order = frozen(np.argsort(self.serving_cell, kind="stable"))
        sizes = np.bincount(self.serving_cell, minlength=len(self.mean_gain))
        return np.split(order, np.cumsum(sizes)[:-1])


class Slot:
    """The state of the network at the start of one slot, on one subband.

    A slot and its arrays are read-only and never change, so a scheduler may keep them. Powers,
    noise and bandwidth are those of the subband. Make one with `from_arrays` or `load`.
    """

    __slots__ = ("_gain", "_index", "_rng_state", "_scene", "_state", "_subband")
    _rng_state: Any

    def __init__(self, scene: Scene, gain: Gains, state: Floats2, index: int, subband: int) -> None:
        self._scene = scene
        self._gain = gain
        self._state = state
        self._index = index
        self._subband = subband

    @classmethod
    def from_arrays(
        cls,
        gain: ArrayLike,
        serving_cell: ArrayLike,
        weight: ArrayLike,
        max_power_w: ArrayLike,
        noise_w: float,
        mean_gain: ArrayLike | None = None,
        *,
        bandwidth_mhz: float = 1.0,
        graph: nx.Graph | None = None,
        index: int = 0,
        seed: int = 0,
    ) -> Slot:
        """One problem without a simulation.

        Args:
            gain: `[cell, user]`, linear power gains.
            serving_cell: `[user]`.
            weight: `[user]` or one number for all; likewise `max_power_w`.
            mean_gain: `gain` without fast fading; by default `gain` itself.
            bandwidth_mhz: at the default, rates in Mbps equal bit/s/Hz.
            graph: over nodes 0 to cells - 1; by default all cells are neighbours.
            seed: of `rng`.
        """
        from .standalone import standalone_parts

        parts = standalone_parts(
            gain, serving_cell, weight, max_power_w, noise_w, mean_gain, bandwidth_mhz, graph, seed
        )
        return cls(*parts, index, 0)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Slot:
        """A slot written by `save`, or by a run whose scheduler failed."""
        from .standalone import read_parts

        return cls(*read_parts(path))

    def save(self, file: Any) -> None:
        """Write the slot to a path or binary file as `.npz`, with `rng` as the slot found it."""
        from .standalone import write_parts

        rng_state = getattr(self, "_rng_state", None) or self._scene.desk.rng.bit_generator.state
        write_parts(
            file, self._scene, self._gain, self._state, self._index, self._subband, rng_state
        )

    @property
    def gain(self) -> Gains:
        """`[cell, user]`, linear, with fast fading, as far as the scheduler knows it."""
        return self._gain

    @property
    def mean_gain(self) -> Gains:
        """`[cell, user]`, linear, without fast fading."""
        return self._scene.mean_gain

    @property
    def serving_cell(self) -> Ints:
        """`[user]`."""
        return self._scene.serving_cell

    @property
    def weight(self) -> Floats:
        """`[user]`; 0 for a user with nothing to send."""
        return self._state[WEIGHT]

    @property
    def average_rate_mbps(self) -> Floats:
        """`[user]`, the running average behind proportional-fair weights."""
        return self._state[AVERAGE_RATE_MBPS]

    @property
    def backlog_bits(self) -> Floats:
        """`[user]`; infinite for a full buffer."""
        return self._state[BACKLOG_BITS]

    @property
    def head_of_line_delay_ms(self) -> Floats:
        """`[user]`, the age of the oldest queued packet; 0 if there is none."""
        return self._state[HEAD_DELAY_MS]

    @property
    def max_power_w(self) -> Floats:
        """`[user]`."""
        return self._scene.max_power_w

    @property
    def noise_w(self) -> float:
        return self._scene.noise_w

    @property
    def bandwidth_mhz(self) -> float:
        return self._scene.bandwidth_mhz

    @property
    def slot_ms(self) -> float:
        return self._scene.slot_ms

    @property
    def index(self) -> int:
        """The slot's number within its drop, from 0."""
        return self._index

    @property
    def subband(self) -> int:
        return self._subband

    @property
    def subbands(self) -> int:
        return self._scene.subbands

    @property
    def cells(self) -> int:
        return self._gain.shape[0]

    @property
    def users(self) -> int:
        return self._gain.shape[1]

    @property
    def graph(self) -> nx.Graph:
        """Cells as nodes and neighbours as edges; frozen."""
        return self._scene.graph

    @property
    def rng(self) -> np.random.Generator:
        """The scheduler's own generator: seeded for the drop, and part of checkpoints."""
        rng = self._scene.desk.rng
        if not hasattr(self, "_rng_state"):
            self._rng_state = rng.bit_generator.state
        return rng

    @property
    def snr(self) -> Floats:
        """`[user]`, linear: at full power, at the serving cell, without interference."""
        own = self._gain[self.serving_cell, np.arange(self.users)]
        return own * self.max_power_w / self.noise_w

    def users_of(self, cell: int) -> Ints:
        """The users that a cell serves, in rising order."""
        return self._scene.members[cell]

    def best_user(self, score: ArrayLike) -> Ints:
        """`[cell]`: the user with the highest `score[user]` among those with a weight, or -1."""
        scores = np.asarray(score, dtype=np.float64)
        if scores.shape != (self.users,):
            raise InputError(
                f"score has shape {scores.shape}; give one for each of {self.users} users."
            )
        best = np.empty(self.cells, np.int64)
        unranked = _best_user.run(scores, self.weight, self.serving_cell, best)
        if unranked >= 0:
            raise InputError(f"The score of user {unranked} is NaN, which cannot be ranked.")
        return best

    def full_power(self, user: ArrayLike) -> Allocation:
        """The allocation in which `user[cell]` transmits at its limit; -1 stays idle."""
        chosen = np.asarray(user)
        return Allocation(chosen, self.max_power_w[chosen] * (chosen >= 0))

    def sinr(self, allocation: Allocation) -> Floats:
        """`[cell]`, linear, on `gain`; 0 for an idle cell. Raises if it is not feasible."""
        scene, sinr = self._scene, np.empty(self.cells)
        choice = unpack(allocation, (self.cells,))
        rules = scene.serving_cell, scene.max_power_w
        fault = checked_sinr.run(self._gain, *rules, scene.noise_w, *choice, sinr)
        if fault != FEASIBLE:
            raise explain_fault(fault, *choice, *rules)
        return sinr

    def rates_mbps(self, allocation: Allocation) -> Floats:
        """`[cell]`: bandwidth x log2(1 + SINR)."""
        return np.log1p(self.sinr(allocation)) * (self.bandwidth_mhz / math.log(2))

    def weighted_sum_rate(self, allocation: Allocation) -> float:
        """The sum of weight x rate in Mbps: what the schedulers maximise."""
        rates: Array = self.rates_mbps(allocation)
        return float(rates @ self.weight[np.asarray(allocation.user, dtype=np.int64)])

    def log(self, **values: float) -> None:
        """Record numbers of the scheduler's own in the run's `values` table."""
        rows = self._scene.desk.values
        for name, value in values.items():
            rows.append((self._index, self._subband, name, float(value)))

    def __repr__(self) -> str:
        return (
            f"<Slot {self.index}, subband {self.subband}: {self.cells} cells, {self.users} users>"
        )


@kernel
def _best_user(score: StridedFloats, weight: Floats, serving_cell: Ints, best: Ints) -> int:
    for cell in range(len(best)):
        best[cell] = -1
    for k in range(len(score)):
        if weight[k] > 0:
            if math.isnan(score[k]):
                return k
            leader = best[serving_cell[k]]
            if leader < 0 or score[k] > score[leader]:
                best[serving_cell[k]] = k
    return -1
