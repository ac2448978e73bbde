"""Reuse: neighbouring cells take turns."""

from collections import Counter
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field

from netsim import Allocation, Scheduler, Slot
from netsim.tools.arrays import Ints

from .common.memo import Memo
from .common.order import Ranking

if TYPE_CHECKING:
    import networkx as nx


def _colouring(graph: "nx.Graph", factor: int | None) -> Ints:
    """With too few colours for the graph, as few neighbours as a local search finds share one."""
    from networkx import greedy_color

    found = greedy_color(graph, strategy="saturation_largest_first")
    colour = [found[cell] % (factor or len(graph)) for cell in range(len(graph))]
    changed = factor is not None and max(found.values()) + 1 != factor
    while changed:
        changed, sizes = False, Counter(colour)
        for cell in graph:
            near = Counter(colour[other] for other in graph[cell] if other != cell)
            sizes[colour[cell]] -= 1
            best = min(range(factor or 0), key=lambda c: (near[c], sizes[c], c != colour[cell]))
            changed, colour[cell] = changed or best != colour[cell], best
            sizes[best] += 1
    return np.array(colour)


class Reuse(Scheduler):
    """Cells take turns by a colouring of the cell graph, each with its best user at full power.

    Turns pass from subband to subband and from one uplink slot to the next.

    Args:
        factor: the number of colours; 3 is the usual. By default there are as many as keep all
            neighbours apart: three on a plain hexagonal grid, but seven on a wrapped ring.
    """

    central = False
    serves_one_user = True

    def __init__(self, factor: Annotated[int, Field(ge=1, le=1000)] | None = None) -> None:
        self._factor, self._ranking = factor, Ranking()
        self._colours: Memo[Ints] = Memo()

    def schedule(self, slot: Slot) -> Allocation:
        colour = self._colours.get(slot.graph, lambda s: _colouring(s.graph, self._factor), slot)
        turn = (slot.uplink_index * slot.subbands + slot.subband) % (
            self._factor or colour.max() + 1
        )
        user = self._ranking.best_user(slot, slot.weight * np.log1p(slot.snr))
        return slot.full_power(np.where(colour == turn, user, -1))
