"""Reuse: neighbouring cells never transmit together."""

from typing import TYPE_CHECKING

import numpy as np

from netsim import Allocation, Scheduler, Slot
from netsim.arrays import Ints

from .vector.order import Ranking

if TYPE_CHECKING:
    import networkx as nx


class Reuse(Scheduler):
    """Cells take turns by a colouring of the cell graph, each with its best user at full power.

    Turns pass from subband to subband and from slot to slot. A hexagonal grid has three colours;
    under wrap-around the seven cells of one ring are all neighbours, and have seven.
    """

    def __init__(self) -> None:
        self._graph: nx.Graph | None = None
        self._colour: Ints = np.empty(0, np.int64)
        self._ranking = Ranking()

    def schedule(self, slot: Slot) -> Allocation:
        if slot.graph is not self._graph:
            from networkx import greedy_color

            colours = greedy_color(slot.graph, strategy="saturation_largest_first")
            self._graph = slot.graph
            self._colour = np.array([colours[cell] for cell in range(slot.cells)])
        turn = (slot.index * slot.subbands + slot.subband) % (self._colour.max() + 1)
        user = self._ranking.best_user(slot, slot.weight * np.log1p(slot.snr))
        return slot.full_power(np.where(self._colour == turn, user, -1))
