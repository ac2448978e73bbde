"""Where a drop puts its users."""

from collections.abc import Callable

import numpy as np

from ..arrays import Floats2, Ints
from ..errors import InputError
from ..scenario.schema import Users
from .geometry import Geometry, in_discs
from .hexagonal import Hexagons

_MAX_ROUNDS = 2000


def _until_allowed(
    geometry: Geometry, users: Users, count: int, draw: Callable[[Ints], Floats2]
) -> Floats2:
    """Draw again for the users that land too near a site or off the covered ground."""
    xy, waiting = np.empty((count, 2)), np.arange(count)
    for _ in range(_MAX_ROUNDS):
        xy[waiting], covered = geometry.fold(draw(waiting))
        distance_m = np.hypot(*geometry.nearest_site(xy[waiting])[1].T)
        waiting = waiting[~covered | (distance_m < users.min_distance_m)]
        if not len(waiting):
            return xy
    raise InputError("users find no room. Lower users.min_distance_m or users.hotspot_radius_m.")


def place_users(geometry: Geometry, users: Users, count: int, rng: np.random.Generator) -> Floats2:
    def anywhere(some: Ints) -> Floats2:
        return geometry.scatter(rng, len(some))

    def in_own_hexagon(some: Ints) -> Floats2:
        assert isinstance(geometry, Hexagons)
        return geometry.scatter_at(rng, geometry.site[some // users.per_cell])

    evenly = isinstance(geometry, Hexagons) and users.count is None
    draw = in_own_hexagon if evenly else anywhere
    xy = (
        _until_allowed(geometry, users, count, draw)
        if users.min_distance_m
        else draw(np.arange(count))
    )
    if (
        users.hotspots
        and (crowd := rng.permutation(count)[: round(users.hotspot_share * count)]).size
    ):
        centres = _until_allowed(geometry, users, users.hotspots, anywhere)
        xy[crowd] = _until_allowed(
            geometry,
            users,
            len(crowd),
            lambda some: in_discs(rng, centres[some % users.hotspots], users.hotspot_radius_m),
        )
    return xy
