"""A drop's gains from slot to slot: the true ones, and what the scheduler knows of them."""

import math
from collections import deque
from typing import Any

import numpy as np

from ..arrays import Array, Gains, frozen
from ..contract.models import FadingLinks
from ..plugins.guard import GuardedModel
from ..radio.fading import BlockFading, DopplerFading, IidFading
from ..scenario.schema import Scenario
from ..units import LIGHT_M_PER_S, kmh_to_m_per_s
from .drop import Drop


def _doppler_hz(scenario: Scenario) -> float:
    stated_kmh = scenario.channel.speed_kmh
    speed_kmh = scenario.mobility.speed_kmh if stated_kmh is None else stated_kmh
    return kmh_to_m_per_s(speed_kmh) * scenario.radio.carrier_ghz * 1e9 / LIGHT_M_PER_S


class OwnFading:
    """A user's model, with its answers checked."""

    def __init__(self, own: GuardedModel, drop: Drop) -> None:
        self._own, self._drop, self._rng = own, drop, drop.streams.generator("fading")

    def next(self, slot: int, mean_gain: Gains) -> Array:
        scenario, (subbands, users, cells) = self._drop.deployment.scenario, self._drop.shape
        links = FadingLinks(
            (subbands, cells, users, 1, 1),
            slot,
            slot * scenario.slot_ms / 1e3,
            mean_gain,
            scenario.radio.carrier_ghz,
            scenario.radio.bandwidth_mhz / subbands,
            _doppler_hz(scenario),
            self._rng,
        )
        found = self._own.call(slot, "amplitudes", links)
        found = self._own.numbers(slot, "amplitudes", found, links.shape, 0, 1e6, complex)
        if slot == 0 and found.size > 200 and not 0.6 < np.mean(np.abs(found) ** 2) < 1.6:
            self._own.warn("its mean square is far from 1. Give amplitudes, not powers.")
        return np.ascontiguousarray(np.abs(found[..., 0, 0].swapaxes(1, 2)) ** 2)


def _fast_fading(drop: Drop) -> BlockFading | OwnFading | None:
    scenario = drop.deployment.scenario
    if own := drop.own_model("channel.fading"):
        return OwnFading(own, drop)
    if scenario.channel.fading == "iid":
        return IidFading(drop.shape, drop.streams.generator("fading"))
    if scenario.channel.fading == "doppler":
        cycles_per_slot = _doppler_hz(scenario) * scenario.slot_ms / 1e3
        return DopplerFading(drop.shape, drop.streams.generator("fading"), cycles_per_slot)
    return None


class StillChannel:
    """`true` and `known` hold a `[cell, user]` array for each subband."""

    def __init__(self, gains: list[Gains]) -> None:
        self.true = self.known = gains
        self._history: deque[list[Gains]] = deque()

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Copies of arrays come back writable."""
        vars(self).update(state)
        for gains in self.true, self.known, *self._history:
            for gain in gains:
                frozen(gain)

    def advance(self, slot: int, mean_gain: Gains) -> None:
        """Called for every slot in turn."""


class VaryingChannel(StillChannel):
    def __init__(
        self, drop: Drop, fading: BlockFading | OwnFading | None, every_slot: bool
    ) -> None:
        super().__init__([] if every_slot else drop.gains)
        config = drop.deployment.scenario.channel
        self._drop, self._mean_gain = drop, drop.mean_gain
        self._fading, self._every_slot = fading, every_slot
        self._history = deque(maxlen=config.csi_delay_slots + 1)
        self._error_nepers = config.csi_error_db * math.log(10) / 10
        self._errors = drop.streams.generator("estimation") if config.csi_error_db else None

    def advance(self, slot: int, mean_gain: Gains) -> None:
        if self._every_slot or mean_gain is not self._mean_gain:
            fading = (
                self._fading.next(slot, mean_gain) if self._fading else self._drop.static_fading
            )
            self.true, self._mean_gain = self._drop.faded(slot, mean_gain, fading), mean_gain
        # Until the delay has passed, the scheduler sees the first slot's gains.
        self._history.append(self.true)
        self.known = self._history[0]
        if self._errors:
            errors = np.exp(self._error_nepers * self._errors.standard_normal(self._drop.shape))
            self.known = [
                frozen(gain.T * error).T for gain, error in zip(self.known, errors, strict=True)
            ]


def make_channel(drop: Drop) -> StillChannel:
    scenario, fading = drop.deployment.scenario, _fast_fading(drop)
    every_slot = fading is not None or (drop.measured is not None and len(drop.measured) > 1)
    if every_slot or scenario.channel.csi_error_db or scenario.mobility.kind != "none":
        return VaryingChannel(drop, fading, every_slot)
    return StillChannel(drop.gains)
