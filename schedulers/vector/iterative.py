"""What the paper's four schedulers share: options, the call into a kernel, and its record."""

import math
from typing import Annotated, ClassVar, NamedTuple

import numpy as np
from pydantic import Field

from netsim import Allocation, Scheduler, Slot
from netsim.arrays import Floats, Floats2, Ints
from netsim.compiled import Kernel, inline

from .packing import Packer
from .tiles import Tiles

_INT = np.dtype(np.int64)
Iterations = Annotated[int, Field(ge=0, le=1_000_000)]
Tolerance = Annotated[float, Field(ge=0, allow_inf_nan=False)]
Hops = Annotated[int, Field(ge=0)]


class Stopping(NamedTuple):
    max_iterations: int
    tolerance: float  # on the weighted sum of ln(1 + SINR); negative to never stop early
    history: Floats  # receives that sum at the start and after each iteration, unless empty


@inline
def watching(stop: Stopping) -> bool:
    """Whether anything needs the objective."""
    return stop.tolerance >= 0 or len(stop.history) > 0


@inline
def settled(
    stop: Stopping, iteration: int, value: float, previous: float, mean_weight: float
) -> bool:
    """Record the objective after `iteration` steps, and say whether to stop there.

    The tolerance counts in mean weights, so that their scale does not matter. An unreachable user
    can lift that mean far above the whole objective, which then serves as the unit instead.
    """
    if len(stop.history) > 0:
        stop.history[iteration] = value
    change = abs(value - previous)
    return stop.tolerance >= 0 and change <= stop.tolerance * min(mean_weight, value)


class Iterative(Scheduler):
    """A scheduler that starts afresh in each slot and iterates in a kernel."""

    _solve: ClassVar[Kernel[[Tiles, Floats2, Stopping, Ints, Floats], None]]

    def __init__(
        self, max_iterations: int, tolerance: float | None, hops: int | None = None
    ) -> None:
        self._stop = Stopping(max_iterations, -1.0 if tolerance is None else tolerance, np.empty(0))
        self._packer = Packer(hops)

    def schedule(self, slot: Slot) -> Allocation:
        tiles = self._packer.pack(slot)
        user, power_w = np.empty(tiles.cells, _INT), np.empty(tiles.cells)
        self._solve.run(tiles, slot._state, self._stop, user, power_w)
        return Allocation(user, power_w)

    def convergence(self, slot: Slot) -> Floats:
        """The weighted sum rate (weight x Mbps) at the start and after each iteration."""
        history = np.full(self._stop.max_iterations + 1, np.nan)
        outputs = np.empty(slot.cells, np.int64), np.empty(slot.cells)
        stop = self._stop._replace(history=history)
        self._solve.run(self._packer.pack(slot), slot._state, stop, *outputs)
        unit = slot.weight.max(initial=0, where=slot.max_power_w > 0)  # that of the tiles
        return history[~np.isnan(history)] * (unit * slot.bandwidth_mhz / math.log(2))
