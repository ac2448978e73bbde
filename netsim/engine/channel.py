"""A drop's gains from slot to slot: the true ones, and what the scheduler knows of them."""

import itertools
import math
from collections import deque
from typing import Any

import numpy as np

from ..arrays import Array, Gains, frozen
from ..contract.models import FadingLinks
from ..contract.network_state import NetworkState
from ..contract.standalone import mean_square
from ..plugins.guard import GuardedModel
from ..radio.fading import BlockFading, DopplerFading, IidFading, fade
from ..scenario.schema import Scenario
from ..units import LIGHT_M_PER_S, kmh_to_m_per_s
from .drop import Drop
from .gains import Subbands


def _doppler_hz(scenario: Scenario) -> float:
    stated_kmh = scenario.channel.speed_kmh
    speed_kmh = scenario.mobility.speed_kmh if stated_kmh is None else stated_kmh
    return kmh_to_m_per_s(speed_kmh) * scenario.radio.carrier_ghz * 1e9 / LIGHT_M_PER_S


class OwnFading:
    """A user's model, with its answers checked."""

    def __init__(self, own: GuardedModel, drop: Drop) -> None:
        self._own, self._drop, self._rng = own, drop, drop.streams.generator("fading")

    def at(self, slot: int, mean_gain: Gains) -> Array:
        scenario, shape = self._drop.deployment.scenario, self._drop.maker.shape
        links = FadingLinks(
            shape,
            slot,
            slot * scenario.slot_ms / 1e3,
            mean_gain,
            scenario.radio.carrier_ghz,
            scenario.radio.bandwidth_mhz / scenario.radio.subbands,
            _doppler_hz(scenario),
            self._rng,
        )
        found = self._own.call(slot, "amplitudes", links)
        found = self._own.numbers(slot, "amplitudes", found, shape, 0, 1e6, complex)
        if slot == 0 and found.size > 200 and not 0.6 < np.mean(np.abs(found) ** 2) < 1.6:
            self._own.warn("its mean square is far from 1. Give amplitudes, not powers.")
        return found


def _fast_fading(drop: Drop) -> BlockFading | OwnFading | None:
    scenario, maker = drop.deployment.scenario, drop.maker
    if own := drop.own_model("channel.fading"):
        return OwnFading(own, drop)
    if scenario.channel.fading == "iid":
        return IidFading(maker.shape, drop.streams.generator("fading"), maker.as_amplitudes)
    if scenario.channel.fading == "doppler":
        cycles_per_slot = _doppler_hz(scenario) * scenario.slot_ms / 1e3
        return DopplerFading(
            maker.shape, drop.streams.generator("fading"), cycles_per_slot, maker.as_amplitudes
        )
    return None


class StillChannel:
    """By subband: the `true` channel, the `known` one, and the power `gain` of the known one.

    A channel is complex with several antennas, and else power gains too.
    """

    def __init__(self, still: Subbands) -> None:
        self.gain, self.known = still
        self.true = self.known
        self._history: deque[Subbands] = deque()

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Copies of arrays come back writable."""
        vars(self).update(state)
        for array in itertools.chain(self.gain, self.known, *itertools.chain(*self._history)):
            frozen(array)

    def advance(self, slot: int, network: NetworkState) -> None:
        """Called for every slot in turn."""


class VaryingChannel(StillChannel):
    def __init__(self, drop: Drop, fading: BlockFading | OwnFading | None) -> None:
        super().__init__(drop.still)
        config = drop.deployment.scenario.channel
        self._drop, self._fading, self._now = drop, fading, drop.still
        self._every_slot = fading is not None or drop.maker.changes_by_itself
        self._mean_gain, self._angles = drop.mean_gain, drop.maker.angles(drop.xy)
        self._history = deque(maxlen=config.csi_delay_slots + 1)
        self._error_nepers = config.csi_error_db * math.log(10) / 10
        self._errors = drop.streams.generator("estimation") if config.csi_error_db else None

    def advance(self, slot: int, network: NetworkState) -> None:
        maker, moved = self._drop.maker, network.mean_gain is not self._mean_gain
        if moved:
            self._mean_gain, self._angles = network.mean_gain, maker.angles(network.user_xy_m)
        if moved or self._every_slot:
            fading = self._fading.at(slot, self._mean_gain) if self._fading else maker.static_fading
            self._now = maker.subbands(slot, self._mean_gain, self._angles, fading)
        # Until the delay has passed, the scheduler sees the first slot's gains.
        self._history.append(self._now)
        self.true, (self.gain, self.known) = self._now[1], self._history[0]
        if self._errors:
            self._misjudge(self._errors)

    def _misjudge(self, rng: np.random.Generator) -> None:
        """A log-normal error in each power, and with antennas one as large in each phase."""
        if self.known[0].ndim == 2:
            errors = np.exp(
                self._error_nepers * rng.standard_normal((len(self.known), *self.known[0].T.shape))
            )
            self.gain = self.known = [
                frozen(g.T * error).T for g, error in zip(self.known, errors, strict=True)
            ]
            return
        *shape, antennas = self._drop.maker.shape
        errors = np.exp(
            self._error_nepers / 2 * rng.standard_normal((*shape, 2 * antennas)).view(complex)
        )
        self.known = list(frozen(errors * self.known))
        self.gain = list(map(mean_square, self.known))


class FadingChannel(StillChannel):
    """`VaryingChannel` for one subband and antenna whose fading is known at once, in less time."""

    def __init__(self, drop: Drop, fading: BlockFading) -> None:
        super().__init__(drop.still)
        self._fading, self._shape = fading, drop.mean_gain.T.shape

    def advance(self, slot: int, network: NetworkState) -> None:
        fade.run(network.mean_gain, self._fading.flat(slot), gain := np.empty(self._shape).T)
        self.true = self.known = self.gain = [frozen(gain)]


def make_channel(drop: Drop) -> StillChannel:
    scenario, fading = drop.deployment.scenario, _fast_fading(drop)
    is_known = not (scenario.channel.csi_error_db or scenario.channel.csi_delay_slots)
    if isinstance(fading, BlockFading) and drop.maker.is_plain and is_known:
        return FadingChannel(drop, fading)
    if (
        fading
        or drop.maker.changes_by_itself
        or scenario.channel.csi_error_db
        or scenario.mobility.kind != "none"
    ):
        return VaryingChannel(drop, fading)
    return StillChannel(drop.still)
