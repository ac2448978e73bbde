"""Users in buildings: walls, depth and floors, from 3GPP TR 38.901, section 7.4.3."""

import math
from typing import NamedTuple

import numpy as np

from ..scenario.schema import Scenario
from ..tools.arrays import Bools, Floats, Floats2

_INSIDE_DB_PER_M = 0.5
_DEVIATION_DB = 4.4, 6.5  # behind a low-loss and a high-loss wall
_WALL_BELOW_6_GHZ_DB = 20.0  # Table 7.4.3-3
_FLOOR_M = 3.0


class Buildings(NamedTuple):
    """Each user's building, which holds for the whole drop."""

    # [user]
    indoor: Bools
    height_m: Floats
    # [user, site], or [user, 1] where they are the same towards every site
    depth_m: Floats2
    loss_db: Floats2


def wall_db(carrier_ghz: float, high_loss: bool) -> float:
    """Coated glass is as in Release 18 and before, which the calibration uses."""
    concrete_db = 5 + 4 * carrier_ghz
    glass_db, glass = (23 + 0.3 * carrier_ghz, 0.7) if high_loss else (2 + 0.2 * carrier_ghz, 0.3)
    return 5 - 10 * math.log10(
        glass * 10 ** (-glass_db / 10) + (1 - glass) * 10 ** (-concrete_db / 10)
    )


def draw_buildings(
    scenario: Scenario, stated_height_m: Floats, sites: int, rng: np.random.Generator | None
) -> Buildings:
    """`stated_height_m` is NaN for a user without a height of its own. `rng` is for indoors."""
    config, users, model = scenario.users, len(stated_height_m), scenario.channel.path_loss
    outdoor_m = 1.5 if isinstance(config.height_m, list) else config.height_m
    height_m, indoor = np.full(users, outdoor_m), np.zeros(users, bool)
    depth_m = loss_db = np.zeros((users, 1))
    if rng:
        inside, solid, *depths = rng.random((4, users))
        indoor, high_loss = (
            inside < config.indoor_share,
            solid < config.high_loss_share * (model != "rma"),
        )
        depth_m = np.minimum(*depths)[:, None] * (10 if model == "rma" else 25)
        walls_db = [wall_db(scenario.radio.carrier_ghz, high) for high in (False, True)]
        scatter_db = np.take(_DEVIATION_DB, high_loss) * rng.standard_normal(users)
        loss_db = (np.take(walls_db, high_loss) + scatter_db)[:, None]
        if model in ("uma", "umi"):
            floor = rng.integers(rng.integers(4, 9, users))
            height_m = np.where(indoor, _FLOOR_M * floor + 1.5, height_m)
        if config.building_loss == "below_6_ghz":  # It draws last, so that the floors stay.
            depth_m = rng.uniform(0, 25, (users, sites))
            loss_db = np.full((users, 1), _WALL_BELOW_6_GHZ_DB)
        depth_m = depth_m * indoor[:, None]
        loss_db = (loss_db + _INSIDE_DB_PER_M * depth_m) * indoor[:, None]
    return Buildings(
        indoor, np.where(np.isnan(stated_height_m), height_m, stated_height_m), depth_m, loss_db
    )
