"""A whole logged SEFP slot with antennas against its NumPy form, and how its cost grows."""

import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import netsim

from .measure import SCENARIOS, command, run, spread

ANTENNAS = SCENARIOS / "antennas.toml"
ROUNDS, DROPS = 3, 2
UMA57 = {"radio.subbands": 1, "users.power_limit": "per_subband"}


def against_numpy_form() -> None:
    for antennas in 1, 2:
        settings = {"users.antennas": antennas, "drops": DROPS, "schedulers": ["sefp"]}
        numpy_form = {"scheduler.sefp.compiled": False, "slots": 100 // antennas**2}
        run(settings | {"slots": 1}, ANTENNAS)
        theirs, ours = np.array(
            [
                (
                    run(settings | numpy_form | {"log.slots": False}, ANTENNAS).cpu_s_per_slot,
                    run(settings | {"slots": 1000}, ANTENNAS).cpu_s_per_slot,
                )
                for _ in range(ROUNDS)
            ]
        ).T
        print(
            f"{antennas} x 4: {spread(ours * 1e6)} us a slot, {spread(theirs / ours)} times faster"
        )


def growth() -> None:
    cases: list[tuple[str, Path, dict[str, Any], int]] = [
        (f"hex7, {n} antennas", ANTENNAS, {"layout.antennas": n}, 4000 // n**2 + 5) for n in (4, 16)
    ]
    cases += [
        (
            f"57 sectors, {n} antennas",
            SCENARIOS / "uma57.toml",
            UMA57 | {"layout.antennas": n},
            400 // n**2 + 3,
        )
        for n in (4, 16)
    ]
    for name, scenario, settings, slots in cases:
        settings = settings | {"drops": 1, "schedulers": "sefp"}
        ms = 1e3 * run(settings | {"slots": slots}, scenario).cpu_s_per_slot
        with tempfile.TemporaryDirectory() as out:
            flags = (f"--set={key}={value}" for key, value in (settings | {"slots": 2}).items())
            print(
                f"{name}: {ms:.2f} ms a slot, "
                f"{command(scenario, '--out', out, *flags).peak_mb:.0f} MB"
            )


def main() -> None:
    against_numpy_form()
    with warnings.catch_warnings(action="ignore", category=netsim.NetsimWarning):
        growth()  # On one subband, uma57's delay spread has no effect.
