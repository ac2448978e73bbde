"""A user's own scheduler: a variant of SEFP against SEFP, and the manual's Numba plugin."""

import os
import re
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from netsim_schedulers import FractionalProgramming  # type: ignore[import-not-found]

import netsim
from netsim.tools.arrays import Floats

from .measure import HEX7, command, run, spread

ROUNDS = 7
# The settings of each case, with the slots of each of hex7's four drops.
CASES: dict[str, dict[str, Any]] = {
    "hex7": {"slots": 3000},
    "four antennas": {"slots": 100, "layout.antennas": 4},
    "a budget": {"slots": 200, "users.power_limit": "total", "radio.subbands": 8},
}


class Variant(FractionalProgramming):
    """SEFP's coefficients with one option."""

    def __init__(self, price: float = 1.0, **options: Any) -> None:
        super().__init__(**options)
        self.price = price

    def coefficients(self, weight: Floats, wanted: Floats, interference: Floats) -> Any:
        sinr = wanted / interference
        log = np.log1p(sinr)
        reward = weight * log**2 / wanted
        penalty = weight * (log - sinr / (1 + sinr)) / wanted
        return reward, penalty, self.price * weight * sinr / (wanted + interference), 0


class Drifting(Variant):
    """Its option changes in every slot."""

    def observe(self, outcome: netsim.Outcome) -> None:
        self.price += 1e-9


class InTurnInNumpy(netsim.Scheduler):
    """The scheduler of docs/fast_plugins.md, with NumPy in place of its inner loops."""

    def schedule(self, slot: netsim.Slot) -> netsim.Allocation:
        snr, weight = slot.gain * (slot.max_power_w / slot.noise_w), slot.weight
        user, interference = np.full(slot.cells, -1), np.ones(slot.cells)
        for cell in np.unique(slot.serving_cell):
            own, on = np.flatnonzero(slot.serving_cell == cell), np.flatnonzero(user >= 0)
            wanted, rest = snr[on, user[on], None], interference[on, None]
            change = np.log1p(wanted / (rest + snr[on][:, own])) - np.log1p(wanted / rest)
            gain = weight[own] * np.log1p(snr[cell, own] / interference[cell])
            gain += weight[user[on]] @ change
            if gain.max() > 0:
                user[cell] = own[gain.argmax()]
                interference += snr[:, user[cell]] * (np.arange(slot.cells) != cell)
        return slot.full_power(user)


def _ratios(title: str, runs: Mapping[str, Mapping[str, Any]]) -> None:
    """Print each run's time for a slot over the first one's. The first round compiles."""
    seconds = np.array(
        [[run(settings).cpu_s_per_slot for settings in runs.values()] for _ in range(ROUNDS + 1)]
    )[1:]
    first, *others = runs
    print(f"{title}: {first} takes {spread(seconds[:, 0] * 1e6)} us a slot")
    for name, times in zip(others, seconds.T[1:], strict=True):
        print(f"  {name}, times as long: {spread(times / seconds[:, 0])}", flush=True)


def _mine(cls: type, **options: Any) -> dict[str, Any]:
    table = {"use": f"{__name__}:{cls.__name__}", **options}
    return {"schedulers": ["mine"]} | {f"scheduler.mine.{k}": v for k, v in table.items()}


def _first_run_s(*schedulers: str) -> float:
    with tempfile.TemporaryDirectory() as folder, patch.dict(os.environ, NUMBA_CACHE_DIR=folder):
        listed = f"schedulers={list(schedulers)}"
        return command(HEX7, "--set", listed, "--jobs", 1, "--out", Path(folder, "out")).wall_s


def main() -> None:
    for title, case in CASES.items():
        runs = {
            "sefp": {"schedulers": ["sefp"]},
            "a variant with SEFP's tolerance": _mine(Variant, tolerance=1e-10),
            "one without a tolerance": _mine(Variant),
            "one whose option changes in every slot": _mine(Drifting, tolerance=1e-10),
        }
        _ratios(title, {name: case | settings for name, settings in runs.items()})

    page = (Path(__file__).parents[1] / "docs" / "fast_plugins.md").read_text("utf-8")
    with tempfile.TemporaryDirectory() as folder:
        plugin = Path(folder, "in_turn.py")
        plugin.write_text(re.findall(r'title="in_turn.py"\n(.*?)```', page, re.S)[0])
        runs = {
            "Numba": {"schedulers": [f"{plugin}:InTurn"], "slots": 1000},
            "NumPy": {"schedulers": [InTurnInNumpy], "slots": 1000},
        }
        np.testing.assert_allclose(*(run(one).summary["pf_utility"] for one in runs.values()))
        _ratios("the manual's plugin", runs)

    for names in ["sefp"], [f"{__name__}:Variant"], ["sefp", f"{__name__}:Variant"]:
        print(f"{' and '.join(names)}, with an empty cache: {_first_run_s(*names):.1f} s")
