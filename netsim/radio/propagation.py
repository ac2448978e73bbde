"""Gains before fast fading: path loss, shadowing and antenna pattern."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Floats2, Gains, frozen
from ..contract.models import Links, PathLoss
from ..network.geometry import Geometry
from ..scenario.schema import Scenario
from .antenna import element_gain_dbi
from .path_loss import unwrapped


class Shadowing(NamedTuple):
    """Standard normal variables, `[user, site]`; the sectors of a site share them."""

    level: Floats2
    blockage: Floats2
    """Line of sight holds where its quantile is below the model's probability. May be empty."""


@dataclass(frozen=True)
class Propagation:
    geometry: Geometry
    model: PathLoss
    scenario: Scenario

    @property
    def has_line_of_sight(self) -> bool:
        return unwrapped(self.model).los_probability is not PathLoss.los_probability

    def draw(
        self, users: int, shadowing: np.random.Generator, blockage: np.random.Generator | None
    ) -> Shadowing:
        shape = users, len(self.geometry.site_xy)
        blocked = blockage.standard_normal(shape) if blockage else np.empty((users, 0))
        return Shadowing(shadowing.standard_normal(shape), blocked)

    def links(self, xy: Floats2, blockage: Floats2, slot: int) -> Links:
        east_m, north_m = frozen(self.geometry.offsets(xy))
        rule = self.scenario.channel.line_of_sight
        links = Links(
            frozen(np.sqrt(east_m**2 + north_m**2)),
            east_m,
            north_m,
            frozen(self.geometry.site_height_m[None]),
            np.full((1, 1), self.scenario.users.height_m),
            self.scenario.radio.carrier_ghz,
            slot,
            line_of_sight=np.array(rule == "always"),
        )
        if rule != "random" or not self.has_line_of_sight:
            return links
        from scipy.special import ndtr

        return replace(links, line_of_sight=ndtr(blockage) <= self.model.los_probability(links))

    def _antenna_db(self, links: Links) -> Array | float:
        geometry, sector = self.geometry, ~np.isnan(self.geometry.azimuth_deg)
        if not sector.any():
            return 0.0
        drop_m = links.site_height_m - links.user_height_m
        zenith_deg = (90 + np.degrees(np.arctan2(drop_m, links.distance_m)))[:, geometry.site]
        bearing_deg = np.degrees(np.arctan2(links.east_m, links.north_m))[:, geometry.site]
        tilt_deg = self.scenario.layout.downtilt_deg
        gain_dbi = element_gain_dbi(zenith_deg, bearing_deg - geometry.azimuth_deg, tilt_deg)
        return np.where(sector, gain_dbi, 0.0)

    def mean_gain(self, xy: Floats2, shadowing: Shadowing, slot: int = 0) -> Gains:
        geometry, model, stated_db = self.geometry, self.model, self.scenario.channel.shadowing_db
        gain = np.empty((len(xy), len(geometry.site)))
        for part in geometry.batches(len(xy)):
            links = self.links(xy[part], shadowing.blockage[part], slot)
            deviation_db = model.shadowing_db(links) if stated_db is None else stated_db
            level_db = np.multiply(deviation_db, shadowing.level[part]) - model.loss_db(links)
            level_db = level_db[:, geometry.site] + self._antenna_db(links)
            gain[part] = np.exp(level_db * (math.log(10) / 10))
        return frozen(gain).T

    def decorrelation_m(self, xy: Floats2, blockage: Floats2, slot: int) -> Array | float:
        """Of the shadowing, `[user, site]`."""
        stated_m = self.scenario.channel.decorrelation_m
        return stated_m or np.asarray(self.model.decorrelation_m(self.links(xy, blockage, slot)))
