"""The algorithms on one subband, as loops over the kernels of this package."""

import math
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from netsim import Allocation, Slot
from netsim.arrays import Array, Floats
from netsim.compiled.lanes import WIDTH

from ..memo import Memo
from ..stopping import Stopping, is_finished
from ..vector.wmmse import CUTOFF
from . import beams, receivers, search
from .algebra import blocks
from .layout import (
    Hearing,
    aim_users,
    choose_best_alone,
    find_hearing,
    lay_out,
    pack_channel,
    read_out,
    stream_index,
    take_weights,
)
from .matching import new_matching

# Shares of a user's top power that the search tries.
LADDER = np.array([1, 0.4, 0.15, 0.05, 0.012, 0.002])
_POLISH, _ONE_STEP = (Stopping(n, -1.0, np.empty(0)) for n in (4, 1))


class Iterate(NamedTuple):
    """A copy of the streams' users and beams, to go back to."""

    place: Array
    beam: Array


class Solver:
    """Works on one iterate in one network: `load` a slot, improve it, and read its `allocation`."""

    def __init__(self, slot: Slot, hearing: Hearing, every_user: bool) -> None:
        tiles, self._place_of = lay_out(slot, hearing, every_user)
        members = int(np.diff(tiles.first).max())
        self._tiles, self._scratch = tiles, blocks(1, tiles.antennas)
        self._bids, self._trial = beams.new_bids(tiles, members), search.new_trial(tiles, members)
        self._matching = new_matching(tiles.streams, members)
        self._stream_index = stream_index(tiles, *np.indices(tiles.place.shape))
        self._cell_of = np.repeat(np.arange(tiles.cells), np.diff(tiles.first))
        self._packed: Memo[None] = Memo()
        self._aimed: Memo[None] = Memo()

    def _pack_channel(self, slot: Slot) -> None:
        pack_channel.run(self._tiles, slot.channel, slot.noise_w)

    def load(self, slot: Slot, weight: Floats | None = None) -> "Solver":
        """Take a slot of this network, with all streams off."""
        self._slot, self._min_sinr = slot, 0.0
        self._packed.get(slot.gain, self._pack_channel, slot)
        self._mean_weight = take_weights.run(self._tiles, slot.weight if weight is None else weight)
        self._tiles.place.fill(-1)
        return self

    def limit(self, share: Floats) -> None:
        """Hold each user to a share of its power."""
        self._tiles.limit[:] = share[self._tiles.user]

    def assume_noise(self, noise_w: Floats) -> None:
        """`[cell]`, in place of the slot's: with the interference of cells that are left out."""
        self._tiles.noise[: self._tiles.cells] = noise_w / self._slot.noise_w

    def set_goals(self, nats: Floats, gap: Floats) -> None:
        """Count each user's rate as ln(1 + SINR / gap), up to `nats`, and only if it is sent."""
        self._min_sinr = self._slot.link.min_sinr
        search.set_goals.run(self._tiles, nats, gap)

    def start(self) -> None:
        """The best users by weight x ln(1 + mean SNR), at full power on even beams."""
        choose_best_alone.run(self._tiles)
        self._tiles.beam[:] = self._tiles.user_antennas**-0.5

    def start_from(self, allocation: Allocation) -> None:
        tiles, shape = self._tiles, self._tiles.place.shape
        tiles.place[:] = self._place_of[allocation.user].reshape(shape)
        tiles.place[tiles.weight[tiles.place] == 0] = -1
        share = allocation.power_w.reshape(shape) / np.maximum(
            tiles.max_power_w[tiles.place], 1e-300
        )
        beam = tiles.user_antennas**-0.5 if allocation.beam is None else allocation.beam
        tiles.beam[:] = np.sqrt(share * (tiles.place >= 0))[..., None] * beam

    def allocation(self) -> Allocation:
        tiles = self._tiles
        user, power_w, beam = (
            np.empty_like(tiles.place),
            np.empty(tiles.place.shape),
            tiles.beam.copy(),
        )
        read_out.run(tiles, user, power_w, beam)
        if tiles.antennas * tiles.user_antennas == 1:
            return Allocation(user[:, 0], power_w[:, 0])
        return Allocation(user, power_w, beam if tiles.user_antennas > 1 else None)

    def _kept(self) -> Iterate:
        return Iterate(self._tiles.place.copy(), self._tiles.beam.copy())

    def _restore(self, kept: Iterate) -> None:
        self._tiles.place[:], self._tiles.beam[:] = kept

    def _measure(self) -> float:
        return receivers.measure.run(self._tiles, self._scratch)

    def value(self) -> float:
        """The objective of the search, in units of the largest weight."""
        self._measure()
        return search.delivered.run(self._tiles, self._trial, self._min_sinr)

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

    def fractional(self, stop: Stopping, is_sefp: bool = True) -> float:
        """SEFP or FP. New MRC filters can lower the objective, so there the best iterate counts."""

        def climb(stop: Stopping) -> float:
            parts = self._tiles, self._bids, self._matching, self._scratch
            return beams.climb.run(*parts, is_sefp, stop, self._mean_weight)

        return (
            self._repeat(lambda: climb(_ONE_STEP), stop, True) if self._tiles.mrc else climb(stop)
        )

    def search(self, rounds: int, ladder: Floats = LADDER, polish: bool = False) -> float:
        """Sweeps of moves, each followed by a few SEFP iterations if asked. The best counts."""
        self._aimed.get(self._slot.gain, partial(aim_users, self._tiles), self._slot)
        best, kept = self.value(), self._kept()
        for _ in range(rounds):
            if not search.sweep.run(self._tiles, self._trial, self._min_sinr, ladder):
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
        tiles = self._tiles

        def step() -> None:
            weak = np.linalg.norm(tiles.beam, axis=2) ** 2 < CUTOFF
            beams.wmmse_step.run(tiles, self._bids)
            tiles.beam[weak] = 0

        self.start()
        self._repeat(step, stop)
        rate = (tiles.chosen_weight * np.log1p(tiles.wanted / tiles.interference))[
            self._stream_index
        ]
        everyone = self.allocation()
        share = np.round(np.linalg.norm(tiles.beam, axis=2), 9) * (everyone.user >= 0)
        best = np.arange(tiles.cells)[:, None], np.lexsort((-rate, -share))[:, : tiles.antennas]
        return Allocation(
            everyone.user[best],
            everyone.power_w[best],
            None if everyone.beam is None else everyone.beam[best],
        )

    def fixed_interference(self, stop: Stopping) -> None:
        tiles = self._tiles
        remembered = blocks(len(tiles.direction), tiles.user_antennas)
        remembered[..., :WIDTH] = tiles.user_antennas**-0.5

        def step() -> None:
            beams.wmmse_step.run(tiles, self._bids)
            (tile, lane), beam = (
                np.divmod(tiles.place[tiles.place >= 0], WIDTH),
                tiles.beam[tiles.place >= 0],
            )
            remembered[tile, :, lane], remembered[tile, :, lane + WIDTH] = beam.real, beam.imag
            self._measure()
            search.reschedule.run(tiles, self._trial, self._matching, remembered, self._scratch)

        self.start()
        self._repeat(step, stop)


class Solvers:
    """A solver for each subband, so that each keeps its packed channel.

    With `every_user`, a cell has a stream for each of its users, not one for each antenna.
    """

    def __init__(self, hops: int | None = None, every_user: bool = False) -> None:
        self._hops, self._every_user = hops, every_user
        self._hearing: Memo[Hearing] = Memo()
        self._by_subband: defaultdict[int, Memo[Solver]] = defaultdict(Memo)
        self._in_band: defaultdict[int, Memo[Solver]] = defaultdict(Memo)

    def _new_solver(self, slot: Slot) -> Solver:
        hearing = self._hearing.get(slot.graph, partial(find_hearing, hops=self._hops), slot)
        return Solver(slot, hearing, self._every_user)

    def load(self, slot: Slot, weight: Floats | None = None) -> Solver:
        solver = self._by_subband[slot.subband].get(slot.epoch, self._new_solver, slot)
        return solver.load(slot, weight)

    def load_in_band(self, number: int, slot: Slot, limit: Floats, start: Allocation) -> Solver:
        """For one subband under a budget, of which each user has the share `limit` left."""
        solver = self._in_band[number].get(slot.epoch, self._new_solver, slot).load(slot)
        solver.limit(limit)
        solver.start_from(start)
        return solver
