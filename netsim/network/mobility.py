"""Users on the move."""

import math
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..contract.models import MovingUsers
from ..plugins.guard import GuardedModel
from ..scenario.sections import Mobility
from ..tools.arrays import Bools, Floats2, frozen, unmasked
from ..tools.errors import InputError
from ..tools.units import kmh_to_m_per_s
from .geometry import Geometry, compass
from .tracks import TrackWalk


class RandomDirection:
    """Straight lines, with a new direction after exponential times and at the edge of coverage."""

    def __init__(
        self, config: Mobility, geometry: Geometry, xy: Floats2, rng: np.random.Generator
    ) -> None:
        self.config, self.geometry, self.xy, self.rng = config, geometry, xy, rng
        self.heading_deg = rng.uniform(0, 360, len(xy))

    def move(self, time_s: float, slot: int) -> np.ndarray:
        """Advance `xy`, and return how far each user went, in metres."""
        step_m = kmh_to_m_per_s(self.config.speed_kmh) * time_s
        ahead, covered = self.geometry.fold(self.xy + step_m * compass(self.heading_deg))
        chance, heading = self.rng.random((2, len(self.xy)))
        turning = chance < -math.expm1(-time_s / self.config.turn_s)
        moved_m = np.full(len(ahead), step_m)
        if not covered.all():
            # A user that a file has put outside the coverage is free to walk.
            stopped = ~covered & self.geometry.fold(self.xy)[1]
            ahead[stopped], moved_m[stopped], turning[stopped] = self.xy[stopped], 0.0, True
        self.xy = ahead
        self.heading_deg[turning] = 360 * heading[turning]
        return moved_m


class RandomWaypoint:
    """The shortest way, across the wrap too, to one uniform point after another."""

    def __init__(
        self, config: Mobility, geometry: Geometry, xy: Floats2, rng: np.random.Generator
    ) -> None:
        self.config, self.geometry, self.xy, self.rng = config, geometry, xy, rng
        self.waypoint = geometry.scatter(rng, len(xy))
        self.resting_s = np.zeros(len(xy))

    def move(self, time_s: float, slot: int) -> np.ndarray:
        """Advance `xy`, and return how far each user went, in metres."""
        way = self.geometry.shortest_way(self.xy, self.waypoint)
        left_m = np.hypot(*way.T)
        moving_s = np.maximum(time_s - self.resting_s, 0)
        self.resting_s = np.maximum(self.resting_s - time_s, 0)
        step_m = np.minimum(kmh_to_m_per_s(self.config.speed_kmh) * moving_s, left_m)
        share = np.divide(step_m, left_m, out=np.zeros(len(way)), where=left_m > 0)
        self.xy = self.geometry.fold(self.xy + share[:, None] * way)[0]
        if (arrived := step_m == left_m).any():
            self.waypoint[arrived] = self.geometry.scatter(self.rng, int(arrived.sum()))
            self.resting_s[arrived] = self.config.pause_s
        return step_m


def _covered(geometry: Geometry, xy_m: ArrayLike) -> Bools:
    """For a user's points in any shape with a last axis of east and north."""
    points = unmasked("covered", xy_m, float)
    if points.shape[-1:] != (2,):
        raise InputError(f"covered takes points as [..., 2], east and north, not {points.shape}.")
    return geometry.fold(points.reshape(-1, 2))[1].reshape(points.shape[:-1])


class OwnWalk:
    """A user's model, with its answers checked."""

    def __init__(
        self,
        own: GuardedModel,
        slot_ms: float,
        config: Mobility,
        geometry: Geometry,
        xy: Floats2,
        rng: np.random.Generator,
    ) -> None:
        self.own, self.slot_ms = own, slot_ms
        self.config, self.geometry, self.xy, self.rng = config, geometry, xy, rng

    def move(self, time_s: float, slot: int) -> np.ndarray:
        geometry, before = self.geometry, frozen(self.xy)
        users = MovingUsers(
            before,
            slot * self.slot_ms / 1e3,
            time_s,
            self.config.speed_kmh,
            self.rng,
            scatter=partial(geometry.scatter, self.rng),
            way_to=partial(geometry.shortest_way, before),
            covered=partial(_covered, geometry),
        )
        found = self.own.numbers(
            slot, "move", self.own.call(slot, "move", users), before.shape, -1e9, 1e9
        )
        self.xy = geometry.fold_fully(found)
        return np.hypot(*geometry.shortest_way(before, self.xy).T)


Walk = RandomDirection | RandomWaypoint | OwnWalk | TrackWalk
WALKS: dict[str, type[RandomDirection | RandomWaypoint]] = {
    "random_direction": RandomDirection,
    "random_waypoint": RandomWaypoint,
}
