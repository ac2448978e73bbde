"""`netsim.tune`: the trials judged by a metric, and the best checked on further drops."""

import math
import os
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w

from ..campaign.launch import check_choices
from ..campaign.progress import ProgressBar
from ..campaign.watcher import Watcher
from ..results import focus
from ..results.labels import Names, formatted
from ..results.results import Results
from ..results.statistics import lower_is_better
from ..scenario.document import joined_key
from ..scenario.sweep import Source, Sweep, load_sweep
from ..tools.arrays import is_whole_number
from ..tools.errors import ON_COMMAND_LINE, InputError, SchedulerError, argument, counted, warn
from .search import Search, load_optuna
from .space import Options, search_space, starting_options
from .trials import Drops, TrialRunner, other_drops

_DEFAULTS, _BEST = "defaults", "best"


@dataclass(frozen=True, eq=False)
class Tuning:
    """What `tune` has found. Printing it gives TOML for the scenario."""

    scheduler: str
    """The scheduler's label."""
    metric: str
    """The column by which the trials were ranked."""
    best: dict[str, Any]
    """The best value of each option that was varied."""
    trials: pd.DataFrame
    """A row for each trial, with its options and its mean of the metric. A failed one has NaN."""
    comparison: pd.Series
    """The best minus the defaults on further drops, like a row of `Results.paired`.

    The defaults are the options that the scenario gives the scheduler.
    """

    def __str__(self) -> str:
        row, what = self.comparison, Names().in_text(self.metric)
        mean, low, high = formatted([float(row[name]) for name in ("mean", "ci_low", "ci_high")], 3)
        interval = f"The 95% interval of that difference is {low} to {high}"
        if math.isnan(row["ci_low"]):
            interval = "Those drops are all alike, so that has no 95% interval"
        elif row["ci_low"] <= 0 <= row["ci_high"]:
            interval += ", so it may be chance"
        lines = [
            f"The best of {counted(len(self.trials), 'trial')}, by {what}.",
            f"On further drops ({row['drops']}), its {what} minus that of the defaults is {mean}.",
            f"{interval}.",
        ]
        if row["mean"] > 0 if lower_is_better(self.metric) else row["mean"] < 0:
            lines.append("The defaults did better there, so you may as well keep them.")
        options = {name: {"none": True} if v is None else v for name, v in self.best.items()}
        table = tomli_w.dumps({"scheduler": {self.scheduler: options}})
        return "".join(f"# {line}\n" for line in lines) + table.rstrip()


class _Judge:
    """Runs settings on the drops of the search, and gives each its mean of the metric."""

    def __init__(
        self, runner: TrialRunner, drops: Drops, metric: str | None, start: Options
    ) -> None:
        self._runner, self._drops = runner, drops
        results = runner.run({_DEFAULTS: start}, drops)
        self._defaults = results.summary
        self.metric = metric or focus.objectives(results.manifest, self._defaults)[0]
        if self.metric not in (*self._defaults, "decision_us"):
            runner.keeps_logs = True  # It may be a name that the scheduler gives to slot.log.
            results = runner.run({_DEFAULTS: start}, drops)
        self.sign = -1 if lower_is_better(self.metric) else 1
        self.failures: list[str] = []
        self._start, self._start_merit = start, self._merit(results, _DEFAULTS)

    def _merit(self, results: Results, label: str) -> float:
        """A setting must not win by leaving packets out of its delays, or out of its share."""
        mean = results.mean(self.metric).set_index("scheduler").loc[label, "mean"]
        leaves_out = self.metric.endswith("_delay_ms") or self.metric == "in_time_percent"
        if leaves_out and label != _DEFAULTS:
            runs = results.summary[results.summary["scheduler"] == label]
            if focus.leaves_more_behind(pd.concat([self._defaults, runs]), label):
                self.failures.append(
                    f"With {label}, fewer packets are delivered than with the defaults."
                )
                return math.nan
        return self.sign * mean

    def merits(self, settings: list[Options]) -> list[float]:
        if settings == [self._start]:
            return [self._start_merit]
        labels = [
            ", ".join(f"{name} = {v!r}" for name, v in options.items()) for options in settings
        ]
        try:
            results = self._runner.run(dict(zip(labels, settings, strict=True)), self._drops)
        except (InputError, SchedulerError) as error:
            if len(settings) > 1:
                return [merit for options in settings for merit in self.merits([options])]
            self.failures.append(str(error))
            return [math.nan]
        return [self._merit(results, label) for label in labels]


def _one_point(
    scenario: Source, scheduler: str | type, vary: Mapping[str, Any], overrides: Mapping[str, Any]
) -> tuple[Sweep, str]:
    """Return the scenario and the scheduler's label. A sweep of what is varied is left out."""
    sweep = load_sweep(scenario, overrides, [scheduler])
    label = sweep.added[0]
    varied = {joined_key(["scheduler", label, name]).lower() for name in vary}
    for key, values in sweep.swept.items():
        if len(values) > 1 and key.lower() not in varied:
            choice = f"overrides={ {key: values[0]}!r}"
            raise InputError(
                f"{sweep.origin}: it sweeps {key}, but tuning is for one point. Choose it with "
                f"{f'--set {key}={values[0]}' if ON_COMMAND_LINE.get() else choice}."
            )
    return sweep, label


def tune(
    scenario: str | os.PathLike[str] | Mapping[str, Any],
    scheduler: str | type,
    vary: Mapping[str, Any],
    metric: str | None = None,
    trials: int = 40,
    *,
    overrides: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    progress: bool = False,
) -> Tuning:
    """Search a scheduler's options on drops that the scenario does not use.

    Every trial has the same drops. The best is then compared with the defaults on further drops.

    Args:
        scenario: a TOML file, or a dict of the same shape, without a sweep.
        scheduler: a label of the scenario, a registered name, `file.py:Class` or a class.
        vary: for each option, a `(low, high)` tuple or a list of choices.
        metric: what to optimise; by default what decides the scenario.
        trials: how many settings to try.
        overrides: as for `run`; likewise `jobs` and `progress`.
    """
    if not is_whole_number(trials) or trials < 1:
        raise InputError(f"{argument('trials')} must be a whole number from 1 up, not {trials!r}.")
    check_choices(jobs, None, False, False)
    load_optuna()
    sweep, label = _one_point(scenario, scheduler, vary, overrides or {})
    with tempfile.TemporaryDirectory(prefix="netsim-tune-") as scratch, ProgressBar() as bar:
        runner = TrialRunner(sweep, label, Path(scratch), bar if progress else Watcher(), jobs)
        space = search_space(runner.cls, runner.options, vary)
        start = starting_options(runner.cls, runner.options, space)
        drops, further_drops = other_drops(runner.deployment(start))
        runs = (trials + 1) * drops.count + 2 * further_drops.count
        runner.watcher.started(None, runs * sweep.points[0].scenario.slots)
        judge = _Judge(runner, drops, metric, start)
        search = Search(space, int(trials), judge.merits)
        search.run(start, drops.seed % 2**31)
        first_failure = judge.failures[0] if judge.failures else f"None has a {judge.metric}."
        if not (ranked := search.ranked()):
            raise InputError(f"Every trial failed. {first_failure}")
        if judge.failures:
            warn(f"{counted(len(judge.failures), 'trial')} did not count. {first_failure}")
        checked = runner.run({_DEFAULTS: start, _BEST: ranked[0]}, further_drops)
        comparison = checked.paired(judge.metric).drop(columns="point").iloc[0]
    rows = [
        options | {judge.metric: judge.sign * merit} for options, merit in search.tried.values()
    ]
    return Tuning(label, judge.metric, ranked[0], pd.DataFrame(rows), comparison)
