"""Best-first branch and bound over the boxes of `bounds`."""

import math
from typing import NamedTuple

import numpy as np

from netsim.arrays import Floats, Floats2, Ints, Ints2
from netsim.compiled import inline, kernel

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
def _evaluate(c: Candidates, t: Tree, b: Box, node: int, enough: float) -> float:
    for cell in range(len(b.low)):
        b.start[cell], b.stop[cell] = t.start[node, cell], t.stop[node, cell]
        b.low[cell], b.high[cell] = t.low[node, cell], t.high[node, cell]
    return upper_bound(c, b, enough)


@inline
def _try_leaders(c: Candidates, t: Tree, b: Box, best: float) -> float:
    """The true value of the point that the bound suggests."""
    cells, value = len(b.power), 0.0
    for cell in range(cells):
        if b.power[cell] > 0:
            rest, k = 1.0, b.leader[cell]
            for source in range(cells):
                if b.power[source] > 0:
                    rest += c.cross[b.leader[source], cell] * b.power[source]
            value += c.weight[k] * math.log1p(c.own[k] * b.power[cell] / rest)
    if value > best:
        for cell in range(cells):
            t.best[cell], t.best_power[cell] = b.leader[cell], b.power[cell]
    return max(value, best)


@inline
def _slack(c: Candidates, b: Box, cell: int) -> float:
    """About how much the cell's freedom inflates the bound."""
    k, low, high = b.leader[cell], b.low[cell], b.high[cell]
    own = c.weight[k] * math.log1p(c.own[k] * (high - low) / (b.least_rest[cell] + c.own[k] * low))
    harm = 0.0
    for victim in range(len(b.low)):
        if b.high[victim] > 0 and victim != cell:
            v, rest = b.leader[victim], b.least_rest[victim]
            wanted = c.own[v] * b.high[victim]
            extra = c.cross[k, victim] * high - b.mildest[cell, victim] * low
            harm += c.weight[v] * math.log1p(wanted / rest * extra / (rest + extra + wanted))
    # With its user known and its power above 0, the chords remove most of the slack.
    settled = low > 0 and b.stop[cell] == b.start[cell] + 1
    return (own + harm) * (_SETTLED_SHARE if settled else 1.0)


@inline
def _split(c: Candidates, t: Tree, b: Box, node: int, twin: int) -> None:
    cell, most = 0, -1.0
    for n in range(len(b.low)):
        t.start[twin, n], t.stop[twin, n] = b.start[n], b.stop[n]
        t.low[twin, n], t.high[twin, n] = b.low[n], b.high[n]
        slack = _slack(c, b, n) if b.high[n] > 0 else -1.0
        if slack > most:
            cell, most = n, slack
    low, high = b.low[cell], b.high[cell]
    # Users are told apart only once the cell is on, or its silence would be searched for each.
    if low > 0 and b.stop[cell] > b.start[cell] + 1:
        t.stop[node, cell] = t.start[twin, cell] = b.start[cell] + 1
    else:
        cut = math.sqrt(low * high) if low > 0 else high * _FIRST_CUT
        t.high[node, cell] = t.low[twin, cell] = cut


@inline
def _push(t: Tree, size: int, bound: float, node: int) -> None:
    while size > 0 and t.heap_bound[(size - 1) // 2] < bound:
        parent = (size - 1) // 2
        t.heap_bound[size], t.heap_node[size], size = (
            t.heap_bound[parent],
            t.heap_node[parent],
            parent,
        )
    t.heap_bound[size], t.heap_node[size] = bound, node


@inline
def _remove_top(t: Tree, size: int) -> None:
    hole, size = 0, size - 1
    while 2 * hole + 1 < size:
        child = 2 * hole + 1
        child += child + 1 < size and t.heap_bound[child + 1] > t.heap_bound[child]
        if t.heap_bound[child] <= t.heap_bound[size]:
            break
        t.heap_bound[hole], t.heap_node[hole], hole = t.heap_bound[child], t.heap_node[child], child
    t.heap_bound[hole], t.heap_node[hole] = t.heap_bound[size], t.heap_node[size]


@kernel
def search(c: Candidates, t: Tree, b: Box, best: float, tolerance: float) -> tuple[float, float]:
    """The best value, at least the given one, and a bound on all values."""
    for cell in range(len(b.low)):
        t.start[0, cell], t.stop[0, cell] = c.first[cell], c.first[cell + 1]
        t.low[0, cell], t.high[0, cell] = 0.0, 1.0 if c.first[cell + 1] > c.first[cell] else 0.0
    _push(t, 0, _evaluate(c, t, b, 0, 0.0), 0)
    size = 1
    for twin in range(1, len(t.heap_node)):
        if size == 0 or t.heap_bound[0] <= best * (1 + tolerance):
            break
        node, inherited = t.heap_node[0], t.heap_bound[0]
        _remove_top(t, size)
        size -= 1
        _evaluate(c, t, b, node, 0.0)
        best = _try_leaders(c, t, b, best)
        _split(c, t, b, node, twin)
        for child in node, twin:
            bound = min(_evaluate(c, t, b, child, best), inherited)
            if bound > best:
                _push(t, size, bound, child)
                size += 1
    return best, max(best, t.heap_bound[0]) if size > 0 else best
