"""SEFP, followed by a local search on the true objective. It is netsim's own, not the paper's.

SEFP climbs a lower bound that is tight only near the current point. It therefore stops at the
first local optimum, and never revives a cell that it has switched off. From its answer, this
scheduler lets each cell in turn make its best move with the others held still: off, or any user
at any power. A few SEFP iterations then adjust all powers together, and so on until no cell moves.
"""

from typing import Annotated

import numpy as np
from pydantic import Field

from netsim import Allocation, Scheduler, Slot

from .vector.local_search import Search, solve_plus
from .vector.packing import Packer


class SefpPlus(Scheduler):
    """SEFP with exact per-cell moves and restarts; never worse in a slot. netsim's own.

    It needs a central controller that knows all gains.

    Args:
        effort: how many times to disturb the best allocation and search again from there.
    """

    def __init__(self, effort: Annotated[int, Field(ge=0, le=1_000_000)] = 4) -> None:
        self._effort = effort
        self._packer = Packer()

    def schedule(self, slot: Slot) -> Allocation:
        tiles = self._packer.pack(slot)
        cells, key = tiles.cells, slot.index * slot.subbands + slot.subband
        search = Search(self._effort, key, np.empty(0), np.empty(cells, np.int64), np.empty(cells))
        user, power_w = np.empty(cells, np.int64), np.empty(cells)
        solve_plus.run(tiles, slot._state, search, user, power_w)
        return Allocation(user, power_w)
