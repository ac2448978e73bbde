"""The ways by which a user's signal reaches a cell's antennas: one direct, and many scattered.

With the Rice factor K, a link that has a direct path fades as

    sqrt(K / (K + 1)) x a x exp(j phase)  +  sqrt(1 / (K + 1)) x its Rayleigh fading

Here a is the array's steering vector towards the user: exp(j pi m sin(direction)) at antenna m.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..scenario.schema import Scenario
from ..tools.arrays import Array, Ints2
from ..tools.streams import Streams
from . import correlation


def steering(direction_deg: Array, antennas: int) -> Array:
    """`[..., antenna]`, of a line of antennas half a wavelength apart."""
    return np.exp(1j * math.pi * np.sin(np.radians(direction_deg))[..., None] * np.arange(antennas))


@dataclass(frozen=True, eq=False)
class Paths:
    """What holds of each link, `[cell, user]`, until its user moves."""

    scenario: Scenario
    direction_deg: Array | None
    """From the array's broadside; None on a gain matrix."""
    has_direct_path: Array

    @cached_property
    def angle_step(self) -> Ints2:
        assert self.direction_deg is not None
        return correlation.angle_steps(self.direction_deg)

    @cached_property
    def direct_share(self) -> Array:
        """Of the link's mean power."""
        k_db = self.scenario.channel.rice_k_db
        return self.has_direct_path * (0.0 if k_db is None else 1 / (1 + 10 ** (-k_db / 10)))

    @cached_property
    def direct(self) -> Array:
        """`[cell, user, antenna]`: the direct part at a phase of 0."""
        direction_deg = np.zeros(1) if self.direction_deg is None else self.direction_deg
        towards_user = steering(direction_deg, self.scenario.layout.antennas)
        return np.sqrt(self.direct_share)[..., None] * towards_user

    def __getitem__(self, cell: int) -> Array:
        """`[user, antenna, antenna]`: the fading's covariance at a cell, over a random phase."""
        antennas, spread_deg = (
            self.scenario.layout.antennas,
            self.scenario.channel.angular_spread_deg,
        )
        scattered: Array = np.eye(antennas)
        if spread_deg is not None:
            scattered = correlation.antenna_correlation(antennas, spread_deg, self.angle_step[cell])
        direct, share = self.direct[cell], self.direct_share[cell, :, None, None]
        return direct[:, :, None] * direct[:, None].conj() + (1 - share) * scattered


class RiceFading:
    """Adds the direct paths to Rayleigh fading. Each is the same on all subbands.

    A path's phase starts at random. It turns at its Doppler shift, for a random angle between the
    path and the user's motion; under `iid` fading it is drawn anew in each slot. A user's own
    antennas are a line that faces a random way.
    """

    def __init__(self, scenario: Scenario, streams: Streams, cells: int, users: int) -> None:
        phase, motion, facing = streams.generator("direct paths").random((3, cells, users))
        self._streams, self._is_iid = streams, scenario.channel.fading == "iid"
        self._first_cycles = phase
        self._cycles_per_slot = np.zeros(phase.shape)
        if scenario.channel.fading == "doppler":
            most = scenario.doppler_hz * scenario.slot_ms / 1e3
            self._cycles_per_slot = most * np.cos(2 * math.pi * motion)
        self._at_the_user = steering(360 * facing, scenario.users.antennas)

    def added_to(self, rayleigh: Array, paths: Paths, slot: int) -> Array:
        """Both are `[subband, cell, user, cell antenna, user antenna]`."""
        cycles = self._first_cycles + self._cycles_per_slot * slot
        if self._is_iid:
            cycles = self._streams.generator("direct phases", slot).random(cycles.shape)
        turned = np.exp(2j * math.pi * cycles)[..., None] * self._at_the_user
        fading = np.sqrt(1 - paths.direct_share)[..., None, None] * rayleigh
        fading += paths.direct[..., None] * turned[:, :, None]
        return fading
