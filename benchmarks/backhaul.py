"""What a cell of `interference_pricing` costs, against the number of cells."""

import numpy as np

from .measure import run, spread

ROUNDS = 5
PRICING = {"schedulers": ["interference_pricing"], "drops": 1, "backhaul.delay_ms": 5}
CASES = [
    PRICING | {"slots": 2000},
    PRICING | {"slots": 400, "layout.rings": 4},
]


def main() -> None:
    rounds = [[run(case).cpu_s_per_slot for case in CASES] for _ in range(ROUNDS + 1)]
    of_7_us, of_61_us = 1e6 * np.array(rounds[1:]).T  # The first round compiles.
    growth = spread((of_61_us / 61) / (of_7_us / 7))
    print(f"61 cells: {spread(of_61_us / 61)} us a cell, {growth} times that of 7 cells")
