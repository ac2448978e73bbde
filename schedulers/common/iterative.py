"""What the paper's four schedulers share: their options, and the choice of kernel or NumPy form."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Annotated, Any, ClassVar
from weakref import WeakSet

import numpy as np
from pydantic import Field

from netsim import Allocation, InputError, Scheduler, Slot
from netsim.compiled import Kernel, loading
from netsim.scenario.schema import Scenario
from netsim.tools.arrays import Floats, Ints, is_whole_number
from netsim.tools.errors import warn

from ..kernels.choice import Solvers
from ..kernels.one_antenna.packing import Packer
from ..kernels.one_antenna.tiles import Tiles
from .stopping import MAX_ITERATIONS, Stopping
from .streams import has_streams, will_have_streams

Iterations = Annotated[int, Field(ge=0, le=1_000_000)]
Tolerance = Annotated[float, Field(ge=0, allow_inf_nan=False)]
Hops = Annotated[int, Field(ge=0)]
OneAntennaKernel = Kernel[[Tiles, Floats, Stopping, Ints, Floats], None]
_INT = np.dtype(np.int64)
# The classes whose two forms this process has compared.
_COMPARED: WeakSet[type] = WeakSet()


def checked_count(name: str, value: Any) -> int:
    """An option that sizes a kernel's arrays, checked even where a class is built directly."""
    if not is_whole_number(value) or not 0 <= value < 2**31:
        raise InputError(f"{name} must be a whole number from 0 up, not {value!r}.")
    return int(value)


def warn_of_unused_coefficients(cls: type) -> None:
    if "coefficients" in vars(cls):
        warn(
            f"{cls.__name__} has a method coefficients, which its base class never calls. Derive "
            "it from netsim_schedulers.FractionalProgramming."
        )


class _NotSet:
    """Stands in a class for an attribute that its `__init__` sets, to say that it has not run."""

    def __get__(self, instance: object, cls: type) -> Any:
        if instance is None:
            return self
        raise InputError(
            f"{cls.__name__}.__init__ must call super().__init__(). Add that as its first line."
        )


NOT_SET: Any = _NotSet()


def _trial_slot() -> Slot:
    """Enough interference that most powers lie below their limit."""
    rng = np.random.default_rng(0)
    gain = 10 ** rng.uniform(0, 3, (5, 15))
    return Slot.from_arrays(gain, gain.argmax(axis=0), rng.uniform(0.1, 1, 15), 1.0, 1.0)


class Iterative(Scheduler):
    """A scheduler that starts afresh in each slot, and iterates.

    It has a form in plain NumPy, which is there to be read and changed, and compiled kernels that
    give the same answers many times faster. The kernels run unless `compiled` is false.
    """

    _kernel: ClassVar[OneAntennaKernel]
    _has_a_stream_for_every_user: ClassVar[bool] = False
    _has_lanes_only: ClassVar[bool] = True
    _stop: Stopping = NOT_SET

    def __init__(
        self,
        max_iterations: int = MAX_ITERATIONS,
        tolerance: float | None = None,
        hops: int | None = None,
        compiled: bool = True,
    ) -> None:
        self._stop = Stopping(
            checked_count("max_iterations", max_iterations),
            -1.0 if tolerance is None else float(tolerance),
            history=np.empty(0),
        )
        self._hops, self._compiled = hops, compiled
        self._packer = Packer(hops)
        self._solvers = Solvers(hops, self._has_a_stream_for_every_user, self._has_lanes_only)

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if hasattr(cls, "_kernel") and not hasattr(super(cls, cls), "coefficients"):
            warn_of_unused_coefficients(cls)

    @classmethod
    def kernels_to_compile(cls, scenario: Scenario) -> list[Kernel[..., Any]]:
        """The large ones, which a run compiles ahead on its idle cores."""
        return [] if will_have_streams(scenario) else [cls._kernel]

    @abstractmethod
    def _solve_in_numpy(self, slot: Slot, stop: Stopping) -> Allocation: ...

    @abstractmethod
    def _solve_with_antennas(self, solver: Any, stop: Stopping) -> Allocation | None:
        """On a `Solver` that holds the slot; a `LaneSolver`, if the class has lanes only."""

    def _solve_in_kernels(self, slot: Slot, stop: Stopping) -> Allocation | None:
        """Return None if the NumPy form must take this slot."""
        if not self._compiled:
            return None
        if slot.has_antennas or slot.has_estimation_error:  # `has_streams`, without a call
            return self._solve_with_antennas(self._solvers.load(slot), stop)
        tiles = self._packer.pack(slot)
        user, power_w = np.empty(tiles.cells, _INT), np.empty(tiles.cells)
        self._kernel.run(tiles, slot.weight, stop, user, power_w)
        return Allocation(user, power_w)

    def schedule(self, slot: Slot) -> Allocation:
        return self._solve_in_kernels(slot, self._stop) or self._solve_in_numpy(slot, self._stop)

    def start_drop(self, slot: Slot) -> None:
        """Say so if someone has edited the one-antenna NumPy form, but the kernel is to run."""
        is_plain = not has_streams(slot) and (slot.subbands == 1 or slot.power_limit != "total")
        if type(self) in _COMPARED or not is_plain:
            return
        with loading():
            trial, stop = _trial_slot(), self._stop._replace(max_iterations=3, tolerance=-1.0)
            if (ours := self._solve_in_kernels(trial, stop)) is None:
                return
            _COMPARED.add(type(self))
            theirs = self._solve_in_numpy(trial, stop)
        if not np.allclose(ours.power_w, theirs.power_w, rtol=1e-6, atol=1e-9):
            warn(
                f"The NumPy form of {type(self).__name__} and its kernel give different answers, "
                "so one was edited. The kernel runs. For the NumPy form, set compiled = false."
            )

    def _record(self, slots: Sequence[Slot], stop: Stopping) -> None:
        """Solve, for the sake of `stop.history`."""
        if len(slots) != 1:
            raise InputError("convergence takes one slot here. Give it each subband in turn.")
        if self._solve_in_kernels(slots[0], stop) is None:
            self._solve_in_numpy(slots[0], stop)

    def convergence(self, slot: Slot | Sequence[Slot]) -> Floats:
        """The weighted sum rate (weight x Mbps) at the start and after each iteration.

        `sefp` and `fp` also take all subbands of a slot with one antenna and a total budget.
        """
        slots = [slot] if isinstance(slot, Slot) else slot
        history = np.full(self._stop.max_iterations + 1, np.nan)
        self._record(slots, self._stop._replace(history=history))
        # The history is in nats, and in units of the largest weight.
        unit = max(s.weight.max(initial=0, where=s.max_power_w > 0) for s in slots)
        data_mhz = slots[0].bandwidth_mhz * slots[0].data_share
        return history[~np.isnan(history)] * (unit * data_mhz / math.log(2))
