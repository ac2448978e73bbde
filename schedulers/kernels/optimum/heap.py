"""The open nodes of a search, with the highest bound on top."""

from typing import NamedTuple

import numpy as np

from netsim.compiled import inline
from netsim.tools.arrays import Floats, Ints


class Heap(NamedTuple):
    size: Ints  # one entry
    bound: Floats
    node: Ints


def new_heap(capacity: int) -> Heap:
    return Heap(np.zeros(1, np.int64), np.empty(capacity), np.empty(capacity, np.int64))


@inline
def highest(heap: Heap) -> float:
    return heap.bound[0] if heap.size[0] > 0 else 0.0


@inline
def push(heap: Heap, bound: float, node: int) -> None:
    hole = heap.size[0]
    heap.size[0] += 1
    while hole > 0 and heap.bound[(hole - 1) // 2] < bound:
        parent = (hole - 1) // 2
        heap.bound[hole], heap.node[hole], hole = heap.bound[parent], heap.node[parent], parent
    heap.bound[hole], heap.node[hole] = bound, node


@inline
def pop(heap: Heap) -> int:
    """Remove the top node, and return it."""
    heap.size[0] -= 1
    top, hole, last = heap.node[0], 0, heap.size[0]
    while 2 * hole + 1 < last:
        child = 2 * hole + 1
        child += child + 1 < last and heap.bound[child + 1] > heap.bound[child]
        if heap.bound[child] <= heap.bound[last]:
            break
        heap.bound[hole], heap.node[hole], hole = heap.bound[child], heap.node[child], child
    heap.bound[hole], heap.node[hole] = heap.bound[last], heap.node[last]
    return top
