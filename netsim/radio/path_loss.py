"""Path-loss models: log-distance, and UMa, UMi and RMa of 3GPP TR 38.901, section 7.4."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..arrays import Array
from ..scenario.schema import Channel
from ..units import LIGHT_M_PER_S

Range = tuple[float, float]


@dataclass(frozen=True)
class PathLoss(ABC):
    """Arrays broadcast; `los` says which links have line of sight."""

    config: Channel
    carrier_ghz: float
    user_height_m: float

    site_height_m: ClassVar[float] = 25.0
    """Where the layout gives none."""
    has_line_of_sight: ClassVar[bool] = False
    los_decorrelation_m: ClassVar[float] = 50.0

    @abstractmethod
    def loss_db(self, ground_m: Array, site_height_m: Array, los: Array) -> Array: ...

    def los_probability(self, ground_m: Array) -> Array:
        return np.zeros_like(ground_m)

    def shadowing_db(self, ground_m: Array, site_height_m: Array, los: Array) -> Array | float:
        return 8.0

    def decorrelation_m(self, los: Array) -> Array | float:
        return 50.0

    def objections(self, ground_m: Array, site_height_m: Array, los: Array) -> Iterator[str]:
        """What lies outside the range in which the model is valid."""
        return iter(())


class LogDistance(PathLoss):
    MIN_DISTANCE_M = 5.0

    def loss_db(self, ground_m: Array, site_height_m: Array, los: Array) -> Array:
        decades = np.log10(np.maximum(ground_m, self.MIN_DISTANCE_M) / 1000)
        return self.config.loss_at_1km_db + self.config.loss_per_decade_db * decades


class Tr38901(PathLoss):
    """Tables 7.4.1-1, 7.4.2-1 and 7.5-6, for users outdoors. Pairs are (LOS, NLOS)."""

    MIN_DISTANCE_M = 10.0
    has_line_of_sight = True
    deviation_db: ClassVar[Range]
    correlation_m: ClassVar[Range]
    max_distance_m: ClassVar[Range] = 5000.0, 5000.0
    valid_carrier_ghz: ClassVar[Range] = 0.5, 100.0
    valid_user_height_m: ClassVar[Range] = 1.5, 22.5
    valid_site_height_m: ClassVar[Range]

    @abstractmethod
    def _los_db(self, ground_m: Array, direct_m: Array, site_height_m: Array) -> Array: ...

    @abstractmethod
    def _nlos_db(self, direct_m: Array, site_height_m: Array) -> Array: ...

    def loss_db(self, ground_m: Array, site_height_m: Array, los: Array) -> Array:
        ground_m = np.maximum(ground_m, self.MIN_DISTANCE_M)
        direct_m = np.hypot(ground_m, site_height_m - self.user_height_m)
        clear = self._los_db(ground_m, direct_m, site_height_m)
        return np.where(los, clear, np.maximum(clear, self._nlos_db(direct_m, site_height_m)))

    def shadowing_db(self, ground_m: Array, site_height_m: Array, los: Array) -> Array | float:
        return np.where(los, *self.deviation_db)

    def decorrelation_m(self, los: Array) -> Array | float:
        return np.where(los, *self.correlation_m)

    def _ranges(self, site_height_m: Array) -> Iterator[tuple[str, Array | float, Range]]:
        yield "radio.carrier_ghz", self.carrier_ghz, self.valid_carrier_ghz
        yield "users.height_m", self.user_height_m, self.valid_user_height_m
        yield "a site's height in metres", site_height_m, self.valid_site_height_m

    def objections(self, ground_m: Array, site_height_m: Array, los: Array) -> Iterator[str]:
        for name, value, (low, high) in self._ranges(site_height_m):
            if np.min(value) < low or np.max(value) > high:
                valid = f"{low:g}" if low == high else f"{low:g} to {high:g}"
                yield f"{name} is outside its valid range ({valid}); the formula is extrapolated."
        if ground_m.min() < self.MIN_DISTANCE_M:
            yield (
                "links under its valid range of 10 m count as 10 m. users.min_distance_m keeps "
                "users away from the sites as they are dropped, but not as they move."
            )
        if (ground_m > np.where(los, *self.max_distance_m)).any():
            yield "some links are longer than its valid range, so the formula is extrapolated."


class Urban(Tr38901):
    # (constant, slope before the breakpoint, weight of the breakpoint term)
    los_terms: ClassVar[tuple[float, float, float]]
    los_decay_m: ClassVar[float]

    def _los_db(self, ground_m: Array, direct_m: Array, site_height_m: Array) -> Array:
        constant, slope, weight = self.los_terms
        # Heights count from an environment height of 1 m.
        heights = (site_height_m - 1) * (self.user_height_m - 1)
        breakpoint_m = 4 * heights * self.carrier_ghz * 1e9 / LIGHT_M_PER_S
        knee = weight * np.log10(breakpoint_m**2 + (site_height_m - self.user_height_m) ** 2)
        decades = np.log10(direct_m)
        rest = np.where(ground_m <= breakpoint_m, slope * decades, 40 * decades - knee)
        return constant + 20 * math.log10(self.carrier_ghz) + rest

    def los_probability(self, ground_m: Array) -> Array:
        near = 18 / np.maximum(ground_m, 18)
        return near + np.exp(-ground_m / self.los_decay_m) * (1 - near)


class Uma(Urban):
    los_terms, los_decay_m = (28.0, 22.0, 9.0), 63.0
    deviation_db, correlation_m = (4.0, 6.0), (37.0, 50.0)
    valid_site_height_m = 25.0, 25.0
    # Above 13 m the standard draws the environment height at random, which is not modelled.
    valid_user_height_m = 1.5, 13.0

    def _nlos_db(self, direct_m: Array, site_height_m: Array) -> Array:
        rest = 20 * math.log10(self.carrier_ghz) - 0.6 * (self.user_height_m - 1.5)
        return 13.54 + 39.08 * np.log10(direct_m) + rest

    def los_probability(self, ground_m: Array) -> Array:
        tall = (max(self.user_height_m - 13, 0) / 10) ** 1.5
        boost = 1 + tall * 1.25 * (ground_m / 100) ** 3 * np.exp(-ground_m / 150)
        return np.minimum(super().los_probability(ground_m) * boost, 1.0)


class Umi(Urban):
    site_height_m = 10.0
    los_terms, los_decay_m = (32.4, 21.0, 9.5), 36.0
    deviation_db, correlation_m = (4.0, 7.82), (10.0, 13.0)
    valid_site_height_m = 10.0, 10.0

    def _nlos_db(self, direct_m: Array, site_height_m: Array) -> Array:
        rest = 21.3 * math.log10(self.carrier_ghz) - 0.3 * (self.user_height_m - 1.5)
        return 22.4 + 35.3 * np.log10(direct_m) + rest


class Rma(Tr38901):
    site_height_m, los_decorrelation_m = 35.0, 60.0
    deviation_db, correlation_m = (4.0, 8.0), (37.0, 120.0)
    max_distance_m, valid_carrier_ghz = (10_000.0, 5000.0), (0.5, 30.0)
    valid_user_height_m, valid_site_height_m = (1.0, 10.0), (10.0, 150.0)
    DEVIATION_PAST_BREAKPOINT_DB = 6.0

    def _breakpoint_m(self, site_height_m: Array) -> Array:
        return (
            2
            * math.pi
            * site_height_m
            * self.user_height_m
            * self.carrier_ghz
            * 1e9
            / LIGHT_M_PER_S
        )

    def _los_db(self, ground_m: Array, direct_m: Array, site_height_m: Array) -> Array:
        building_m, breakpoint_m = self.config.building_height_m, self._breakpoint_m(site_height_m)
        near_m = np.where(ground_m <= breakpoint_m, direct_m, breakpoint_m)
        return (
            20 * np.log10(40 * math.pi * near_m * self.carrier_ghz / 3)
            + min(0.03 * building_m**1.72, 10) * np.log10(near_m)
            - min(0.044 * building_m**1.72, 14.77)
            + 0.002 * math.log10(building_m) * near_m
            + 40 * np.log10(direct_m / near_m)
        )

    def _nlos_db(self, direct_m: Array, site_height_m: Array) -> Array:
        building_m, site_decades = self.config.building_height_m, np.log10(site_height_m)
        return (
            161.04
            - 7.1 * math.log10(self.config.street_width_m)
            + 7.5 * math.log10(building_m)
            - (24.37 - 3.7 * (building_m / site_height_m) ** 2) * site_decades
            + (43.42 - 3.1 * site_decades) * (np.log10(direct_m) - 3)
            + 20 * math.log10(self.carrier_ghz)
            - (3.2 * math.log10(11.75 * self.user_height_m) ** 2 - 4.97)
        )

    def los_probability(self, ground_m: Array) -> Array:
        return np.exp(-np.maximum(ground_m - 10, 0) / 1000)

    def shadowing_db(self, ground_m: Array, site_height_m: Array, los: Array) -> Array | float:
        past = los & (ground_m > self._breakpoint_m(site_height_m))
        usual = super().shadowing_db(ground_m, site_height_m, los)
        return np.where(past, self.DEVIATION_PAST_BREAKPOINT_DB, usual)

    def _ranges(self, site_height_m: Array) -> Iterator[tuple[str, Array | float, Range]]:
        yield from super()._ranges(site_height_m)
        yield "channel.building_height_m", self.config.building_height_m, (5.0, 50.0)
        yield "channel.street_width_m", self.config.street_width_m, (5.0, 50.0)


MODELS: dict[str, type[PathLoss]] = {
    "log_distance": LogDistance,
    "uma": Uma,
    "umi": Umi,
    "rma": Rma,
}
