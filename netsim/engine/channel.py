"""A drop's gains from slot to slot: the true ones, and what the scheduler knows of them."""

import math
from collections import deque

import numpy as np

from ..arrays import Gains, frozen
from ..radio.fading import DopplerFading, Fading, IidFading
from ..units import LIGHT_M_PER_S, kmh_to_m_per_s
from .drop import Drop


def _fast_fading(drop: Drop) -> Fading | None:
    scenario = drop.setting.scenario
    config = scenario.channel
    if config.fading == "iid":
        return IidFading(drop.shape, drop.streams.generator("fading"))
    if config.fading == "doppler":
        speed_kmh = scenario.mobility.speed_kmh if config.speed_kmh is None else config.speed_kmh
        doppler_hz = kmh_to_m_per_s(speed_kmh) * scenario.radio.carrier_ghz * 1e9 / LIGHT_M_PER_S
        return DopplerFading(
            drop.shape, drop.streams.generator("fading"), doppler_hz * scenario.slot_ms / 1e3
        )
    return None


class Channel:
    """`true` and `known` hold a `[cell, user]` array for each subband."""

    def __init__(self, drop: Drop) -> None:
        config, measured = drop.setting.scenario.channel, drop.setting.network.measured
        self.drop, self.mean_gain = drop, drop.mean_gain
        self._fading = _fast_fading(drop)
        self._every_slot = self._fading is not None or (measured is not None and len(measured) > 1)
        self.true = self.known = [] if self._every_slot else drop.gains
        self._stale = False
        self._history: deque[list[Gains]] = deque(maxlen=config.csi_delay_slots + 1)
        self._error_nepers = config.csi_error_db * math.log(10) / 10
        self._errors = drop.streams.generator("estimation") if config.csi_error_db else None
        self.varies = self._every_slot or bool(self._errors) or drop.surroundings is not None

    def move(self, mean_gain: Gains) -> None:
        self.mean_gain, self._stale = mean_gain, True

    def advance(self, slot: int) -> None:
        """Call for every slot in turn, if the channel `varies`."""
        if self._every_slot or self._stale:
            fading = self._fading.next() if self._fading else self.drop.static_fading
            self.true, self._stale = self.drop.faded(slot, self.mean_gain, fading), False
        # Until the delay has passed, the scheduler sees the first slot's gains.
        self._history.append(self.true)
        self.known = self._history[0]
        if self._errors:
            errors = np.exp(self._error_nepers * self._errors.standard_normal(self.drop.shape))
            self.known = [
                frozen(gain.T * error).T for gain, error in zip(self.known, errors, strict=True)
            ]
