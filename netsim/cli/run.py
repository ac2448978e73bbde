"""`netsim SCENARIO`."""

import sys
from pathlib import Path
from typing import Any

from ..scenario.document import parse_setting
from ..scenario.sweep import load_sweep
from ..tools.errors import RunError, SchedulerError
from .shell import command_line

_INTERRUPTED = 130


def _resume_command(
    scenario: str, settings: list[str], added: list[str], choices: dict[str, Any], folder: Path
) -> str:
    words = ["netsim", scenario, "--out", str(folder)]
    if Path(sys.argv[0]).name == "__main__.py":
        words[:1] = [sys.orig_argv[0], "-m", "netsim"]
    elif Path(sys.argv[0]).stem == "netsim":
        words[0] = sys.argv[0]
    for flag, values in ("--set", settings), ("--with", added), ("--reuse", choices["reuse"]):
        words += [word for value in values for word in (flag, value)]
    for name in "jobs", "cluster":
        words += [] if choices[name] is None else [f"--{name}", str(choices[name])]
    return command_line([*words, "--resume"])


def run_scenario(
    scenario: str, settings: list[str], added: list[str], dry_run: bool, choices: dict[str, Any]
) -> None:
    # Each stage imports more than the one before, so the cheap checks answer first.
    sweep = load_sweep(scenario, dict(map(parse_setting, settings)), added)
    from ..campaign.schedulers import find_schedulers

    schedulers = find_schedulers(sweep)
    from ..campaign.campaign import gather

    campaign = gather(sweep, schedulers)
    from .dry_run import describe_columns, describe_run

    if dry_run:
        print(describe_run(sweep, campaign))
        return
    for line in describe_columns(campaign):
        print(line, file=sys.stderr)
    from ..campaign.launch import launch
    from ..campaign.progress import ProgressBar
    from ..plugins.guard import ModelError

    bar = ProgressBar()
    try:
        with bar:
            folder = launch(sweep, campaign, bar, may_fork=True, **choices)
    except (KeyboardInterrupt, RunError) as error:
        if bar.folder is None:
            raise
        command = _resume_command(scenario, settings, added, choices, bar.folder)
        advice = f"Finished work is kept. Continue with:\n  {command}"
        if isinstance(error, KeyboardInterrupt):
            print(f"Stopped. {advice}", file=sys.stderr)
            sys.exit(_INTERRUPTED)
        error.add_note(
            f"Finished work is kept in {bar.folder}, for --reuse."
            if isinstance(error, SchedulerError | ModelError)
            else advice
        )
        raise
    from .summary import print_summary

    print_summary(folder)
