"""The base classes of users' own models, and what their methods are given.

Like a scheduler, a model takes its options in `__init__`, is built anew for each drop, and may keep
state in its attributes, which checkpoints save with pickle.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ..tools.arrays import Array, Bools, Floats2, Gains
from .outcome import Outcome
from .slot import Slot

DECORRELATION_M = 50.0


class WeightRule(ABC):
    """The base class of a rule that sets the users' weights in each slot."""

    @abstractmethod
    def weights(self, slot: Slot) -> ArrayLike:
        """Return the weights as `[user]`, finite and not negative. It is called for each subband.

        Here `slot.weight` is 1 for a user who can send, and else 0. The engine multiplies the
        result by that, and by the priority of the user's class.
        """

    def observe(self, outcome: Outcome) -> None:  # noqa: B027
        """Optional: called with what came of each subband of each slot."""


@dataclass(frozen=True)
class Links:
    """Links between users and sites. All arrays broadcast against `distance_m`."""

    distance_m: Array
    """The distance along the ground: `[user, site]`. With wrap-around, to the nearest image."""
    east_m: Array
    """How far the user is east of the site."""
    north_m: Array
    """How far the user is north of the site."""
    site_height_m: Array
    """The height of the site's antenna."""
    user_height_m: Array
    """The height of the user's antenna."""
    carrier_ghz: float
    """The carrier frequency."""
    index: int
    """The slot from which these positions hold."""
    line_of_sight: Array
    """Whether each link has line of sight, as drawn from `PathLoss.los_probability`."""
    indoor_m: Array | float = 0.0
    """The part of `distance_m` that lies inside the user's building; 0 outdoors."""
    environment_draws: Array | None = None
    """Uniform numbers for UMa's environment height: `[2, user, site]`; None if no user is high."""

    @property
    def distance_3d_m(self) -> Array:
        """The length of the straight line between the two antennas."""
        return np.hypot(self.distance_m, self.site_height_m - self.user_height_m)


class PathLoss(ABC):
    """The base class of a path loss: the loss before shadowing, antenna gain and fast fading."""

    site_height_m: ClassVar[float] = 25.0
    """The height of the sites' antennas, where the layout gives none."""
    los_decorrelation_m: ClassVar[float] = 50.0
    """The distance along a track over which the draw of line of sight decorrelates."""

    @abstractmethod
    def loss_db(self, links: Links) -> ArrayLike:
        """Return the loss as a positive number of dB, in the shape of `links.distance_m`.

        In a large network it is called several times, each with some of the users.
        """

    def los_probability(self, links: Links) -> ArrayLike:
        """Optional: return each link's probability of line of sight.

        The engine draws `links.line_of_sight` from it, for the other methods.
        """
        return 0.0

    def shadowing_db(self, links: Links) -> ArrayLike:
        """Optional: return the shadowing's deviation, unless `channel.shadowing_db` is set."""
        return 8.0

    def decorrelation_m(self, links: Links) -> ArrayLike:
        """Optional: return the distance along a track over which shadowing decorrelates.

        The key `channel.decorrelation_m` overrides it.
        """
        return DECORRELATION_M


@dataclass(frozen=True)
class FadingLinks:
    """The links that fade in one slot."""

    shape: tuple[int, ...]
    """The numbers of subbands, cells, users, cell antennas and user antennas."""
    index: int
    """The slot's number within its drop, from 0."""
    time_s: float
    """The time since the drop began."""
    mean_gain: Gains
    """The linear power gains without fast fading: `[cell, user]`."""
    carrier_ghz: float
    """The carrier frequency."""
    subband_mhz: float
    """The bandwidth of one subband."""
    doppler_hz: float
    """The largest Doppler shift, from the scenario's speed and carrier."""
    rng: np.random.Generator
    """The generator to draw from, so that the seed decides the fading."""
    line_of_sight: Array | None = None
    """Whether each link has line of sight: `[cell, user]`.

    It is false indoors, and true throughout if the path loss has no such notion.
    """
    direction_deg: Array | None = None
    """The user's angle, clockwise from the array's broadside: `[cell, user]`.

    It is None on a gain matrix.
    """


class Fading(ABC):
    """The base class of a model of fast fading."""

    @abstractmethod
    def amplitudes(self, links: FadingLinks) -> ArrayLike:
        """Return one slot's complex amplitudes in `links.shape`, usually of mean square 1."""

    def covariance(self, links: FadingLinks) -> ArrayLike:
        """Optional: E[h h^H] of the amplitudes, `[cell, user, antenna, antenna]`, for pilots.

        It is asked in the first slot and after each move, and holds for all subbands.
        """
        _, cells, users, antennas, _ = links.shape
        return np.broadcast_to(np.eye(antennas), (cells, users, antennas, antennas))


@dataclass(frozen=True)
class TrafficWindow:
    """A stretch of time, and the users of one traffic class. Each starts where the last ended."""

    users: int
    """The number of users in the class."""
    start_s: float
    """The time at which the window starts."""
    end_s: float
    """The time at which it ends, and the next one starts."""
    rng: np.random.Generator
    """The generator to draw from, so that the seed decides the arrivals."""


class TrafficModel(ABC):
    """The base class of a model that says when packets arrive.

    Buffers, deadlines, priority, start and stop are still set by the traffic class's keys.
    """

    sends_files: ClassVar[bool] = False
    """Whether each packet counts towards `file_throughput_mbps`."""

    @abstractmethod
    def arrivals(self, window: TrafficWindow) -> tuple[ArrayLike, ArrayLike, ArrayLike]:
        """Return `(user, time_s, bits)`, with an entry for each packet in the window.

        The packets may come in any order. Users count from 0 to `window.users` - 1. One number of
        bits may stand for all packets.
        """


@dataclass(frozen=True)
class MovingUsers:
    """The users before a move, and the ground that they move on."""

    xy_m: Floats2
    """The users' positions, east and north: `[user, 2]`."""
    time_s: float
    """The time at the end of this move."""
    step_s: float
    """The duration of this move."""
    speed_kmh: float
    """The speed that the scenario gives."""
    rng: np.random.Generator
    """The generator to draw from, so that the seed decides the movement."""
    scatter: Callable[[int], Floats2]
    """A function that draws a given number of points, uniformly over the covered ground."""
    way_to: Callable[[Floats2], Floats2]
    """A function from targets `[user, 2]` to the shortest vectors there, across the wrap too."""
    covered: Callable[[Floats2], Bools]
    """A function that says whether a point, or each of `[..., 2]`, is on covered ground."""


class MobilityModel(ABC):
    """The base class of a model that moves the users."""

    @abstractmethod
    def move(self, users: MovingUsers) -> ArrayLike:
        """Return the new positions, `[user, 2]`. The engine brings them back across the wrap."""
