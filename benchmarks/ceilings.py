"""The time of a ceiling, in slots of SEFP, and the gap that is left on 19 cells."""

import time
from typing import Any

import numpy as np

import netsim

from .measure import HEX7, run, spread

_SEFP = {"schedulers": ["sefp"], "slots": 20_000, "drops": 1}


def _proved(overrides: dict[str, Any], drop: int = 0, **options: Any) -> tuple[float, float]:
    """Return the CPU seconds, and the gap between the geometric-mean rates in percent."""
    began = time.process_time()
    ceiling = netsim.ceiling(HEX7, overrides, drop, **options)
    gap = np.expm1((ceiling.utility - ceiling.reached_utility) / len(ceiling.weight))
    return time.process_time() - began, 100 * gap


def main() -> None:
    _proved({"layout.rings": 0})
    for name, overrides, drops in ("static", {}, 20), ("iid", {"channel.fading": "iid"}, 5):
        rounds = [(*_proved(overrides, drop), run(_SEFP).cpu_s_per_slot) for drop in range(drops)]
        seconds, gap, slot_s = np.array(rounds).T
        print(
            f"{name}: {spread(seconds)} s, or {spread(seconds / slot_s)} slots of SEFP; gap "
            f"{spread(gap)}%",
            flush=True,
        )
    for nodes in 850_000, 9_000_000:
        seconds, gap = _proved({"layout.rings": 2}, max_nodes=nodes)
        print(f"19 cells, {nodes:,} nodes: {seconds:.0f} s; gap {gap:.1f}%", flush=True)
