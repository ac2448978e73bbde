"""A drop's true channel from slot to slot."""

import numpy as np

from ..arrays import Array, Gains
from ..contract.models import FadingLinks
from ..contract.network_state import NetworkState
from ..contract.reports import ChannelState
from ..deployment.drop import Drop
from ..plugins.guard import GuardedModel
from ..radio.fading import BlockFading, DopplerFading, IidFading, fade
from ..scenario.schema import Scenario
from ..units import LIGHT_M_PER_S, kmh_to_m_per_s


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


class StaticChannel:
    """A channel that never changes. The classes below override `advance`."""

    def __init__(self, drop: Drop) -> None:
        self.by_subband: list[ChannelState] = drop.static_channel
        """The true channel of the present slot."""

    def advance(self, slot: int, network: NetworkState) -> None:
        """Bring `by_subband` to this slot. This or `skip` is called for every slot in turn."""

    def skip(self, slot: int, network: NetworkState) -> None:
        """No one will look at this slot's channel."""


class VaryingChannel(StaticChannel):
    """It follows fading, movement and the slots of a measured matrix."""

    def __init__(self, drop: Drop, fading: BlockFading | OwnFading | None) -> None:
        super().__init__(drop)
        self._drop, self._fading = drop, fading
        self._changes_every_slot = fading is not None or drop.maker.changes_by_itself
        self._mean_gain, self._angles = drop.mean_gain, drop.maker.angles(drop.xy)

    def advance(self, slot: int, network: NetworkState) -> None:
        maker, moved = self._drop.maker, network.mean_gain is not self._mean_gain
        if moved:
            self._mean_gain, self._angles = network.mean_gain, maker.angles(network.user_xy_m)
        if moved or self._changes_every_slot:
            fading = self._fading.at(slot, self._mean_gain) if self._fading else maker.static_fading
            self.by_subband = maker.subbands(slot, self._mean_gain, self._angles, fading)

    def skip(self, slot: int, network: NetworkState) -> None:
        if isinstance(self._fading, OwnFading):  # A user's model may count on every slot.
            self._fading.at(slot, network.mean_gain)


class FadingChannel(StaticChannel):
    """`VaryingChannel` for built-in fading on one subband and antenna, in less time."""

    def __init__(self, drop: Drop, fading: BlockFading) -> None:
        super().__init__(drop)
        self._fading, self._shape = fading, drop.mean_gain.T.shape

    def advance(self, slot: int, network: NetworkState) -> None:
        gain = np.empty(self._shape).T
        fade.run(network.mean_gain, self._fading.flat(slot), gain)
        self.by_subband = [ChannelState(gain)]


def make_channel(drop: Drop) -> StaticChannel:
    fading = _fast_fading(drop)
    if isinstance(fading, BlockFading) and drop.maker.fades_mean_gain:
        return FadingChannel(drop, fading)
    users_move = drop.deployment.scenario.mobility.kind != "none"
    if fading or users_move or drop.maker.changes_by_itself:
        return VaryingChannel(drop, fading)
    return StaticChannel(drop)
