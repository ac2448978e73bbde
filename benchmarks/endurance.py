"""Long runs with antennas, a total budget and a user's own models: peak memory, and kill -9.

python -m benchmarks.endurance [CASE]...

It takes about two and a half hours, and so is no part of `python -m benchmarks`.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

from .measure import HEX7, command

_OWN = Path(__file__).parents[1] / "tests" / "data" / "own_models.py"
_THREE_CELLS = (
    "drops=1",
    "schedulers=sefp",
    "layout.rings=0",
    "layout.sectors=3",
    "users.per_cell=3",
)
_ANTENNAS = "layout.antennas=2", "scheduler.sefp.max_iterations=5"
_BUDGET = "radio.subbands=2", "users.power_limit=total"
_OWN_MODELS = (
    f"channel.path_loss={_OWN}:Umi",
    f"traffic.kind={_OWN}:Poisson",
    f"mobility.kind={_OWN}:Waypoint",
    "traffic.deadline_ms=500",
)
_OWN_IN_EVERY_SLOT = f"weights.kind={_OWN}:Fair", f"channel.fading={_OWN}:Iid"
CASES = {
    "budget": _BUDGET + _OWN_MODELS + _OWN_IN_EVERY_SLOT,
    "antennas": _ANTENNAS + _OWN_MODELS + _OWN_IN_EVERY_SLOT,
    "both": _ANTENNAS + _BUDGET + _OWN_MODELS,
}
_SHORT_SLOTS, _LONG_SLOTS = 200_000, 10_000_000
_KILLS = 3


def _same_tables(first: Path, second: Path) -> bool:
    tables = [path.name for path in first.iterdir() if any(path.glob("*.parquet"))]
    return bool(tables) and all(
        pd.read_parquet(first / table).equals(pd.read_parquet(second / table)) for table in tables
    )


def measure(case: str, folder: Path) -> None:
    words = [HEX7, "--jobs=1", *(f"--set={setting}" for setting in _THREE_CELLS + CASES[case])]
    command(*words, "--set=slots=2", "--out", folder / "compiling")
    short = [*words, f"--set=slots={_SHORT_SLOTS}"]
    clean, killed = command(*short, "--out", folder / "clean"), folder / "killed"
    kills = 0
    for _ in range(_KILLS):
        try:  # At the timeout, `run` sends SIGKILL.
            again = [sys.executable, "-m", "netsim", *short, "--out", killed, "--resume"]
            subprocess.run(
                list(map(str, again)), capture_output=True, timeout=clean.wall_s / _KILLS
            )
        except subprocess.TimeoutExpired:
            kills += 1
    command(*short, "--out", killed, "--resume")
    print(f"{case}: after {kills} kills, the same tables: {_same_tables(folder / 'clean', killed)}")
    long = command(*words, f"--set=slots={_LONG_SLOTS}", "--out", folder / "long")
    print(
        f"{case}: {clean.peak_mb:.0f} MB at {_SHORT_SLOTS:,} slots, {long.peak_mb:.0f} MB at "
        f"{_LONG_SLOTS:,}",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    for case in parser.parse_args().cases:
        with tempfile.TemporaryDirectory() as folder:
            measure(case, Path(folder))


if __name__ == "__main__":
    main()
