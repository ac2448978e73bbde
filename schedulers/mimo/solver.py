"""The algorithms on one subband, as loops over the kernels of this package."""

import math
from collections.abc import Callable

import numpy as np

from netsim import Allocation, Slot
from netsim.arrays import Array, Floats
from netsim.compiled.lanes import WIDTH

from ..vector.iterative import Stopping, settled
from ..vector.wmmse import CUTOFF
from . import beams, receivers, search
from .algebra import blocks
from .layout import Mimo, MimoPacker, lane_of, read_out
from .matching import new_matching

# Shares of a user's top power that the search tries.
LADDER = np.array([1, 0.4, 0.15, 0.05, 0.012, 0.002])
_POLISH, _ONE_STEP = (Stopping(n, -1.0, np.empty(0)) for n in (4, 1))
Iterate = tuple[Array, Array]  # places and beams


class Solver:
    """Works on one iterate: `load` a slot, improve it, and read its `allocation`."""

    m: Mimo

    def __init__(self, hops: int | None = None, every_user: bool = False) -> None:
        self._options, self._packer = (hops, every_user), MimoPacker(hops, every_user)

    def __reduce__(self) -> tuple[type, tuple[int | None, bool]]:
        return Solver, self._options

    def load(self, slot: Slot, weight: Floats | None = None) -> "Solver":
        """Take a slot, with all streams off."""
        m, self._slot, self._min_sinr = self._packer.pack(slot, weight), slot, 0.0
        if m is not getattr(self, "m", None):
            seats = int(np.diff(m.first).max())
            self.m, self._scratch = m, blocks(1, m.antennas)
            self._bids, self._trial = beams.new_bids(m, seats), search.new_trial(m, seats)
            self._matching = new_matching(m.streams, seats)
            self._lanes = lane_of(m, *np.indices(m.place.shape))
            self._cell_of = np.repeat(np.arange(m.cells), np.diff(m.first))
        m.place.fill(-1)
        return self

    def limit(self, share: Floats) -> None:
        """Hold each user to a share of its power."""
        self.m.limit[:] = share[self.m.user]

    def assume_noise(self, noise_w: Floats) -> None:
        """`[cell]`, in place of the slot's: with the interference of cells that are left out."""
        self.m.noise[: self.m.cells] = noise_w / self._slot.noise_w

    def set_goals(self, nats: Floats, gap: Floats) -> None:
        """Count each user's rate as ln(1 + SINR / gap), up to `nats`, and only if it is sent."""
        self._min_sinr = self._slot.link.min_sinr
        search.set_goals.run(self.m, nats, gap)

    def start(self) -> None:
        """The best users by weight x ln(1 + mean SNR), at full power on even beams."""
        m = self.m
        order = np.lexsort((np.where(m.weight > 0, -m.weight * m.alone, 1), self._cell_of))
        seats = m.first[:-1, None] + np.arange(m.streams)
        place = order.take(seats, mode="clip")
        m.place[:] = np.where((seats < m.first[1:, None]) & (m.weight[place] > 0), place, -1)
        m.beam[:] = m.user_antennas**-0.5

    def start_from(self, allocation: Allocation) -> None:
        m, shape = self.m, self.m.place.shape
        m.place[:] = self._packer.place_of[allocation.user].reshape(shape)
        m.place[m.weight[m.place] == 0] = -1
        share = allocation.power_w.reshape(shape) / np.maximum(m.max_power_w[m.place], 1e-300)
        beam = m.user_antennas**-0.5 if allocation.beam is None else allocation.beam
        m.beam[:] = np.sqrt(share * (m.place >= 0))[..., None] * beam

    def allocation(self) -> Allocation:
        m = self.m
        user, power_w, beam = np.empty_like(m.place), np.empty(m.place.shape), m.beam.copy()
        read_out.run(m, user, power_w, beam)
        if m.antennas * m.user_antennas == 1:
            return Allocation(user[:, 0], power_w[:, 0])
        return Allocation(user, power_w, beam if m.user_antennas > 1 else None)

    def _kept(self) -> Iterate:
        return self.m.place.copy(), self.m.beam.copy()

    def _restore(self, kept: Iterate) -> None:
        self.m.place[:], self.m.beam[:] = kept

    def _measure(self) -> float:
        return receivers.measure.run(self.m, self._scratch)

    def value(self) -> float:
        """The objective of the search, in units of the largest weight."""
        self._measure()
        return search.delivered.run(self.m, self._trial, self._min_sinr)

    def _repeat(self, step: Callable[[], object], stop: Stopping, keep_best: bool = False) -> float:
        previous, best, kept = -math.inf, -math.inf, None
        for iteration in range(stop.max_iterations + 1):
            value = self._measure()
            if keep_best and value > best:
                best, kept = value, self._kept()
            if (
                settled(stop, iteration, value, previous, self._packer.mean_weight)
                or iteration == stop.max_iterations
            ):
                break
            previous = value
            step()
        if kept:
            self._restore(kept)
            np.maximum.accumulate(stop.history, out=stop.history)
        return max(value, best)

    def fractional(self, stop: Stopping, surrogate: bool = True) -> float:
        """SEFP or FP. New MRC filters can lower the objective, so there the best iterate counts."""

        def climb(stop: Stopping) -> float:
            parts = self.m, self._bids, self._matching, self._scratch
            return beams.climb.run(*parts, surrogate, stop, self._packer.mean_weight)

        return self._repeat(lambda: climb(_ONE_STEP), stop, True) if self.m.mrc else climb(stop)

    def search(self, rounds: int, ladder: Floats = LADDER, polish: bool = False) -> float:
        """Sweeps of moves, each followed by a few SEFP iterations if asked. The best counts."""
        self._packer.aim(self._slot)
        best, kept = self.value(), self._kept()
        for _ in range(rounds):
            if not search.sweep.run(self.m, self._trial, self._min_sinr, ladder):
                break
            if polish:
                self.fractional(_POLISH)
            if (value := self.value()) > best:
                best, kept = value, self._kept()
        self._restore(kept)
        return best

    def improve(self, rounds: int, stop: Stopping) -> None:
        """`search` with polish, and then SEFP to its end. It never loses."""
        best, kept = self.search(rounds, polish=True), self._kept()
        if self.fractional(stop) < best:
            self._restore(kept)

    def wmmse(self, stop: Stopping) -> Allocation:
        """With a stream for every user. A cell's users with the most power then transmit."""
        m = self.m

        def step() -> None:
            weak = np.linalg.norm(m.beam, axis=2) ** 2 < CUTOFF
            beams.wmmse_step.run(m, self._bids)
            m.beam[weak] = 0

        self.start()
        self._repeat(step, stop)
        rate = (m.chosen_weight * np.log1p(m.wanted / m.rest))[self._lanes]
        everyone = self.allocation()
        share = np.round(np.linalg.norm(m.beam, axis=2), 9) * (everyone.user >= 0)
        best = np.arange(m.cells)[:, None], np.lexsort((-rate, -share))[:, : m.antennas]
        return Allocation(
            everyone.user[best],
            everyone.power_w[best],
            None if everyone.beam is None else everyone.beam[best],
        )

    def fixed_interference(self, stop: Stopping) -> None:
        m = self.m
        remembered = blocks(len(m.direction), m.user_antennas)
        remembered[..., :WIDTH] = m.user_antennas**-0.5

        def step() -> None:
            beams.wmmse_step.run(m, self._bids)
            (tile, lane), beam = np.divmod(m.place[m.place >= 0], WIDTH), m.beam[m.place >= 0]
            remembered[tile, :, lane], remembered[tile, :, lane + WIDTH] = beam.real, beam.imag
            self._measure()
            search.reschedule.run(m, self._trial, self._matching, remembered, self._scratch)

        self.start()
        self._repeat(step, stop)


class Solvers(dict[int, Solver]):
    """One for each subband, so that each keeps its packed channel."""

    def __init__(self, hops: int | None = None, every_user: bool = False) -> None:
        super().__init__()
        self.options = hops, every_user

    def __missing__(self, subband: int) -> Solver:
        return self.setdefault(subband, Solver(*self.options))

    def __reduce__(self) -> tuple[type, tuple[int | None, bool]]:
        return Solvers, self.options

    def load(self, slot: Slot, weight: Floats | None = None) -> Solver:
        return self[slot.subband].load(slot, weight)
