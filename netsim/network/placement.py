"""Where a drop puts its users."""

from collections.abc import Callable

import numpy as np

from ..scenario.sections import Users
from ..tools.arrays import Floats2, Ints
from ..tools.errors import InputError
from .geometry import Geometry, in_discs
from .hexagonal import Hexagons

_MAX_ROUNDS = 2000


def _until_allowed(
    geometry: Geometry, least_m: Floats2, draw: Callable[[Ints], Floats2]
) -> Floats2:
    """Draw again for the users that land too near a site or off the covered ground.

    `least_m` is `[user, site]`, or `[user, 1]`.
    """
    least_m = np.broadcast_to(least_m, (len(least_m), len(geometry.site_xy)))
    xy, waiting = np.empty((len(least_m), 2)), np.arange(len(least_m))
    for _ in range(_MAX_ROUNDS):
        xy[waiting], covered = geometry.fold(draw(waiting))
        site, offset_m = geometry.nearest_site(xy[waiting])
        waiting = waiting[~covered | (np.hypot(*offset_m.T) < least_m[waiting, site])]
        if not len(waiting):
            return xy
    raise InputError("users find no room. Lower users.min_distance_m or users.hotspot_radius_m.")


def place_users(
    geometry: Geometry, users: Users, indoor_m: Floats2, rng: np.random.Generator
) -> Floats2:
    """The minimum distance holds for the outer wall of a user's building."""
    count, least_m = len(indoor_m), (users.min_distance_m + indoor_m) * (users.min_distance_m > 0)

    def anywhere(some: Ints) -> Floats2:
        return geometry.scatter(rng, len(some))

    def in_own_hexagon(some: Ints) -> Floats2:
        assert isinstance(geometry, Hexagons)
        return geometry.scatter_at(rng, geometry.site[some // users.per_cell])

    evenly = isinstance(geometry, Hexagons) and users.count is None
    draw = in_own_hexagon if evenly else anywhere
    xy = _until_allowed(geometry, least_m, draw) if users.min_distance_m else draw(np.arange(count))
    if (
        users.hotspots
        and (crowd := rng.permutation(count)[: round(users.hotspot_share * count)]).size
    ):
        centres = _until_allowed(
            geometry, np.full((users.hotspots, 1), users.min_distance_m), anywhere
        )
        xy[crowd] = _until_allowed(
            geometry,
            least_m[crowd],
            lambda some: in_discs(rng, centres[some % users.hotspots], users.hotspot_radius_m),
        )
    return xy
