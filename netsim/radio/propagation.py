"""Gains before fast fading: path loss, shadowing and antenna pattern."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..contract.models import DECORRELATION_M, Links, PathLoss
from ..network.geometry import Geometry
from ..scenario.schema import Scenario
from ..tools.arrays import Array, Floats, Floats2, Gains, frozen
from .antenna import sector_gain_dbi
from .indoor import Buildings
from .path_loss import has_line_of_sight, has_line_of_sight_by_site

_ALL = slice(None)


class Shadowing(NamedTuple):
    """Standard normal variables, `[user, site]`; the sectors of a site share them."""

    level: Floats2
    blockage: Floats2
    """Line of sight holds where its quantile is below the model's probability. May be empty."""


class LargeScale(NamedTuple):
    mean_gain: Gains
    line_of_sight: Array
    """`[user, site]`, as the path-loss model has drawn it."""


class Sites(NamedTuple):
    """`[site]`."""

    height_m: Floats
    antenna_gain_dbi: Floats
    downtilt_deg: Floats
    path_loss: list[str]


@dataclass(frozen=True)
class Propagation:
    geometry: Geometry
    sites: Sites
    model: PathLoss
    scenario: Scenario
    buildings: Buildings
    environment_draws: Array | None

    @cached_property
    def has_line_of_sight(self) -> bool:
        return has_line_of_sight(self.model)

    @cached_property
    def _one_height(self) -> bool:
        return not np.ptp(self.buildings.height_m)

    @cached_property
    def _has_sectors(self) -> bool:
        return not np.isnan(self.geometry.azimuth_deg).all()

    def draw(
        self, users: int, shadowing: np.random.Generator, blockage: np.random.Generator | None
    ) -> Shadowing:
        shape = users, len(self.geometry.site_xy)
        blocked = blockage.standard_normal(shape) if blockage else np.empty((users, 0))
        return Shadowing(shadowing.standard_normal(shape), blocked)

    def links(self, xy: Floats2, blockage: Floats2, slot: int, part: slice = _ALL) -> Links:
        """Of a part of the users."""
        east_m, north_m = frozen(self.geometry.offsets(xy[part]))
        draws, height_m = self.environment_draws, self.buildings.height_m[part, None]
        rule = self.scenario.channel.line_of_sight
        links = Links(
            frozen(np.sqrt(east_m**2 + north_m**2)),
            east_m,
            north_m,
            frozen(self.sites.height_m[None]),
            frozen(height_m[:1] if self._one_height else height_m),
            self.scenario.radio.carrier_ghz,
            slot,
            line_of_sight=np.array(rule == "always"),
            indoor_m=self.buildings.depth_m[part] if self.scenario.users.indoor_share else 0.0,
            environment_draws=None if draws is None else draws[:, part],
        )
        if rule != "random" or not self.has_line_of_sight:
            return links
        from scipy.special import ndtr

        return replace(
            links, line_of_sight=ndtr(blockage[part]) <= self.model.los_probability(links)
        )

    def _antenna_db(self, links: Links) -> Array:
        geometry, sector = self.geometry, ~np.isnan(self.geometry.azimuth_deg)
        drop_m = links.site_height_m - links.user_height_m
        zenith_deg = (90 + np.degrees(np.arctan2(drop_m, links.distance_m)))[:, geometry.site]
        bearing_deg = np.degrees(np.arctan2(links.east_m, links.north_m))[:, geometry.site]
        column = self.sites.downtilt_deg[geometry.site], self.scenario.layout.vertical_elements
        gain_dbi = sector_gain_dbi(zenith_deg, bearing_deg - geometry.azimuth_deg, *column)
        return np.where(sector, gain_dbi, 0.0)

    def large_scale(self, xy: Floats2, shadowing: Shadowing, slot: int = 0) -> LargeScale:
        geometry, model, stated_db = self.geometry, self.model, self.scenario.channel.shadowing_db
        gain = np.empty((len(xy), len(geometry.site)))
        line_of_sight = np.empty((len(xy), len(geometry.site_xy)), bool)
        for part in geometry.batches(len(xy)):
            links = self.links(xy, shadowing.blockage, slot, part)
            line_of_sight[part] = links.line_of_sight
            deviation_db = model.shadowing_db(links) if stated_db is None else stated_db
            level_db = np.multiply(deviation_db, shadowing.level[part]) - model.loss_db(links)
            level_db += self.sites.antenna_gain_dbi - self.buildings.loss_db[part]
            level_db = level_db.take(geometry.site, 1)
            if self._has_sectors:
                level_db += self._antenna_db(links)
            gain[part] = np.exp(level_db * (math.log(10) / 10))
        return LargeScale(frozen(gain).T, line_of_sight)

    def has_direct_path(self, line_of_sight: Array) -> Array:
        """`[cell, user]`, from `LargeScale.line_of_sight`.

        A user indoors has none, as in TR 38.901. Where a site's model has no notion of line of
        sight, every link has one.
        """
        has_notion = has_line_of_sight_by_site(self.model, len(self.sites.height_m))
        found = (line_of_sight & ~self.buildings.indoor[:, None]) | ~has_notion
        return frozen(found[:, self.geometry.site].T)

    def decorrelation_m(self, xy: Floats2, blockage: Floats2, slot: int) -> Array | float:
        """Of the shadowing, `[user, site]`."""
        if stated_m := self.scenario.channel.decorrelation_m:
            return stated_m
        if type(self.model).decorrelation_m is PathLoss.decorrelation_m:
            return DECORRELATION_M
        return np.asarray(self.model.decorrelation_m(self.links(xy, blockage, slot)))
