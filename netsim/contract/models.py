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

from ..arrays import Array, Bools, Floats2, Gains
from .outcome import Outcome
from .slot import Slot

DECORRELATION_M = 50.0


class WeightRule(ABC):
    """Says how much a bit of each user is worth."""

    @abstractmethod
    def weights(self, slot: Slot) -> ArrayLike:
        """`[user]`, finite and not negative. With subbands it is called once for each.

        Here `slot.weight` is 1 for a user who can send, and else 0. The engine multiplies the
        result by that, and by the priority of the user's class.
        """

    def observe(self, outcome: Outcome) -> None:  # noqa: B027
        """Optional: called with what came of each subband of each slot."""


@dataclass(frozen=True)
class Links:
    """Links between users and sites. All arrays broadcast against `distance_m`."""

    distance_m: Array
    """`[user, site]`, along the ground, to the site's nearest image under wrap-around."""
    east_m: Array
    """From the site to the user; likewise `north_m`."""
    north_m: Array
    site_height_m: Array
    user_height_m: Array
    carrier_ghz: float
    index: int
    """The slot from which these positions hold."""
    line_of_sight: Array
    """Drawn from `PathLoss.los_probability`."""
    indoor_m: Array | float = 0.0
    """The part of `distance_m` that lies inside the user's building; 0 outdoors."""
    environment_draws: Array | None = None
    """`[2, user, site]`, uniform, for UMa's environment height; None if no user is high up."""

    @property
    def distance_3d_m(self) -> Array:
        return np.hypot(self.distance_m, self.site_height_m - self.user_height_m)


class PathLoss(ABC):
    """The loss before shadowing, antenna gain and fast fading."""

    site_height_m: ClassVar[float] = 25.0
    """Where the layout gives none."""
    los_decorrelation_m: ClassVar[float] = 50.0

    @abstractmethod
    def loss_db(self, links: Links) -> ArrayLike:
        """In the shape of `links.distance_m`. A large network comes some users at a time."""

    def los_probability(self, links: Links) -> ArrayLike:
        """Optional: with it, the engine draws `links.line_of_sight` for the other methods."""
        return 0.0

    def shadowing_db(self, links: Links) -> ArrayLike:
        """Optional: the standard deviation, unless `channel.shadowing_db` is set."""
        return 8.0

    def decorrelation_m(self, links: Links) -> ArrayLike:
        """Optional: of the shadowing along a track, unless `channel.decorrelation_m` is set."""
        return DECORRELATION_M


@dataclass(frozen=True)
class FadingLinks:
    """The links that fade in one slot."""

    shape: tuple[int, ...]
    """Subbands, cells, users, cell antennas and user antennas."""
    index: int
    time_s: float
    mean_gain: Gains
    """`[cell, user]`."""
    carrier_ghz: float
    subband_mhz: float
    doppler_hz: float
    """The largest shift, from the scenario's speed and carrier."""
    rng: np.random.Generator
    line_of_sight: Array | None = None
    """`[cell, user]`. False indoors, and true throughout if the path loss has no such notion."""
    direction_deg: Array | None = None
    """`[cell, user]`, clockwise from the broadside of the cell's array; None on a gain matrix."""


class Fading(ABC):
    """Fast fading."""

    @abstractmethod
    def amplitudes(self, links: FadingLinks) -> ArrayLike:
        """Complex, in `links.shape`, usually with a mean square of 1. Called for each slot."""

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
    start_s: float
    end_s: float
    rng: np.random.Generator


class TrafficModel(ABC):
    """When packets arrive. Buffers, deadlines, priority, start and stop stay the class's keys."""

    sends_files: ClassVar[bool] = False
    """Whether each packet counts towards `file_throughput_mbps`."""

    @abstractmethod
    def arrivals(self, window: TrafficWindow) -> tuple[ArrayLike, ArrayLike, ArrayLike]:
        """`(user, time_s, bits)`, with an entry for each packet in the window, in any order.

        Users count from 0 to `window.users` - 1. One number of bits may stand for all packets.
        """


@dataclass(frozen=True)
class MovingUsers:
    """The users before a move, and the ground that they move on."""

    xy_m: Floats2
    """`[user, 2]`, east and north."""
    time_s: float
    """At the end of this move."""
    step_s: float
    speed_kmh: float
    rng: np.random.Generator
    scatter: Callable[[int], Floats2]
    """Gives that many points, uniformly over the covered ground."""
    way_to: Callable[[Floats2], Floats2]
    """Gives the shortest way from each user to its target, across the wrap too."""
    covered: Callable[[Floats2], Bools]
    """Says whether each point is on covered ground. It takes one point, or `[..., 2]`."""


class MobilityModel(ABC):
    """How users move."""

    @abstractmethod
    def move(self, users: MovingUsers) -> ArrayLike:
        """The new positions, `[user, 2]`. The engine brings them back across the wrap."""
