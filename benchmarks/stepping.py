"""Stepping from outside: a user's loop against a run, and the learning environments."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

import netsim
from netsim.learning import CellsEnv, UplinkEnv

from .measure import HEX7, run, spread

ROUNDS, SLOTS = 5, 10_000


class Precomputed(netsim.Scheduler):
    """Repeats its first decision, so that what remains is the engine."""

    def start_drop(self, slot: netsim.Slot) -> None:
        self.allocation = slot.full_power(slot.best_user(slot.snr))

    def schedule(self, slot: netsim.Slot) -> netsim.Allocation:
        return self.allocation


def _us(call: Callable[[], Any], times: int) -> float:
    began = time.process_time()
    for _ in range(times):
        call()
    return 1e6 * (time.process_time() - began) / times


def _round() -> dict[str, float]:
    long = {"slots": SLOTS}
    sim, central, cells = netsim.Simulation(HEX7, long), UplinkEnv(HEX7, long), CellsEnv(HEX7, long)
    allocation = sim.slot.full_power(sim.slot.best_user(sim.slot.snr))
    action, actions = np.ones(7, np.int64), dict.fromkeys(cells.agents, 1)
    step_us = _us(lambda: sim.step(allocation), SLOTS)
    in_run_us = 1e6 * run(long | {"schedulers": [Precomputed], "log.slots": False}).cpu_s_per_slot
    return {
        "a step, us": step_us,
        "a step / an unlogged slot of a run": step_us / in_run_us,
        "UplinkEnv, steps a second": 1e6 / _us(lambda: central.step(action), SLOTS),
        "CellsEnv, steps a second": 1e6 / _us(lambda: cells.step(actions), SLOTS),
        "a reset, ms": _us(central.reset, 200) / 1e3,
    }


def main() -> None:
    rounds = [_round() for _ in range(ROUNDS)]
    for name in rounds[0]:
        print(f"{name}: {spread([figures[name] for figures in rounds])}")
