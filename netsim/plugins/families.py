"""The kinds of plugin, by the end of their entry-point group."""

from typing import NamedTuple

from ..contract.models import Fading, MobilityModel, PathLoss, TrafficModel, WeightRule
from ..contract.scheduler import Scheduler
from ..distributed.base import CellScheduler


class Family(NamedTuple):
    noun: str
    base: type
    method: str
    """The one that is required."""
    key: str

    @property
    def bases(self) -> tuple[type, ...]:
        return (Scheduler, CellScheduler) if self.base is Scheduler else (self.base,)


FAMILIES = {
    "schedulers": Family("scheduler", Scheduler, "schedule(self, slot)", "schedulers"),
    "weights": Family("weight rule", WeightRule, "weights(self, slot)", "weights.kind"),
    "path_loss": Family("path-loss model", PathLoss, "loss_db(self, links)", "channel.path_loss"),
    "fading": Family("fading model", Fading, "amplitudes(self, links)", "channel.fading"),
    "traffic": Family("traffic model", TrafficModel, "arrivals(self, window)", "traffic.kind"),
    "mobility": Family("mobility model", MobilityModel, "move(self, users)", "mobility.kind"),
}
