"""Uncoordinated scheduling with open-loop power control: what deployed networks do."""

from typing import Annotated

import numpy as np
from pydantic import Field

from netsim import Allocation, Outcome, Scheduler, Slot
from netsim.arrays import Floats, Floats2
from netsim.contract.outcome import outcome_of
from netsim.units import dbm_to_w

from .vector.order import Ranking

RESOURCE_BLOCK_MHZ = 0.18


class ProportionalFair(Scheduler):
    """Per-cell proportional fairness with 3GPP open-loop fractional power control.

    A user's power is min(Pmax, P0 + 10 log10(M) + alpha x path loss) dBm over M resource blocks
    of 180 kHz (TS 38.213, section 7.1.1, without its closed-loop terms). Each cell picks the
    best weight x rate against the interference that it has measured.

    Args:
        p0_dbm: the target received power in a resource block, at alpha = 1.
        alpha: the share of the path loss that is made up for.
        window_slots: of each cell's exponential average of interference.
    """

    def __init__(
        self,
        p0_dbm: Annotated[float, Field(ge=-202, le=24)] = -80.0,
        alpha: Annotated[float, Field(ge=0, le=1)] = 0.8,
        window_slots: Annotated[float, Field(ge=1)] = 100.0,
    ) -> None:
        self._p0_w, self._alpha, self._step = dbm_to_w(p0_dbm), alpha, 1 / window_slots
        self._ranking = Ranking()
        self._unobserved: dict[int, Slot] = {}
        # [subband, cell]: interference plus noise, over noise
        self._rest: Floats2 = np.empty((0, 0))

    def _open_loop_power_w(self, slot: Slot) -> Floats:
        own = np.maximum(slot.mean_gain[slot.serving_cell, np.arange(slot.users)], 1e-100)
        blocks = slot.bandwidth_mhz / RESOURCE_BLOCK_MHZ
        return np.minimum(slot.max_power_w, self._p0_w * blocks * own**-self._alpha)

    def schedule(self, slot: Slot) -> Allocation:
        if self._rest.shape != (slot.subbands, slot.cells):
            self._rest = np.ones((slot.subbands, slot.cells))
        # A loop that does not call `observe` gets the same results.
        before = self._unobserved.get(slot.subband)
        if before is not None and slot._heard and slot.index == before.index + 1:
            self.observe(outcome_of(before, slot._heard))
        self._unobserved[slot.subband] = slot
        power_w, cell = self._open_loop_power_w(slot), slot.serving_cell
        snr = slot.gain[cell, np.arange(slot.users)] * power_w / slot.noise_w
        user = self._ranking.best_user(
            slot, slot.weight * np.log1p(snr / self._rest[slot.subband, cell])
        )
        return Allocation(user, power_w[user] * (user >= 0))

    def observe(self, outcome: Outcome) -> None:
        slot = outcome.slot
        self._unobserved.pop(slot.subband, None)
        received_w = slot.gain[:, outcome.user] * outcome.power_w
        np.fill_diagonal(received_w, 0)
        rest = self._rest[slot.subband]
        rest += self._step * (1 + received_w.sum(axis=1) / slot.noise_w - rest)
