"""Path-loss models: log-distance, a user's own, and several side by side."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..contract.models import Links, PathLoss
from ..plugins.guard import GuardedModel
from ..scenario.sections import Channel
from ..tools.arrays import Array
from .tr38901 import Rma, Uma, Umi


@dataclass(frozen=True)
class LogDistance(PathLoss):
    loss_at_1km_db: float
    loss_per_decade_db: float
    MIN_DISTANCE_M = 5.0

    def loss_db(self, links: Links) -> Array:
        decades = np.log10(np.maximum(links.distance_m, self.MIN_DISTANCE_M) / 1000)
        return self.loss_at_1km_db + self.loss_per_decade_db * decades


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


def constants_of(model: PathLoss) -> PathLoss:
    """The object that has the model's own attributes."""
    return model.own.model if isinstance(model, OwnPathLoss) else model


def has_line_of_sight(model: PathLoss) -> bool:
    if isinstance(model, BySite):
        return any(map(has_line_of_sight, model.models))
    return type(constants_of(model)).los_probability is not PathLoss.los_probability


def has_line_of_sight_by_site(model: PathLoss, sites: int) -> Array:
    found = np.full(sites, has_line_of_sight(model))
    if isinstance(model, BySite):
        for one, its_sites in zip(model.models, model.sites, strict=True):
            found[its_sites] = has_line_of_sight(one)
    return found


class BySite(PathLoss):
    """Each model for its own sites."""

    def __init__(self, models: dict[str, PathLoss], site_models: list[str]) -> None:
        self.models = list(models.values())
        self.sites = [np.flatnonzero(np.array(site_models) == name) for name in models]

    def _each(self, method: str, links: Links) -> Array:
        found = np.empty(links.distance_m.shape)
        for model, sites in zip(self.models, self.sites, strict=True):
            by_site = (
                item for item in vars(links).items() if np.shape(item[1])[-1:] == found.shape[-1:]
            )
            some = replace(links, **{name: value[..., sites] for name, value in by_site})
            found[:, sites] = getattr(model, method)(some)
        return found

    def loss_db(self, links: Links) -> Array:
        return self._each("loss_db", links)

    def los_probability(self, links: Links) -> Array:
        return self._each("los_probability", links)

    def shadowing_db(self, links: Links) -> Array:
        return self._each("shadowing_db", links)

    def decorrelation_m(self, links: Links) -> Array:
        return self._each("decorrelation_m", links)


def built_in_path_loss(name: str, config: Channel) -> PathLoss:
    if name == "log_distance":
        return LogDistance(config.loss_at_1km_db, config.loss_per_decade_db)
    if name == "rma":
        return Rma(config.building_height_m, config.street_width_m)
    return Uma() if name == "uma" else Umi()
