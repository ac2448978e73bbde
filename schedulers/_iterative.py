"""What the paper's four schedulers share: options, the way into their kernels, and their record."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from netsim import Allocation, InputError, Scheduler, Slot
from netsim.arrays import Floats, Floats2, Ints
from netsim.compiled import Kernel
from netsim.scenario.schema import Scenario

from .mimo.beams import climb
from .mimo.budget import ascend, hand_out
from .mimo.solver import Solver, Solvers
from .needs import no_worse_than_shares, within_needs
from .vector.band import BandPacker
from .vector.iterative import Stopping
from .vector.packing import Packer
from .vector.tiles import Tiles

Iterations = Annotated[int, Field(ge=0, le=1_000_000)]
Tolerance = Annotated[float, Field(ge=0, allow_inf_nan=False)]
Hops = Annotated[int, Field(ge=0)]
_INT, _new, _empty = np.dtype(np.int64), object.__new__, np.empty


def has_budget(slots: Sequence[Slot]) -> bool:
    return len(slots) > 1 and slots[0].power_limit == "total"


class Iterative(Scheduler):
    """A scheduler that starts afresh in each slot and iterates in kernels."""

    _solve: ClassVar[Kernel[[Tiles, Floats2, Stopping, Ints, Floats], None]]
    _stream_for_every_user: ClassVar[bool] = False

    def __init__(
        self, max_iterations: int, tolerance: float | None, hops: int | None = None
    ) -> None:
        self._stop = Stopping(max_iterations, -1.0 if tolerance is None else tolerance, np.empty(0))
        self._packer, self._solvers = Packer(hops), Solvers(hops, self._stream_for_every_user)

    @classmethod
    def _large_kernels(cls, scenario: Scenario) -> list[Kernel[..., Any]]:
        return [] if scenario.has_antennas else [cls._solve]

    @abstractmethod
    def _solve_streams(self, solver: Solver, stop: Stopping) -> Allocation:
        """With several antennas."""

    def schedule(self, slot: Slot, _stop: Stopping | None = None) -> Allocation:
        if slot._channel.ndim == 4:
            return self._solve_streams(self._solvers.load(slot), _stop or self._stop)
        tiles = self._packer.pack(slot)
        made = _new(Allocation)  # Its constructor would only check what is known here.
        made.user, made.power_w, made.beam = _empty(tiles.cells, _INT), _empty(tiles.cells), None
        self._solve.run(tiles, slot._state, _stop or self._stop, made.user, made.power_w)
        return made

    def _record(self, slots: Sequence[Slot], stop: Stopping) -> None:
        if len(slots) != 1:
            raise InputError("convergence takes one slot here. Give it each subband in turn.")
        Iterative.schedule(self, slots[0], stop)

    def convergence(self, slot: Slot | Sequence[Slot]) -> Floats:
        """The weighted sum rate (weight x Mbps) at the start and after each iteration.

        `sefp` and `fp` also take all subbands of a slot with one antenna and a total budget.
        """
        slots, history = (
            [slot] if isinstance(slot, Slot) else slot,
            np.full(self._stop.max_iterations + 1, np.nan),
        )
        self._record(slots, self._stop._replace(history=history))
        unit = max(s.weight.max(initial=0, where=s.max_power_w > 0) for s in slots)  # the kernels'
        return history[~np.isnan(history)] * (unit * slots[0].bandwidth_mhz / math.log(2))


class Fractional(Iterative):
    """SEFP or FP, which also divide a budget over the whole band."""

    _solve_band: ClassVar[Kernel[..., None]]
    _surrogate: ClassVar[bool]
    _band_needs_budget = True

    def __init__(self, max_iterations: int, tolerance: float | None, hops: int | None) -> None:
        super().__init__(max_iterations, tolerance, hops)
        self._band_packer = BandPacker(hops)

    @classmethod
    def _large_kernels(cls, scenario: Scenario) -> list[Kernel[..., Any]]:
        if scenario.has_antennas:
            return [climb]
        return [cls._solve_band if scenario.shares_power else cls._solve]

    def _solve_streams(self, solver: Solver, stop: Stopping) -> Allocation:
        solver.start()
        solver.fractional(stop, self._surrogate)
        return solver.allocation()

    def _whole_band(self, slots: Sequence[Slot], stop: Stopping) -> list[Allocation]:
        band, shape = self._band_packer.pack_band(slots), (len(slots), slots[0].cells)
        weight, user, power_w = (
            np.array([slot.weight for slot in slots]),
            np.empty(shape, _INT),
            np.empty(shape),
        )
        self._solve_band.run(band, self._band_packer.budget, weight, stop, user, power_w)
        return list(map(Allocation, user, power_w))

    def schedule_band(self, slots: Sequence[Slot]) -> Sequence[Allocation]:
        if not has_budget(slots):
            return super().schedule_band(slots)
        return no_worse_than_shares(self, slots, lambda: within_needs(slots, self.divide_budget)[1])

    def divide_budget(self, slots: Sequence[Slot]) -> list[Allocation]:
        """The weighted sum rate's answer under a total budget, whatever the backlogs."""
        if slots[0]._channel.ndim == 2:
            return self._whole_band(slots, self._stop)
        return ascend(
            self._solvers,
            slots,
            hand_out(slots),
            lambda s, _: s.fractional(self._stop, self._surrogate),
        )

    def _record(self, slots: Sequence[Slot], stop: Stopping) -> None:
        if has_budget(slots) and slots[0]._channel.ndim == 2:
            self._whole_band(slots, stop)
        else:
            super()._record(slots, stop)
