"""Gains before fast fading: path loss, shadowing and antenna pattern."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Floats2, Gains, frozen
from ..errors import warn
from ..network.geometry import Geometry
from .antenna import element_gain_dbi
from .path_loss import PathLoss


class Surroundings(NamedTuple):
    """Standard normal variables, `[user, site]`; the sectors of a site share them."""

    shadowing: Floats2
    blockage: Floats2
    """Line of sight holds where its quantile is below the model's probability. May be empty."""


@dataclass(frozen=True)
class Propagation:
    geometry: Geometry
    model: PathLoss
    downtilt_deg: float

    def draw(
        self, users: int, shadowing: np.random.Generator, blockage: np.random.Generator | None
    ) -> Surroundings:
        shape = users, len(self.geometry.site_xy)
        blocked = blockage.standard_normal(shape) if blockage else np.empty((users, 0))
        return Surroundings(shadowing.standard_normal(shape), blocked)

    def _line_of_sight(self, ground_m: Array, blockage: Floats2) -> Array:
        if not self.model.has_line_of_sight or self.model.config.line_of_sight != "random":
            return np.array(self.model.config.line_of_sight == "always")
        from scipy.special import ndtr

        return ndtr(blockage) <= self.model.los_probability(ground_m)

    def _antenna_db(self, east_m: Array, north_m: Array, ground_m: Array) -> Array | float:
        geometry, sector = self.geometry, ~np.isnan(self.geometry.azimuth_deg)
        if not sector.any():
            return 0.0
        drop_m = geometry.site_height_m - self.model.user_height_m
        zenith_deg = (90 + np.degrees(np.arctan2(drop_m, ground_m)))[:, geometry.site]
        off_axis_deg = (
            np.degrees(np.arctan2(east_m, north_m))[:, geometry.site] - geometry.azimuth_deg
        )
        return np.where(sector, element_gain_dbi(zenith_deg, off_axis_deg, self.downtilt_deg), 0.0)

    def mean_gain(self, xy: Floats2, surroundings: Surroundings) -> Gains:
        geometry, model = self.geometry, self.model
        gain = np.empty((len(xy), len(geometry.site)))
        for part in geometry.batches(len(xy)):
            east_m, north_m = geometry.offsets(xy[part])
            ground_m = np.sqrt(east_m**2 + north_m**2)
            link = (
                ground_m,
                geometry.site_height_m,
                self._line_of_sight(ground_m, surroundings.blockage[part]),
            )
            for objection in model.objections(*link):
                warn(f'channel.path_loss = "{model.config.path_loss}": {objection}')
            stated_db = model.config.shadowing_db
            deviation_db = model.shadowing_db(*link) if stated_db is None else stated_db
            level_db = deviation_db * surroundings.shadowing[part] - model.loss_db(*link)
            level_db = level_db[:, geometry.site] + self._antenna_db(east_m, north_m, ground_m)
            gain[part] = np.exp(level_db * (math.log(10) / 10))
        return frozen(gain).T

    def decorrelation_m(self, xy: Floats2, blockage: Floats2) -> Array | float:
        """Of the shadowing, `[user, site]`."""
        model, los = self.model, np.array(False)
        if model.has_line_of_sight:
            los = self._line_of_sight(np.hypot(*self.geometry.offsets(xy)), blockage)
        return model.config.decorrelation_m or model.decorrelation_m(los)
