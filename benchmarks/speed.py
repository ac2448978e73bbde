"""A whole hex7 slot against the schedulers' NumPy forms, on the same drops.

Rounds alternate between the two, and each figure is the median of its rounds' ratios, so that a
machine whose speed drifts does not tilt it.
"""

import numpy as np
import pandas as pd

import netsim

from .measure import run

ROUNDS, SLOTS = 7, 25_000
LIVING = {"traffic.kind": "poisson", "traffic.rate_mbps": 2, "channel.fading": "doppler"}


class Idle(netsim.Scheduler):
    """Does nothing, so that what remains is the engine."""

    def start_drop(self, slot: netsim.Slot) -> None:
        self.silence = netsim.Allocation(np.full(slot.cells, -1), np.zeros(slot.cells))

    def schedule(self, slot: netsim.Slot) -> netsim.Allocation:
        return self.silence


def _ours_us(scheduler: object, **more: object) -> float:
    return 1e6 * run({"schedulers": [scheduler], "slots": SLOTS, **more}).cpu_s_per_slot


def _round() -> dict[str, tuple[float, float]]:
    """By case, its time and the time that it is compared with."""
    times = {}
    for name in "fp", "wmmse", "fixed_interference", "sefp":
        numpy_form = {f"scheduler.{name}.compiled": False, "slots": 500, "log.slots": False}
        times[f"{name} / its NumPy form"] = _ours_us(name), _ours_us(name, **numpy_form)
    plain_us, numpy_us = times["sefp / its NumPy form"]
    times["engine alone / SEFP's NumPy form"] = _ours_us(Idle), numpy_us
    times["sefp without slot log / plain"] = _ours_us("sefp", **{"log.slots": False}), plain_us
    times["sefp with 0 iterations / plain"] = (
        _ours_us("sefp", **{"scheduler.sefp.max_iterations": 0}),
        plain_us,
    )
    times["Poisson and Doppler / plain"] = _ours_us("sefp", **LIVING), plain_us
    return times


def main() -> None:
    rounds = [_round() for _ in range(ROUNDS)]
    rows = {}
    for case in rounds[0]:
        ours, theirs = np.array([times[case] for times in rounds]).T
        ratio = theirs / ours if "NumPy" in case else ours / theirs
        rows[case] = np.median(ours), np.median(theirs), np.median(ratio), ratio.min(), ratio.max()
    columns = ["us a slot", "against", "ratio", "lowest", "highest"]
    print(pd.DataFrame.from_dict(rows, orient="index", columns=columns).round(2).to_string())
    print("Against a NumPy form the ratio is a speed-up; against the plain SEFP slot it is a cost.")
