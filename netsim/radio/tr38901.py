"""The path loss of UMa, UMi and RMa in 3GPP TR 38.901, section 7.4."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..contract.models import Links, PathLoss
from ..tools.arrays import Array
from ..tools.errors import warn
from ..tools.units import LIGHT_M_PER_S

Range = tuple[float, float]


class Tr38901(PathLoss):
    """Tables 7.4.1-1, 7.4.2-1 and 7.5-6. Pairs are (LOS, NLOS); indoor users have their own."""

    MIN_DISTANCE_M = 10.0
    deviation_db: ClassVar[Range]
    correlation_m: ClassVar[Range]
    indoor_deviation_db: ClassVar[float]
    indoor_correlation_m: ClassVar[float]
    max_distance_m: ClassVar[Range] = 5000.0, 5000.0
    valid_carrier_ghz: ClassVar[Range] = 0.5, 100.0
    valid_user_height_m: ClassVar[Range] = 1.5, 22.5
    valid_site_height_m: ClassVar[Range]

    @abstractmethod
    def _los_db(self, links: Links, ground_m: Array, direct_m: Array) -> Array: ...

    @abstractmethod
    def _nlos_db(self, links: Links, direct_m: Array) -> Array: ...

    def loss_db(self, links: Links) -> Array:
        for objection in self._objections(links):
            warn(f'channel.path_loss = "{type(self).__name__.lower()}": {objection}')
        ground_m = np.maximum(links.distance_m, self.MIN_DISTANCE_M)
        direct_m = np.hypot(ground_m, links.site_height_m - links.user_height_m)
        clear = self._los_db(links, ground_m, direct_m)
        return np.where(
            links.line_of_sight, clear, np.maximum(clear, self._nlos_db(links, direct_m))
        )

    def _outdoor_shadowing_db(self, links: Links) -> Array:
        return np.where(links.line_of_sight, *self.deviation_db)

    def shadowing_db(self, links: Links) -> Array:
        return np.where(links.indoor_m, self.indoor_deviation_db, self._outdoor_shadowing_db(links))

    def decorrelation_m(self, links: Links) -> Array:
        outdoor_m = np.where(links.line_of_sight, *self.correlation_m)
        return np.where(links.indoor_m, self.indoor_correlation_m, outdoor_m)

    def _ranges(self, links: Links) -> Iterator[tuple[str, Array | float, Range]]:
        yield "radio.carrier_ghz", links.carrier_ghz, self.valid_carrier_ghz
        yield "users.height_m", links.user_height_m, self.valid_user_height_m
        yield "a site's height in metres", links.site_height_m, self.valid_site_height_m

    def _objections(self, links: Links) -> Iterator[str]:
        """What lies outside the range in which the model is valid."""
        for name, value, (low, high) in self._ranges(links):
            if np.min(value) < low or np.max(value) > high:
                valid = f"{low:g}" if low == high else f"{low:g} to {high:g}"
                value = np.min(value) if np.min(value) < low else np.max(value)
                outside = f"{name} is outside its valid range ({valid}), at {value:g}"
                yield f"{outside}; the formula is extrapolated."
        if links.distance_m.min() < self.MIN_DISTANCE_M:
            yield (
                "links under its valid range of 10 m count as 10 m. users.min_distance_m keeps "
                "users away from the sites as they are dropped, but not as they move."
            )
        if (links.distance_m > np.where(links.line_of_sight, *self.max_distance_m)).any():
            yield "some links are longer than its valid range, so the formula is extrapolated."


class Urban(Tr38901):
    # (constant, slope before the breakpoint, weight of the breakpoint term)
    los_terms: ClassVar[tuple[float, float, float]]
    los_decay_m: ClassVar[float]
    indoor_deviation_db, indoor_correlation_m = 7.0, 7.0

    def _los_db(self, links: Links, ground_m: Array, direct_m: Array) -> Array:
        constant, slope, weight = self.los_terms
        base_m = self.environment_height_m(links)
        heights = np.maximum(links.site_height_m - base_m, 0) * (links.user_height_m - base_m)
        breakpoint_m = 4 * heights * links.carrier_ghz * 1e9 / LIGHT_M_PER_S
        knee = weight * np.log10(breakpoint_m**2 + (links.site_height_m - links.user_height_m) ** 2)
        decades = np.log10(direct_m)
        rest = np.where(ground_m <= breakpoint_m, slope * decades, 40 * decades - knee)
        return constant + 20 * math.log10(links.carrier_ghz) + rest

    def los_probability(self, links: Links) -> Array:
        outdoor_m = np.maximum(links.distance_m - links.indoor_m, 18)
        near = 18 / outdoor_m
        return near + np.exp(-outdoor_m / self.los_decay_m) * (1 - near)

    def environment_height_m(self, links: Links) -> Array | float:
        return 1.0


class Uma(Urban):
    los_terms, los_decay_m = (28.0, 22.0, 9.0), 63.0
    deviation_db, correlation_m = (4.0, 6.0), (37.0, 50.0)
    valid_site_height_m = 25.0, 25.0

    def _nlos_db(self, links: Links, direct_m: Array) -> Array:
        rest = 20 * math.log10(links.carrier_ghz) - 0.6 * (links.user_height_m - 1.5)
        return 13.54 + 39.08 * np.log10(direct_m) + rest

    @staticmethod
    def _c(distance_m: Array, height_m: Array) -> Array:
        """The standard's C(d, h), by which a high user sees over buildings."""
        tall = (np.maximum(height_m - 13, 0) / 10) ** 1.5
        return (distance_m > 18) * tall * 1.25 * (distance_m / 100) ** 3 * np.exp(-distance_m / 150)

    def los_probability(self, links: Links) -> Array:
        boost = 1 + self._c(links.distance_m - links.indoor_m, links.user_height_m)
        return np.minimum(super().los_probability(links) * boost, 1.0)

    def environment_height_m(self, links: Links) -> Array | float:
        """1 m with probability 1 / (1 + C), and else one of 12, 15, ..., h - 1.5 m."""
        if links.environment_draws is None:
            return 1.0
        (chance, which), steps = links.environment_draws, (links.user_height_m - 10.5) // 3
        raised = (chance >= 1 / (1 + self._c(links.distance_m, links.user_height_m))) & (steps > 0)
        return np.where(raised, 12 + 3 * np.floor(which * steps), 1.0)


class Umi(Urban):
    site_height_m = 10.0
    los_terms, los_decay_m = (32.4, 21.0, 9.5), 36.0
    deviation_db, correlation_m = (4.0, 7.82), (10.0, 13.0)
    valid_site_height_m = 10.0, 10.0

    def _nlos_db(self, links: Links, direct_m: Array) -> Array:
        rest = 21.3 * math.log10(links.carrier_ghz) - 0.3 * (links.user_height_m - 1.5)
        return 22.4 + 35.3 * np.log10(direct_m) + rest


@dataclass(frozen=True)
class Rma(Tr38901):
    building_height_m: float
    street_width_m: float
    site_height_m, los_decorrelation_m = 35.0, 60.0
    deviation_db, correlation_m = (4.0, 8.0), (37.0, 120.0)
    indoor_deviation_db, indoor_correlation_m = 8.0, 120.0
    max_distance_m, valid_carrier_ghz = (10_000.0, 5000.0), (0.5, 30.0)
    valid_user_height_m, valid_site_height_m = (1.0, 10.0), (10.0, 150.0)
    DEVIATION_PAST_BREAKPOINT_DB = 6.0

    def _breakpoint_m(self, links: Links) -> Array:
        heights = 2 * math.pi * links.site_height_m * links.user_height_m
        return heights * links.carrier_ghz * 1e9 / LIGHT_M_PER_S

    def _los_db(self, links: Links, ground_m: Array, direct_m: Array) -> Array:
        building_m, breakpoint_m = self.building_height_m, self._breakpoint_m(links)
        near_m = np.where(ground_m <= breakpoint_m, direct_m, breakpoint_m)
        return (
            20 * np.log10(40 * math.pi * near_m * links.carrier_ghz / 3)
            + min(0.03 * building_m**1.72, 10) * np.log10(near_m)
            - min(0.044 * building_m**1.72, 14.77)
            + 0.002 * math.log10(building_m) * near_m
            + 40 * np.log10(direct_m / near_m)
        )

    def _nlos_db(self, links: Links, direct_m: Array) -> Array:
        building_m, site_decades = self.building_height_m, np.log10(links.site_height_m)
        return (
            161.04
            - 7.1 * math.log10(self.street_width_m)
            + 7.5 * math.log10(building_m)
            - (24.37 - 3.7 * (building_m / links.site_height_m) ** 2) * site_decades
            + (43.42 - 3.1 * site_decades) * (np.log10(direct_m) - 3)
            + 20 * math.log10(links.carrier_ghz)
            - (3.2 * np.log10(11.75 * links.user_height_m) ** 2 - 4.97)
        )

    def los_probability(self, links: Links) -> Array:
        return np.exp(-np.maximum(links.distance_m - links.indoor_m - 10, 0) / 1000)

    def _outdoor_shadowing_db(self, links: Links) -> Array:
        past = links.line_of_sight & (links.distance_m > self._breakpoint_m(links))
        return np.where(
            past, self.DEVIATION_PAST_BREAKPOINT_DB, super()._outdoor_shadowing_db(links)
        )

    def _ranges(self, links: Links) -> Iterator[tuple[str, Array | float, Range]]:
        yield from super()._ranges(links)
        yield "channel.building_height_m", self.building_height_m, (5.0, 50.0)
        yield "channel.street_width_m", self.street_width_m, (5.0, 50.0)
