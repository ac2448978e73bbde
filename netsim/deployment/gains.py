"""A slot's channel on each subband, from mean gains or a matrix, and fast fading."""

from functools import cached_property

import numpy as np

from ..arrays import Array, Floats2, Gains, Ints2, frozen
from ..contract.reports import ChannelState
from ..radio import correlation
from ..radio.fading import IidFading
from ..streams import Streams
from .deployment import Deployment


class GainMaker:
    """Fading comes in `shape`: as powers where those suffice, and else as amplitudes."""

    def __init__(self, deployment: Deployment, streams: Streams) -> None:
        scenario, layout, config = (
            deployment.scenario,
            deployment.layout,
            deployment.scenario.channel,
        )
        self._scenario, self._geometry, self._streams = scenario, layout.geometry, streams
        self._measured, self._measured_channel = (
            None if array is None else array[streams.drop % len(array)]
            for array in (layout.measured, layout.measured_channel)
        )
        self.changes_by_itself = self._measured is not None and len(self._measured) > 1
        subbands, cells, users = scenario.radio.subbands, deployment.cells, deployment.users
        antennas, built_in = scenario.layout.antennas, "channel.fading" not in deployment.models
        self._subband_mixer = self._antenna_mixers = None
        if built_in and subbands > 1 and config.delay_spread_ns is not None:
            width_mhz = scenario.radio.bandwidth_mhz / subbands
            self._subband_mixer = correlation.subband_mixer(
                subbands, width_mhz, config.delay_spread_ns
            )
        if built_in and antennas > 1 and config.angular_spread_deg is not None:
            self._antenna_mixers = correlation.antenna_mixers(antennas, config.angular_spread_deg)
        self.as_amplitudes = (
            scenario.has_antennas or self._subband_mixer is not None or not built_in
        )
        self.fades_mean_gain = subbands == 1 and self._measured is None and not self.as_amplitudes
        """Whether a slot's channel is no more than the mean gain times a fading power."""
        self.shape: tuple[int, ...] = subbands, users, cells
        if self.as_amplitudes:
            self.shape = subbands, cells, users, antennas, scenario.users.antennas

    @cached_property
    def static_fading(self) -> Array | None:
        if self._scenario.channel.fading != "static":
            return None
        rng = self._streams.generator("fading")
        return IidFading(self.shape, rng, self.as_amplitudes).make(1).reshape(self.shape)

    def angles(self, xy: Floats2 | None) -> Ints2 | None:
        """Each user's direction at each cell's array, if that matters. Omni cells face north."""
        if self._antenna_mixers is None or self._geometry is None or xy is None:
            return None
        bearing_deg = np.degrees(np.arctan2(*self._geometry.offsets(xy)))[:, self._geometry.site]
        return correlation.angle_steps((bearing_deg - np.nan_to_num(self._geometry.azimuth_deg)).T)

    def _correlated(self, fading: Array, angles: Ints2 | None) -> Array:
        if self._subband_mixer is not None:
            fading = np.tensordot(self._subband_mixer, fading, 1)
        if self._antenna_mixers is not None and angles is not None:
            independent, fading = np.ascontiguousarray(fading), np.empty(fading.shape, complex)
            for source, target in zip(independent, fading, strict=True):
                correlation.mix_antennas.run(self._antenna_mixers, angles, source, target)
        return fading

    def subbands(
        self, slot: int, mean_gain: Gains, angles: Ints2 | None, fading: Array | None
    ) -> list[ChannelState]:
        """A slot's channel on each subband."""
        measured, count = self._measured, self._scenario.radio.subbands
        cube = mean_gain.T[None] if measured is None else measured[slot % len(measured)]
        if fading is not None and self.as_amplitudes:
            fading = self._correlated(fading, angles)
            if not self._scenario.has_antennas:
                fading = np.ascontiguousarray(np.abs(fading[..., 0, 0].swapaxes(1, 2)) ** 2)
        if self._scenario.has_antennas:
            given = self._measured_channel
            base = (
                np.sqrt(cube).swapaxes(1, 2)[..., None, None]
                if given is None
                else given[slot % len(given)]
            )
            if fading is None and given is None:  # It is drawn in every slot.
                return []
            amplitudes = base if fading is None else frozen(np.multiply(base, fading, order="C"))
            return list(map(ChannelState.of_amplitudes, amplitudes)) * (count // len(amplitudes))
        if fading is not None:
            cube = frozen(cube * fading)
        return [ChannelState(layer.T) for layer in cube] * (count // len(cube))
