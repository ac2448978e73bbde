"""Path-loss models: log-distance, and UMa, UMi and RMa of 3GPP TR 38.901, section 7.4."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..arrays import Array
from ..contract.models import Links, PathLoss
from ..errors import warn
from ..plugins.guard import GuardedModel
from ..scenario.schema import Channel
from ..units import LIGHT_M_PER_S

Range = tuple[float, float]


@dataclass(frozen=True)
class LogDistance(PathLoss):
    loss_at_1km_db: float
    loss_per_decade_db: float
    MIN_DISTANCE_M = 5.0

    def loss_db(self, links: Links) -> Array:
        decades = np.log10(np.maximum(links.distance_m, self.MIN_DISTANCE_M) / 1000)
        return self.loss_at_1km_db + self.loss_per_decade_db * decades


class Tr38901(PathLoss):
    """Tables 7.4.1-1, 7.4.2-1 and 7.5-6, for users outdoors. Pairs are (LOS, NLOS)."""

    MIN_DISTANCE_M = 10.0
    deviation_db: ClassVar[Range]
    correlation_m: ClassVar[Range]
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

    def shadowing_db(self, links: Links) -> Array:
        return np.where(links.line_of_sight, *self.deviation_db)

    def decorrelation_m(self, links: Links) -> Array:
        return np.where(links.line_of_sight, *self.correlation_m)

    def _ranges(self, links: Links) -> Iterator[tuple[str, Array | float, Range]]:
        yield "radio.carrier_ghz", links.carrier_ghz, self.valid_carrier_ghz
        yield "users.height_m", links.user_height_m, self.valid_user_height_m
        yield "a site's height in metres", links.site_height_m, self.valid_site_height_m

    def _objections(self, links: Links) -> Iterator[str]:
        """What lies outside the range in which the model is valid."""
        for name, value, (low, high) in self._ranges(links):
            if np.min(value) < low or np.max(value) > high:
                valid = f"{low:g}" if low == high else f"{low:g} to {high:g}"
                yield f"{name} is outside its valid range ({valid}); the formula is extrapolated."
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

    def _los_db(self, links: Links, ground_m: Array, direct_m: Array) -> Array:
        constant, slope, weight = self.los_terms
        # Heights count from an environment height of 1 m.
        heights = (links.site_height_m - 1) * (links.user_height_m - 1)
        breakpoint_m = 4 * heights * links.carrier_ghz * 1e9 / LIGHT_M_PER_S
        knee = weight * np.log10(breakpoint_m**2 + (links.site_height_m - links.user_height_m) ** 2)
        decades = np.log10(direct_m)
        rest = np.where(ground_m <= breakpoint_m, slope * decades, 40 * decades - knee)
        return constant + 20 * math.log10(links.carrier_ghz) + rest

    def los_probability(self, links: Links) -> Array:
        near = 18 / np.maximum(links.distance_m, 18)
        return near + np.exp(-links.distance_m / self.los_decay_m) * (1 - near)


class Uma(Urban):
    los_terms, los_decay_m = (28.0, 22.0, 9.0), 63.0
    deviation_db, correlation_m = (4.0, 6.0), (37.0, 50.0)
    valid_site_height_m = 25.0, 25.0
    # Above 13 m the standard draws the environment height at random, which is not modelled.
    valid_user_height_m = 1.5, 13.0

    def _nlos_db(self, links: Links, direct_m: Array) -> Array:
        rest = 20 * math.log10(links.carrier_ghz) - 0.6 * (links.user_height_m - 1.5)
        return 13.54 + 39.08 * np.log10(direct_m) + rest

    def los_probability(self, links: Links) -> Array:
        ground_m, tall = links.distance_m, (np.maximum(links.user_height_m - 13, 0) / 10) ** 1.5
        boost = 1 + tall * 1.25 * (ground_m / 100) ** 3 * np.exp(-ground_m / 150)
        return np.minimum(super().los_probability(links) * boost, 1.0)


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
        return np.exp(-np.maximum(links.distance_m - 10, 0) / 1000)

    def shadowing_db(self, links: Links) -> Array:
        past = links.line_of_sight & (links.distance_m > self._breakpoint_m(links))
        return np.where(past, self.DEVIATION_PAST_BREAKPOINT_DB, super().shadowing_db(links))

    def _ranges(self, links: Links) -> Iterator[tuple[str, Array | float, Range]]:
        yield from super()._ranges(links)
        yield "channel.building_height_m", self.building_height_m, (5.0, 50.0)
        yield "channel.street_width_m", self.street_width_m, (5.0, 50.0)


class OwnPathLoss(PathLoss):
    """A user's model, with its answers checked."""

    def __init__(self, own: GuardedModel) -> None:
        self.own = own

    def _ask(self, method: str, links: Links, low: float, high: float) -> Array:
        found, shape = getattr(self.own.model, method), links.distance_m.shape
        found = self.own.call(links.index, method, links) if callable(found) else found
        one_for_all = method != "loss_db" and np.isscalar(found)
        return self.own.numbers(links.index, method, found, () if one_for_all else shape, low, high)

    def loss_db(self, links: Links) -> Array:
        # A sign error would turn the loss into a gain; 60 dB is also a gain matrix's limit.
        loss_db = self._ask("loss_db", links, -60, math.inf)
        if links.index == 0 and not 10 < np.median(loss_db.min(axis=1)) < 190:
            self.own.warn(
                "a typical user loses under 10 dB or over 190 dB to its best site. loss_db gets "
                "metres and GHz, and must give dB."
            )
        return loss_db

    def los_probability(self, links: Links) -> Array:
        return self._ask("los_probability", links, 0, 1)

    def shadowing_db(self, links: Links) -> Array:
        return self._ask("shadowing_db", links, 0, 40)

    def decorrelation_m(self, links: Links) -> Array:
        return self._ask("decorrelation_m", links, 1e-6, math.inf)


def unwrapped(model: PathLoss) -> type[PathLoss]:
    """The class that has the model's constants."""
    return type(model.own.model if isinstance(model, OwnPathLoss) else model)


def built_in_path_loss(name: str, config: Channel) -> PathLoss:
    if name == "log_distance":
        return LogDistance(config.loss_at_1km_db, config.loss_per_decade_db)
    if name == "rma":
        return Rma(config.building_height_m, config.street_width_m)
    return Uma() if name == "uma" else Umi()
