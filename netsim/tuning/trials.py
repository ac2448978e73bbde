"""Runs of one scheduler with several sets of options, on drops that the scenario does not use."""

import hashlib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..campaign.campaign import Campaign, gather
from ..campaign.launch import launch
from ..campaign.schedulers import find_schedulers
from ..campaign.watcher import Watcher
from ..deployment.builder import Builder, measured_layout
from ..deployment.deployment import Deployment
from ..inputs.matrix import Measured
from ..plugins.configured import PluginFinder
from ..results.results import Results, load
from ..scenario.sections import Log
from ..scenario.sweep import Point, Sweep
from ..tools.errors import InputError, SchedulerError, counted
from .space import Options

# The fewest drops for each trial, and for the comparison that follows.
_SEARCH_DROPS, _CHECK_DROPS = 4, 10


@dataclass(frozen=True)
class Drops:
    seed: int
    count: int
    of_matrix: slice | None = None
    """Their part of a gain matrix that has a drop axis."""

    def of(self, deployment: Deployment) -> Deployment:
        if self.of_matrix is None:
            return deployment
        gain, channel = deployment.layout.measured, deployment.layout.measured_channel
        assert gain is not None
        part = Measured(gain[self.of_matrix], None if channel is None else channel[self.of_matrix])
        return replace(deployment, layout=measured_layout(part))


def _other_seed(seed: int, purpose: str) -> int:
    """No one would choose this seed for a study, however many drops that has."""
    return int.from_bytes(hashlib.sha256(f"{seed} {purpose}".encode()).digest()[:6])


def other_drops(deployment: Deployment) -> tuple[Drops, Drops]:
    """Return the drops for the search, and further ones on which to check its result."""
    scenario = deployment.scenario
    search = Drops(_other_seed(scenario.seed, "search"), max(scenario.drops, _SEARCH_DROPS))
    check = Drops(_other_seed(scenario.seed, "check"), max(scenario.drops, _CHECK_DROPS))
    if "drop" not in (scenario.layout.axes or ()) or scenario.layout.kind != "gains":
        return search, check
    if (spare := deployment.distinct_drops - scenario.drops) < 3:
        raise InputError(
            f"tuning needs 3 drops that the scenario does not use, but it uses {scenario.drops} of "
            f"the {counted(deployment.distinct_drops, 'drop')} in layout.file. Lower drops."
        )
    for_search = min(search.count, spare // 2)
    middle, for_check = scenario.drops + for_search, min(check.count, spare - for_search)
    return (
        Drops(search.seed, for_search, slice(scenario.drops, middle)),
        Drops(check.seed, for_check, slice(middle, middle + for_check)),
    )


class TrialRunner(Watcher):
    """Runs a campaign for each group of trials, and shows them all to `watcher` as one."""

    def __init__(
        self, sweep: Sweep, label: str, scratch: Path, watcher: Watcher, jobs: int | None
    ) -> None:
        self._sweep, self._scratch, self.watcher, self._jobs = sweep, scratch, watcher, jobs
        self._builder, self._slots_done = Builder(sweep.folder, sweep.objects), 0
        self.keeps_logs = False
        self.options = dict(sweep.points[0].scenario.scheduler.get(label, {}))
        """Those that the scenario gives the scheduler."""
        uses = [self.options.pop(name) for name in list(self.options) if name.lower() == "use"]
        self._use = uses[0] if uses else label
        finder = PluginFinder(sweep.folder, sweep.objects)
        self.cls = finder.find("schedulers", self._use, sweep.origin).load()

    def advanced(self, slots: int) -> None:
        self.watcher.advanced(self._slots_done + slots)

    def _campaign(self, settings: dict[str, Options], **changes: Any) -> Campaign:
        varied = {name.lower() for options in settings.values() for name in options}
        fixed = {name: value for name, value in self.options.items() if name.lower() not in varied}
        changes |= {
            "schedulers": list(settings),
            "scheduler": {label: {"use": self._use} | fixed | s for label, s in settings.items()},
            "log": Log(slots=self.keeps_logs, positions=False),
            "ceiling": False,
        }
        point = Point({}, self._sweep.points[0].scenario.model_copy(update=changes))
        sweep = replace(self._sweep, swept={}, points=[point])
        return gather(sweep, find_schedulers(sweep), self._builder)

    def deployment(self, options: Options) -> Deployment:
        """Return the scenario's own, once the scheduler has been checked against it."""
        return self._campaign({self._use: options}).deployments[0]

    def run(self, settings: dict[str, Options], drops: Drops) -> Results:
        """`settings` holds the varied options by label. The results last until the next run."""
        campaign = self._campaign(settings, seed=drops.seed, drops=drops.count)
        campaign = replace(campaign, deployments=[drops.of(campaign.deployments[0])])
        choices: dict[str, Any] = {"out": self._scratch, "jobs": self._jobs, "cluster": None}
        try:
            launch(self._sweep, campaign, self, resume=False, overwrite=True, **choices)
        except SchedulerError as error:  # The slot that it has saved will soon be gone.
            raise SchedulerError(str(error).partition("\nReload the slot")[0]) from None
        self._slots_done += campaign.total_slots
        return load(self._scratch)
