"""A whole campaign, from a sweep to a finished folder."""

import itertools
import os
import re
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from typing import Any

from ..compiled.ahead import compiling_ahead
from ..results.folder import MANIFEST
from ..scenario.sweep import Sweep
from ..tools.arrays import is_whole_number
from ..tools.errors import InputError, RunError, argument, warn
from .campaign import Campaign
from .checkpoint import script_objects
from .cluster import ClusterPool, connected
from .manifest import describe
from .plan import TaskProgress, plan
from .runner import Runner
from .store import Store
from .watcher import Watcher
from .workers import available_cores

_RESULTS = Path("results")


def _new_folder(name: str) -> Path:
    stamp = f"{name}-{datetime.now():%Y%m%d-%H%M%S}"
    for attempt in itertools.count(1):
        folder = _RESULTS / (stamp if attempt == 1 else f"{stamp}-{attempt}")
        try:
            _RESULTS.mkdir(exist_ok=True)
            folder.mkdir()
        except OSError as error:
            if not folder.exists():
                raise InputError(
                    f"{folder} cannot be made: {error.strerror}. Choose another place with "
                    f"{argument('out')}."
                ) from None
        else:
            break
    return folder


def _latest_folder(name: str) -> Path:
    pattern = re.compile(rf"{re.escape(name)}-\d{{8}}-\d{{6}}(-\d+)?")
    runs = [
        path.parent
        for path in _RESULTS.glob(f"*/{MANIFEST}")
        if pattern.fullmatch(path.parent.name)
    ]
    if not runs:
        raise InputError(
            f"{argument('resume')} finds no run of {name} under {_RESULTS}/. Name its folder with "
            f"{argument('out')}."
        )
    return max(runs)


def _warn_of_shared_state(campaign: Campaign, begun: list[TaskProgress]) -> None:
    """A checkpoint holds a plugin's own attributes, and nothing of the script around it."""
    paused = {p.task[:2] for p in begun if p.position[1]}
    plugins = [campaign.schedulers[point][position] for point, position in paused]
    plugins += [m for point, _ in paused for m in campaign.deployments[point].models.values()]
    if shared := sorted({name.partition("/")[2] for name in script_objects(plugins)} - {""}):
        warn(
            f"A drop goes on from a checkpoint, which does not hold {', '.join(shared)}: your "
            "class uses what the script has there now. If decisions depend on what it held "
            "before, keep that in self."
        )


def check_choices(jobs: Any, cluster: str | None, resume: bool, overwrite: bool) -> None:
    if jobs is not None and (not is_whole_number(jobs) or jobs < 1):
        raise InputError(f"{argument('jobs')} must be a whole number of at least 1, not {jobs!r}.")
    if jobs is not None and cluster is not None:
        raise InputError(
            f"{argument('jobs')} counts local processes, and {argument('cluster')} uses none. "
            "Give one of them."
        )
    if resume and overwrite:
        raise InputError(
            f"{argument('resume')} keeps results and {argument('overwrite')} removes them. Give "
            "one of them."
        )


def launch(
    sweep: Sweep,
    campaign: Campaign,
    watcher: Watcher,
    *,
    out: str | os.PathLike[str] | None,
    jobs: int | None,
    cluster: str | None,
    resume: bool,
    overwrite: bool,
    may_fork: bool = False,
) -> Path:
    """`may_fork` is for the command line, which knows that no one else's code is in its process."""
    check_choices(jobs, cluster, resume, overwrite)
    with ExitStack() as stack:
        client = None if cluster is None else stack.enter_context(connected(cluster, campaign.code))
        folder = (
            Path(out).expanduser()
            if out is not None
            else (_latest_folder if resume else _new_folder)(sweep.name)
        )
        store = Store(folder)
        stack.enter_context(store.locked())
        campaign = campaign.starting_with(store.labels()) if resume else campaign
        begun = store.open(campaign, describe(campaign, sweep.name), resume, overwrite)
        _warn_of_shared_state(campaign, begun)
        pool = None if client is None else ClusterPool(campaign, client)
        workers = pool.capacity() // 2 if pool else int(jobs or available_cores())
        if jobs is None and pool is None and campaign.has_live_classes:
            workers = 1
        if pool is None:
            stack.enter_context(compiling_ahead(campaign.large_kernels(), workers))
        watcher.started(folder, campaign.total_slots)
        try:
            Runner(campaign, store, plan(campaign, begun, workers), watcher).run(
                workers, jobs is None, pool, may_fork
            )
        except MemoryError:
            raise RunError(
                f"The run is out of memory. Lower {argument('jobs')}, or the size of the network."
            ) from None
    return folder
