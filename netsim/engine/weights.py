"""Average rates, and the weights that schedulers get."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Floats2, Ints
from ..compiled import inline, kernel
from ..contract.slot import AVERAGE_RATE_MBPS, BACKLOG_BITS, HEAD_DELAY_MS, WEIGHT
from ..scenario.schema import Weights
from ..streams import Streams, uniform

INITIAL_AVERAGE_MBPS = 1e-3
# Keeps the weight of a starved or silent user finite.
MIN_AVERAGE_MBPS = 1e-9


class Weigher(NamedTuple):
    alpha: float  # 0 for weights that ignore the average
    step: float  # of the exponential average; 0 for a cumulative one
    key: int
    cell_sums: Floats  # empty unless weights are random
    # [user]
    priority: Floats  # 0 while the user may not transmit
    average_mbps: Floats
    served_mbps: Floats  # in the slot that is under way


def new_weigher(config: Weights, cells: int, users: int, streams: Streams) -> Weigher:
    random = config.kind == "random"
    return Weigher(
        alpha=config.alpha if config.kind == "proportional_fair" else 0.0,
        step=1 / config.window_slots if config.average == "exponential" else 0.0,
        key=int(streams.keys("weights", 1)[0]) if random else 0,
        cell_sums=np.zeros(cells if random else 0),
        priority=np.ones(users),
        average_mbps=np.full(users, INITIAL_AVERAGE_MBPS),
        served_mbps=np.zeros(users),
    )


@inline
def _randomise(w: Weigher, slot: int, serving_cell: Ints, state: Floats2) -> None:
    """Uniform weights, scaled so that every cell's sum to users / cells."""
    users, cells = len(serving_cell), len(w.cell_sums)
    for cell in range(cells):
        w.cell_sums[cell] = 0.0
    for k in range(users):
        state[WEIGHT, k] = uniform(w.key, slot * users + k)
        w.cell_sums[serving_cell[k]] += state[WEIGHT, k]
    for k in range(users):
        state[WEIGHT, k] *= w.priority[k] * users / cells / w.cell_sums[serving_cell[k]]


@kernel
def weigh(w: Weigher, slot: int, serving_cell: Ints, state: Floats2) -> None:
    """Take the last slot's rates into the averages, and fill a new slot's user state."""
    users = len(serving_cell)
    # A cumulative average counts its initial value as one sample.
    step = 0.0 if slot == 0 else w.step if w.step > 0 else 1 / (slot + 1)
    for k in range(users):
        average = (1 - step) * w.average_mbps[k] + step * w.served_mbps[k]
        w.average_mbps[k] = average if average > MIN_AVERAGE_MBPS else MIN_AVERAGE_MBPS
        w.served_mbps[k] = 0.0
    for k in range(users):
        state[AVERAGE_RATE_MBPS, k] = w.average_mbps[k]
    for k in range(users):
        state[BACKLOG_BITS, k], state[HEAD_DELAY_MS, k] = np.inf, 0.0
    if len(w.cell_sums) > 0:
        _randomise(w, slot, serving_cell, state)
    elif w.alpha == 1:
        for k in range(users):
            state[WEIGHT, k] = w.priority[k] / w.average_mbps[k]
    else:
        for k in range(users):
            state[WEIGHT, k] = w.priority[k] * (w.average_mbps[k] ** -w.alpha if w.alpha else 1.0)
