"""`netsim.run`."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from .campaign.campaign import gather
from .campaign.launch import launch
from .campaign.reuse import Folder
from .campaign.schedulers import find_schedulers
from .campaign.watcher import Watcher
from .results.results import Results, load
from .scenario.sweep import load_sweep


def run(
    scenario: str | os.PathLike[str] | Mapping[str, Any],
    out: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    jobs: int | None = None,
    cluster: str | None = None,
    resume: bool = False,
    overwrite: bool = False,
    reuse: Folder | Sequence[Folder] | None = None,
    progress: bool = False,
) -> Results:
    """Run a scenario, as the command line does, and return its results.

    Args:
        scenario: a TOML file, or a dict of the same shape.
        out: the results folder; by default a new one under `results/`.
        overrides: values by dotted key, like `--set`. A scheduler class may stand for its name.
        jobs: local processes; by default all cores, if the work is large enough to gain.
        cluster: the address of a Dask scheduler to run on.
        resume: continue or extend the run in `out`.
        overwrite: replace the results in `out`.
        reuse: earlier results folders. Their runs that are still valid are copied, not simulated.
        progress: show a progress bar on standard error.

    Raises:
        InputError: before anything has run, for a bad scenario, input file or folder.
        RunError: if the run fails. Finished work is kept.
    """
    from .campaign.progress import ProgressBar

    sweep = load_sweep(scenario, overrides)
    campaign = gather(sweep, find_schedulers(sweep))
    with ProgressBar() as bar:
        watcher = bar if progress else Watcher()
        folder = launch(
            sweep,
            campaign,
            watcher,
            out=out,
            jobs=jobs,
            cluster=cluster,
            resume=resume,
            overwrite=overwrite,
            reuse=[reuse] if isinstance(reuse, str | os.PathLike) else list(reuse or ()),
        )
    return load(folder)
