"""A whole hex7 slot of each built-in scheduler, and the paper's four against their NumPy forms.

Rounds alternate between the cases, and a ratio is taken within each round, so that a machine whose
speed drifts does not tilt it.
"""

import warnings
from typing import Any

import numpy as np

import netsim

from .measure import run, spread

ROUNDS = 5
PAPER = "sefp", "fp", "wmmse", "fixed_interference"
# The slots of each of hex7's four drops.
SLOTS = dict.fromkeys((*PAPER, "proportional_fair", "round_robin", "reuse"), 10_000) | {
    "sefp_plus": 3000,
    "interference_pricing": 300,
}


class Idle(netsim.Scheduler):
    """Does nothing, so that what remains is the engine."""

    def start_drop(self, slot: netsim.Slot) -> None:
        self.silence = netsim.Allocation(np.full(slot.cells, -1), np.zeros(slot.cells))

    def schedule(self, slot: netsim.Slot) -> netsim.Allocation:
        return self.silence


def _slot_us(scheduler: object, slots: int, more: dict[str, Any] | None = None) -> float:
    return 1e6 * run({"schedulers": [scheduler], "slots": slots} | (more or {})).cpu_s_per_slot


def _round() -> dict[str, float]:
    figures = {"one that does nothing, us": _slot_us(Idle, SLOTS["sefp"])}
    for name, slots in SLOTS.items():
        figures[f"{name}, us"] = slot_us = _slot_us(name, slots)
        if name in PAPER:
            numpy_form = {f"scheduler.{name}.compiled": False, "log.slots": False}
            figures[f"{name}, NumPy form, us"] = numpy_us = _slot_us(name, 100, numpy_form)
            figures[f"{name}, times faster than that"] = numpy_us / slot_us
    for effort in 0, 20:
        option = {"scheduler.sefp_plus.effort": effort}
        figures[f"sefp_plus with effort {effort}, us"] = _slot_us("sefp_plus", 1500, option)
    return figures


def main() -> None:
    rounds = [_round() for _ in range(ROUNDS + 1)][1:]  # The first round compiles.
    for name in rounds[0]:
        print(f"{name}: {spread([figures[name] for figures in rounds])}")
    with warnings.catch_warnings(action="ignore", category=netsim.NetsimWarning):
        _slot_us("optimal", 1, {"drops": 1})
        for weights in "equal", "proportional_fair":
            slot_ms = _slot_us("optimal", 20, {"drops": 1, "weights.kind": weights}) / 1e3
            print(f"optimal with {weights} weights, over 20 slots: {slot_ms:.0f} ms")
