"""An order of users that the rows of a file have no say in, for breaking ties."""

import numpy as np

from netsim import Slot
from netsim.compiled import kernel
from netsim.tools.arrays import Floats, Gains, Ints

from .memo import Memo


@kernel
def _footprints(mean_gain: Gains, max_power_w: Floats, footprint: Floats) -> None:
    for k in range(len(footprint)):
        total = 0.0
        for cell in range(len(mean_gain)):
            # The tilt tells apart users who have the same gains, but towards different cells.
            total += mean_gain[cell, k] * (1 + 1e-3 * cell)
        footprint[k] = total * max_power_w[k]


def mildest_first(slot: Slot) -> Ints:
    """The users by cell, and within a cell by the mean power that all cells receive from them.

    Of two users who would do equally well, the first in this order interferes less.
    """
    footprint = np.empty(slot.users)
    _footprints.run(slot.mean_gain, slot.max_power_w, footprint)
    return np.lexsort((footprint, slot.serving_cell))


@kernel
def _best_in_order(
    order: Ints, score: Floats, weight: Floats, serving_cell: Ints, best: Ints
) -> None:
    for k in order:
        leader = best[serving_cell[k]]
        if weight[k] > 0 and (leader < 0 or score[k] > score[leader]):
            best[serving_cell[k]] = k


class Ranking:
    """`Slot.best_user`, with ties broken by `mildest_first`."""

    def __init__(self) -> None:
        self._order: Memo[Ints] = Memo()

    def best_user(self, slot: Slot, score: Floats) -> Ints:
        order, best = self._order.get(slot.epoch, mildest_first, slot), np.full(slot.cells, -1)
        _best_in_order.run(order, score, slot.weight, slot.serving_cell, best)
        return best
