"""Best-first branch and bound over the boxes of `bounds`."""

import math
from typing import NamedTuple

import numpy as np

from netsim.compiled import inline, kernel
from netsim.tools.arrays import Floats, Floats2, Ints, Ints2

from .bounds import Box, Candidates, upper_bound

# An interval from 0 is split at this share of its top; others at their geometric middle.
_FIRST_CUT = 0.04
_SETTLED_SHARE = 0.2


class Tree(NamedTuple):
    # [node, cell]
    start: Ints2
    stop: Ints2
    low: Floats2
    high: Floats2
    # A max-heap of the open nodes.
    heap_bound: Floats
    heap_node: Ints
    # [cell]: the best allocation found.
    best: Ints
    best_power: Floats


def new_search(cells: int, splits: int) -> tuple[Tree, Box]:
    shape = splits + 1, cells
    nodes = np.empty(shape, np.int64), np.empty(shape, np.int64), np.empty(shape), np.empty(shape)
    whole, real = np.zeros((4, cells), np.int64), np.zeros((7, cells))
    tree = Tree(*nodes, np.empty(splits + 1), np.empty(splits + 1, np.int64), whole[0], real[0])
    box = Box(
        whole[1],
        whole[2],
        real[1],
        real[2],
        whole[3],
        real[3],
        real[4],
        np.zeros((cells, cells)),
        real[5],
        real[6],
    )
    return tree, box


@inline
def _evaluate(candidates: Candidates, tree: Tree, box: Box, node: int, enough: float) -> float:
    for cell in range(len(box.low)):
        box.start[cell], box.stop[cell] = tree.start[node, cell], tree.stop[node, cell]
        box.low[cell], box.high[cell] = tree.low[node, cell], tree.high[node, cell]
    return upper_bound(candidates, box, enough)


@inline
def _try_leaders(candidates: Candidates, tree: Tree, box: Box, best: float) -> float:
    """The true value of the point that the bound suggests."""
    cells, value = len(box.power), 0.0
    for cell in range(cells):
        if box.power[cell] > 0:
            interference, k = 1.0, box.leader[cell]
            for source in range(cells):
                if box.power[source] > 0:
                    interference += candidates.cross[box.leader[source], cell] * box.power[source]
            value += candidates.weight[k] * math.log1p(
                candidates.own[k] * box.power[cell] / interference
            )
    if value > best:
        for cell in range(cells):
            tree.best[cell], tree.best_power[cell] = box.leader[cell], box.power[cell]
    return max(value, best)


@inline
def _slack(candidates: Candidates, box: Box, cell: int) -> float:
    """About how much the cell's freedom inflates the bound."""
    k, low, high = box.leader[cell], box.low[cell], box.high[cell]
    own = candidates.weight[k] * math.log1p(
        candidates.own[k] * (high - low) / (box.least_interference[cell] + candidates.own[k] * low)
    )
    harm = 0.0
    for victim in range(len(box.low)):
        if box.high[victim] > 0 and victim != cell:
            v, interference = box.leader[victim], box.least_interference[victim]
            wanted = candidates.own[v] * box.high[victim]
            extra = candidates.cross[k, victim] * high - box.mildest[cell, victim] * low
            harm += candidates.weight[v] * math.log1p(
                wanted / interference * extra / (interference + extra + wanted)
            )
    # With its user known and its power above 0, the chords remove most of the slack.
    settled = low > 0 and box.stop[cell] == box.start[cell] + 1
    return (own + harm) * (_SETTLED_SHARE if settled else 1.0)


@inline
def _split(candidates: Candidates, tree: Tree, box: Box, node: int, twin: int) -> None:
    cell, most = 0, -1.0
    for n in range(len(box.low)):
        tree.start[twin, n], tree.stop[twin, n] = box.start[n], box.stop[n]
        tree.low[twin, n], tree.high[twin, n] = box.low[n], box.high[n]
        slack = _slack(candidates, box, n) if box.high[n] > 0 else -1.0
        if slack > most:
            cell, most = n, slack
    low, high = box.low[cell], box.high[cell]
    # Users are told apart only once the cell is on, or its silence would be searched for each.
    if low > 0 and box.stop[cell] > box.start[cell] + 1:
        tree.stop[node, cell] = tree.start[twin, cell] = box.start[cell] + 1
    else:
        cut = math.sqrt(low * high) if low > 0 else high * _FIRST_CUT
        tree.high[node, cell] = tree.low[twin, cell] = cut


@inline
def _push(tree: Tree, size: int, bound: float, node: int) -> None:
    while size > 0 and tree.heap_bound[(size - 1) // 2] < bound:
        parent = (size - 1) // 2
        tree.heap_bound[size], tree.heap_node[size], size = (
            tree.heap_bound[parent],
            tree.heap_node[parent],
            parent,
        )
    tree.heap_bound[size], tree.heap_node[size] = bound, node


@inline
def _remove_top(tree: Tree, size: int) -> None:
    hole, size = 0, size - 1
    while 2 * hole + 1 < size:
        child = 2 * hole + 1
        child += child + 1 < size and tree.heap_bound[child + 1] > tree.heap_bound[child]
        if tree.heap_bound[child] <= tree.heap_bound[size]:
            break
        tree.heap_bound[hole], tree.heap_node[hole], hole = (
            tree.heap_bound[child],
            tree.heap_node[child],
            child,
        )
    tree.heap_bound[hole], tree.heap_node[hole] = tree.heap_bound[size], tree.heap_node[size]


@kernel
def search(
    candidates: Candidates, tree: Tree, box: Box, best: float, tolerance: float
) -> tuple[float, float]:
    """The best value, at least the given one, and a bound on all values."""
    for cell in range(len(box.low)):
        tree.start[0, cell], tree.stop[0, cell] = candidates.first[cell], candidates.first[cell + 1]
        tree.low[0, cell], tree.high[0, cell] = (
            0.0,
            1.0 if candidates.first[cell + 1] > candidates.first[cell] else 0.0,
        )
    _push(tree, 0, _evaluate(candidates, tree, box, 0, 0.0), 0)
    size = 1
    for twin in range(1, len(tree.heap_node)):
        if size == 0 or tree.heap_bound[0] <= best * (1 + tolerance):
            break
        node, inherited = tree.heap_node[0], tree.heap_bound[0]
        _remove_top(tree, size)
        size -= 1
        _evaluate(candidates, tree, box, node, 0.0)
        best = _try_leaders(candidates, tree, box, best)
        _split(candidates, tree, box, node, twin)
        for child in node, twin:
            bound = min(_evaluate(candidates, tree, box, child, best), inherited)
            if bound > best:
                _push(tree, size, bound, child)
                size += 1
    return best, max(best, tree.heap_bound[0]) if size > 0 else best
