"""Whole commands by the wall clock: start-up, the paper's experiments, and two workers."""

import tempfile
from pathlib import Path

import numpy as np

from .measure import HEX7, SCENARIOS, command

ROUNDS = 3


def _run(name: str, *flags: str) -> tuple[float, int]:
    with tempfile.TemporaryDirectory() as out:
        wall_s = command(SCENARIOS / "paper" / f"{name}.toml", "--out", out, *flags).wall_s
        return wall_s, sum(path.is_file() for path in Path(out).rglob("*"))


def main() -> None:
    answers: dict[str, tuple[list[object], int]] = {
        "--help": (["--help"], 0),
        "an unknown key": ([HEX7, "--set", "radio.bandwith_mhz=5"], 2),
        "an unknown option": ([HEX7, "--set", "scheduler.sefp.iterations=5"], 2),
    }
    for name, (words, status) in answers.items():
        print(
            f"{name}: "
            f"{np.median([command(*words, status=status).wall_s for _ in range(ROUNDS)]):.2f} s"
        )
    for name in "pf", "equal_weights", "random_weights":
        wall_s, files = _run(name)
        print(f"{name}: {wall_s:.1f} s, {files} files")
    times_s = np.array([[_run("snr_sweep", "--jobs", n)[0] for n in "12"] for _ in range(ROUNDS)])
    one, two = np.median(times_s, axis=0)
    ratios = times_s[:, 0] / times_s[:, 1]
    print(
        f"snr_sweep: {one:.1f} s with one worker, {two:.1f} s with two: {np.median(ratios):.2f} "
        "times "
        f"({ratios.min():.2f} to {ratios.max():.2f})"
    )
