"""Channel state information: what the cells know of the true channel."""

import math
from collections import deque

import numpy as np

from ..arrays import Gains
from ..contract.reports import ChannelState
from ..deployment.drop import Drop


class PerfectCsi:
    def known(self, true: list[ChannelState]) -> list[ChannelState]:
        """By subband. It is called once for every slot, in turn."""
        return true


class ImperfectCsi(PerfectCsi):
    """The channel of some slots ago, with a log-normal error in each power.

    With antennas, each phase has an error as large.
    """

    def __init__(self, drop: Drop, delay_slots: int) -> None:
        config = drop.deployment.scenario.channel
        self._history: deque[list[ChannelState]] = deque(maxlen=delay_slots + 1)
        self._error_nepers = config.csi_error_db * math.log(10) / 10
        self._rng = drop.streams.generator("estimation")

    def _misjudged(self, channel: ChannelState) -> ChannelState:
        if channel.amplitude is None:
            by_user: Gains = channel.gain.T
            error = np.exp(self._error_nepers * self._rng.standard_normal(by_user.shape))
            return ChannelState((by_user * error).T, None, channel.error)
        *shape, user_antennas = channel.amplitude.shape
        normal = self._rng.standard_normal((*shape, 2 * user_antennas)).view(complex)
        return ChannelState.of_amplitudes(
            np.exp(self._error_nepers / 2 * normal) * channel.amplitude,
            channel.error,
            channel.correlated_errors,
        )

    def known(self, true: list[ChannelState]) -> list[ChannelState]:
        self._history.append(true)
        oldest = self._history[0]  # Until the delay has passed, that is the first slot's.
        return list(map(self._misjudged, oldest)) if self._error_nepers else oldest


def make_csi(drop: Drop, delay_slots: int) -> PerfectCsi:
    has_errors = drop.deployment.scenario.channel.csi_error_db > 0
    return ImperfectCsi(drop, delay_slots) if delay_slots or has_errors else PerfectCsi()
