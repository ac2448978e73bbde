"""Errors in the channel state information, which is what the cells know of the true channel."""

import math

import numpy as np

from ..contract.reports import ChannelState
from ..deployment.drop import Drop
from ..tools.arrays import Gains


class CsiErrors:
    """A log-normal error in each power. With antennas, each phase has an error as large."""

    def __init__(self, drop: Drop) -> None:
        self._error_nepers = drop.deployment.scenario.channel.csi_error_db * math.log(10) / 10
        self._rng = drop.streams.generator("estimation")

    def misjudged(self, channel: ChannelState) -> ChannelState:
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
