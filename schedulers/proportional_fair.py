"""Uncoordinated scheduling with open-loop power control: what deployed networks do."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from netsim import Allocation, Outcome, Scheduler, Slot
from netsim.arrays import Floats
from netsim.contract.transmissions import interference_w
from netsim.units import dbm_to_w

from ._iterative import has_budget
from .mimo.solver import Solvers
from .needs import Holdings
from .vector.order import mildest_first
from .vector.uncoordinated import average_in, choose_alone

RESOURCE_BLOCK_MHZ = 0.18
_OFFERED_POWER_ONLY = np.ones(1)
# The weight of a user who seems to have enough is cut to this share. It still takes a subband that
# no one else wants, in case the interference turns out higher than measured.
_SPARE = 1e-9


class ProportionalFair(Scheduler):
    """Per-cell proportional fairness with 3GPP open-loop fractional power control.

    A user's power is min(Pmax, P0 + 10 log10(M) + alpha x path loss) dBm over M resource blocks
    of 180 kHz (TS 38.213, section 7.1.1, without its closed-loop terms). Each cell picks the
    best weight x rate against the interference that it has measured on the true channel. With
    several antennas it adds users for as long as its own weighted MMSE rates gain.

    Args:
        p0_dbm: the target received power in a resource block, at alpha = 1.
        alpha: the share of the path loss that is made up for.
        window_slots: of each cell's exponential average of interference.
    """

    _band_needs_budget = _observes_anyway = True

    def __init__(
        self,
        p0_dbm: Annotated[float, Field(ge=-202, le=24)] = -80.0,
        alpha: Annotated[float, Field(ge=0, le=1)] = 0.8,
        window_slots: Annotated[float, Field(ge=1)] = 100.0,
    ) -> None:
        self._p0_w, self._alpha, self._step = dbm_to_w(p0_dbm), alpha, 1 / window_slots
        self._solvers = Solvers(hops=0)
        self._network: object = None
        # By subband: each cell's average interference plus noise, and the last slot within it.
        self._rest_w: dict[int, Floats] = {}
        self._measured: dict[int, int] = {}

    def _take_in(self, slot: Slot, index: int, measured_w: Floats) -> None:
        self._measured[slot.subband] = index
        average_in.run(self._rest_w[slot.subband], measured_w, slot.noise_w, self._step)

    def observe(self, outcome: Outcome) -> None:
        slot = outcome.slot
        if len(measured_w := outcome.interference_w) != slot.cells:  # an outcome made by hand
            measured_w = (slot.gain[:, outcome.user] * (1 - np.eye(slot.cells))) @ outcome.power_w
        self._take_in(slot, slot.index, np.ascontiguousarray(measured_w, float))

    def _prepare(self, slot: Slot) -> Floats:
        """Catch up with the network, and return each cell's interference plus noise."""
        if slot._network is not self._network:
            own = np.maximum(slot.mean_gain[slot.serving_cell, np.arange(slot.users)], 1e-100)
            self._open_loop_w = (
                self._p0_w * (slot.bandwidth_mhz / RESOURCE_BLOCK_MHZ) * own**-self._alpha
            )
            self._offered_w = np.minimum(slot.max_power_w, self._open_loop_w)
            self._network, self._order = slot._network, mildest_first(slot)
        subband, before = slot._subband, slot._index - 1
        if len(self._rest_w.get(subband, ())) != len(slot._gain):
            self._rest_w[subband] = np.full(slot.cells, slot.noise_w)
        # A slot carries the last measurement, so a caller need not pass outcomes on.
        if slot._heard and self._measured.get(subband) != before:
            self._take_in(slot, before, interference_w(slot._heard))
        return self._rest_w[subband]

    def _choose(self, slot: Slot, offered_w: Floats, rest_w: Floats) -> Allocation:
        if slot._channel.ndim == 4:
            solver = self._solvers.load(slot)
            solver.limit(offered_w / np.maximum(slot.max_power_w, 1e-300))
            solver.assume_noise(rest_w)
            solver.search(1, _OFFERED_POWER_ONLY)
            return solver.allocation()
        cells, serving_cell = len(rest_w), slot._network.serving_cell
        best, user, power_w = np.empty(cells), np.empty(cells, np.int64), np.empty(cells)
        choose_alone.run(
            self._order,
            serving_cell,
            slot._gain,
            slot._state,
            offered_w,
            rest_w,
            best,
            user,
            power_w,
        )
        return Allocation(user, power_w)

    def schedule(self, slot: Slot) -> Allocation:
        rest_w = self._prepare(slot)
        return self._choose(slot, self._offered_w, rest_w)

    def schedule_band(self, slots: Sequence[Slot]) -> Sequence[Allocation]:
        """Under a total budget, each subband in turn goes to the best gain in weight x rate.

        A user at its limit pays for one more subband with less power on those that it has.
        """
        if not has_budget(slots):
            return super().schedule_band(slots)
        self._prepare(slots[0])
        holdings, chosen = Holdings(slots[0], self._open_loop_w), []
        for slot in slots:
            rest_w, held, mean = self._prepare(slot), holdings.subbands, holdings.mean_sinr_per_w
            here = slot.gain[slot.serving_cell, np.arange(slot.users)] / rest_w[slot.serving_cell]
            offered_w = holdings.power_w(held + 1)
            loss = held * np.log1p(mean * holdings.power_w(held)) - held * np.log1p(
                mean * offered_w
            )
            net_share = np.maximum(1 - loss / (np.log1p(here * offered_w) + 1e-300), 0)
            wish = net_share * holdings.can_grow * np.where(holdings.are_enough, _SPARE, 1)
            chosen.append(self._choose(slot.replace(weight=slot.weight * wish), offered_w, rest_w))
            holdings.add(chosen[-1], here)
        return holdings.final(chosen)
