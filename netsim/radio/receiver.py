"""From what is sent to its SINR and its Shannon rate."""

import math

import numpy as np

from ..arrays import Array, Floats, Gains, Ints
from ..compiled import inline, kernel
from ..contract.allocation import Aim
from ..contract.combining import arriving, stream_sinr
from ..contract.network_state import NetworkState
from ..contract.transmissions import Transmissions, fill_sinr


@inline
def fill_rates(sent: Transmissions, bandwidth_mhz: float, slot_ms: float) -> None:
    for n in range(len(sent)):
        sent[n].rate_mbps = math.log1p(sent[n].sinr) * (bandwidth_mhz / math.log(2))
        sent[n].served_bits = sent[n].rate_mbps * (slot_ms * 1e3)


@kernel
def _receive(
    sent: Transmissions,
    gain: Gains,
    noise_w: float,
    bandwidth_mhz: float,
    slot_ms: float,
    scratch: Floats,
) -> None:
    fill_sinr(gain, noise_w, sent, scratch)
    fill_rates(sent, bandwidth_mhz, slot_ms)


@kernel
def _rates(sent: Transmissions, bandwidth_mhz: float, slot_ms: float) -> None:
    fill_rates(sent, bandwidth_mhz, slot_ms)


class Receiver:
    """One antenna, which treats all other cells' users as noise."""

    def __init__(self, network: NetworkState) -> None:
        self.noise_w, self._bandwidth_mhz = network.noise_w, network.bandwidth_mhz
        self._slot_ms, self.scratch = network.slot_ms, np.empty(len(network.mean_gain))
        self._no_gain = np.ones(len(network.serving_cell))

    def array_gain(self, channel: Array, serving_cell: Ints) -> Floats:
        """`[user]`: its best SNR behind the filter, over its SNR at one pair of antennas."""
        return self._no_gain

    def receive(self, sent: Transmissions, aim: Aim | None, channel: Array) -> None:
        _receive.run(sent, channel, self.noise_w, self._bandwidth_mhz, self._slot_ms, self.scratch)


class LinearReceiver(Receiver):
    """An MMSE or MRC filter for each stream."""

    def __init__(self, network: NetworkState) -> None:
        super().__init__(network)
        self._kind = network.receiver

    def array_gain(self, channel: Array, serving_cell: Ints) -> Floats:
        own = channel[serving_cell, np.arange(len(serving_cell))]
        if min(own.shape[1:]) == 1:
            return self._no_gain * own[0].size
        strengths = np.linalg.eigvalsh(own.conj().swapaxes(1, 2) @ own)  # of each direction
        return strengths[:, -1] / np.maximum(strengths.sum(axis=1), 1e-300) * own[0].size

    def receive(self, sent: Transmissions, aim: Aim | None, channel: Array) -> None:
        assert aim
        amplitude = arriving(channel, sent["user"], sent["power_w"], aim.beam)
        sent["sinr"] = stream_sinr(amplitude, self.noise_w, self._kind)
        _rates.run(sent, self._bandwidth_mhz, self._slot_ms)
