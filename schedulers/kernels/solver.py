"""The algorithms on one subband, as loops over steps that a subclass carries out."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Self

import numpy as np

from netsim import Allocation, Slot
from netsim.tools.arrays import Array, Floats

from ..common.stopping import Stopping, is_finished
from .variants.program import Program

# Shares of a user's top power that the search tries, the highest first.
LADDER = np.array([1, 0.4, 0.15, 0.05, 0.012, 0.002])
# A move of the search that gains a smaller share does not count.
WORTHWHILE = 1e-4
_POLISH = Stopping(4, -1.0, np.empty(0))


class Solver(ABC):
    """Works on one iterate in one network: `load` a slot, improve it, and read its `allocation`.

    There are two kinds, for few antennas and for many. `choice.py` picks one.
    """

    entries: int
    """How many entries a variant's program needs: one for each stream, and padding."""
    _mean_weight: float
    _iterate: tuple[Array, ...]
    """The arrays that say who sends on each stream, and how. They are changed in place."""

    @abstractmethod
    def load(self, slot: Slot, weight: Floats | None = None) -> Self:
        """Take a slot of this network, with all streams off."""

    @abstractmethod
    def limit(self, share: Floats) -> None:
        """Hold each user to a share of its power."""

    @abstractmethod
    def assume_noise(self, noise_w: Floats) -> None:
        """`[cell]`, in place of the slot's: with the interference of cells that are left out."""

    @abstractmethod
    def set_goals(self, nats: Floats, gap: Floats, min_sinr: float) -> None:
        """Count each user's rate as ln(1 + SINR / gap), up to `nats`, and as 0 below `min_sinr`."""

    @abstractmethod
    def start(self) -> None:
        """The best users by weight x ln(1 + mean SNR), at full power on even beams."""

    @abstractmethod
    def start_from(self, allocation: Allocation) -> None:
        """One that a solver of this network has made, or that has as many streams."""

    @abstractmethod
    def allocation(self) -> Allocation: ...

    @abstractmethod
    def value(self) -> float:
        """The objective of the search, in units of the largest weight."""

    @abstractmethod
    def _measure(self) -> float:
        """Bring the filters up to the iterate, and return the weighted sum of ln(1 + SINR)."""

    @abstractmethod
    def fractional(self, stop: Stopping, rule: bool | Program = True) -> float:
        """Iterate SEFP if `rule` is true, FP if it is false, or a variant; return the objective.

        New MRC filters can lower the objective, so there the best iterate counts.
        """

    @abstractmethod
    def _sweep(self, ladder: Floats) -> int:
        """After `value`: offer every stream a move, and return how many were made."""

    def _kept(self) -> list[Array]:
        return [array.copy() for array in self._iterate]

    def _restore(self, kept: list[Array]) -> None:
        for array, values in zip(self._iterate, kept, strict=True):
            array[:] = values

    def _repeat(self, step: Callable[[], object], stop: Stopping, keep_best: bool = False) -> float:
        previous, best, kept = -math.inf, -math.inf, None
        for iteration in range(stop.max_iterations + 1):
            value = self._measure()
            if keep_best and value > best:
                best, kept = value, self._kept()
            if is_finished(stop, iteration, value, previous, self._mean_weight):
                break
            previous = value
            step()
        if kept:
            self._restore(kept)
            np.maximum.accumulate(stop.history, out=stop.history)
        return max(value, best)

    def search(self, rounds: int, ladder: Floats = LADDER, polish: bool = False) -> float:
        """Sweeps of moves, each followed by a few SEFP iterations if asked. The best counts."""
        best, kept, is_at_best = self.value(), [], True
        for _ in range(rounds):
            if is_at_best:
                kept = self._kept()
            if not self._sweep(ladder):
                break
            if polish:
                self.fractional(_POLISH)
            value = self.value()
            best, is_at_best = max(best, value), value > best
        if not is_at_best:
            self._restore(kept)
        return best

    def improve(self, rounds: int, stop: Stopping) -> None:
        """`search` with polish, and then SEFP to its end. It never loses."""
        best, kept = self.search(rounds, polish=True), self._kept()
        if self.fractional(stop) < best:
            self._restore(kept)
