"""Best-first branch and bound for the weighted sum of ln(1 + SINR).

A box gives each cell an interval of power, and either one candidate or all from some candidate
on. A rate rises with the cell's own power and falls with the others', so the best user at the top
of its interval, against the least interference from the bottoms of the others, bounds the box.
"""

import math
from typing import NamedTuple

import numpy as np

from netsim.arrays import Floats, Floats2, Ints, Ints2
from netsim.compiled import inline, kernel

# An interval from 0 is split at this share of its top; others at their geometric middle.
_FIRST_CUT = 0.125


class Candidates(NamedTuple):
    """Normalised by noise and maximum power; those of a cell are contiguous."""

    first: Ints  # [cell + 1]
    weight: Floats
    own: Floats
    cross: Floats2  # [candidate, cell], 0 at its own
    least_cross: Floats2  # the least of `cross` from this candidate to its cell's last


class Tree(NamedTuple):
    # [box, cell]
    start: Ints2
    stop: Ints2
    low: Floats2
    high: Floats2
    # A max-heap of the open boxes.
    heap_bound: Floats
    heap_box: Ints
    # [cell]: what `_bound` found last, and the best allocation so far.
    rest: Floats
    leader: Ints
    power: Floats
    best: Ints
    best_power: Floats


def new_tree(cells: int, splits: int) -> Tree:
    shape = splits + 1, cells
    boxes = np.empty(shape, np.int64), np.empty(shape, np.int64), np.empty(shape), np.empty(shape)
    heap = np.empty(splits + 1), np.empty(splits + 1, np.int64)
    whole, real = np.zeros((2, cells), np.int64), np.zeros((3, cells))
    return Tree(*boxes, *heap, real[0], whole[0], real[1], whole[1], real[2])


@inline
def _least(c: Candidates, t: Tree, box: int, cell: int, victim: int) -> float:
    """The least interference that a cell can cause another within the box."""
    k = t.start[box, cell]
    snr = c.cross[k, victim] if t.stop[box, cell] == k + 1 else c.least_cross[k, victim]
    return snr * t.low[box, cell]


@inline
def _bound(c: Candidates, t: Tree, box: int) -> float:
    cells, bound, at_limit = len(t.rest), 0.0, False
    for cell in range(cells):
        t.rest[cell] = 1.0
        at_limit |= t.high[box, cell] == 1
    if not at_limit:
        return 0.0  # Scaling all powers up raises every SINR, so the optimum is not here.
    for cell in range(cells):
        if t.low[box, cell] > 0:
            for victim in range(cells):
                t.rest[victim] += _least(c, t, box, cell, victim)
    for cell in range(cells):
        most, scale = -1.0, t.high[box, cell] / t.rest[cell]
        for k in range(t.start[box, cell], t.stop[box, cell]):
            rate = c.weight[k] * math.log1p(c.own[k] * scale)
            if rate > most:
                most, t.leader[cell] = rate, k
        bound += max(most, 0.0)
    return bound


@inline
def _try_corner(c: Candidates, t: Tree, box: int, best: float) -> float:
    """After `_bound`: the leaders at the top of their intervals, with cells that may be off, off."""
    cells, value = len(t.rest), 0.0
    for cell in range(cells):
        t.power[cell] = t.high[box, cell] if t.low[box, cell] > 0 else 0.0
    for cell in range(cells):
        if t.power[cell] > 0:
            rest, k = 1.0, t.leader[cell]
            for source in range(cells):
                if t.power[source] > 0:
                    rest += c.cross[t.leader[source], cell] * t.power[source]
            value += c.weight[k] * math.log1p(c.own[k] * t.power[cell] / rest)
    if value > best:
        for cell in range(cells):
            t.best[cell], t.best_power[cell] = t.leader[cell], t.power[cell]
    return max(value, best)


@inline
def _loosest_cell(c: Candidates, t: Tree, box: int) -> int:
    """After `_bound`: the cell whose freedom inflates the bound the most."""
    cells, loosest, most = len(t.rest), 0, -1.0
    for cell in range(cells):
        if t.high[box, cell] == 0:
            continue
        k = t.leader[cell]
        top, bottom = c.own[k] * t.high[box, cell], c.own[k] * t.low[box, cell]
        slack = c.weight[k] * math.log1p((top - bottom) / (t.rest[cell] + bottom))
        harm = 0.0
        for victim in range(cells):
            if t.high[box, victim] > 0 and victim != cell:
                v, rest = t.leader[victim], t.rest[victim]
                wanted = c.own[v] * t.high[box, victim]
                extra = c.cross[k, victim] * t.high[box, cell]
                extra -= _least(c, t, box, cell, victim)
                harm += c.weight[v] * math.log1p(wanted / rest * extra / (rest + extra + wanted))
        if slack + harm > most:
            loosest, most = cell, slack + harm
    return loosest


@inline
def _split(t: Tree, box: int, twin: int, cell: int) -> None:
    for n in range(len(t.rest)):
        t.start[twin, n], t.stop[twin, n] = t.start[box, n], t.stop[box, n]
        t.low[twin, n], t.high[twin, n] = t.low[box, n], t.high[box, n]
    low, high = t.low[box, cell], t.high[box, cell]
    # Users are told apart only once the cell is on, or its silence would be searched for each.
    if low > 0 and t.stop[box, cell] > t.start[box, cell] + 1:
        t.stop[box, cell] = t.start[twin, cell] = t.start[box, cell] + 1
    else:
        t.high[box, cell] = t.low[twin, cell] = (
            math.sqrt(low * high) if low > 0 else high * _FIRST_CUT
        )


@inline
def _push(t: Tree, size: int, bound: float, box: int) -> None:
    while size > 0 and t.heap_bound[(size - 1) // 2] < bound:
        parent = (size - 1) // 2
        t.heap_bound[size], t.heap_box[size], size = (
            t.heap_bound[parent],
            t.heap_box[parent],
            parent,
        )
    t.heap_bound[size], t.heap_box[size] = bound, box


@inline
def _remove_top(t: Tree, size: int) -> None:
    hole, size = 0, size - 1
    while 2 * hole + 1 < size:
        child = 2 * hole + 1
        child += child + 1 < size and t.heap_bound[child + 1] > t.heap_bound[child]
        if t.heap_bound[child] <= t.heap_bound[size]:
            break
        t.heap_bound[hole], t.heap_box[hole], hole = t.heap_bound[child], t.heap_box[child], child
    t.heap_bound[hole], t.heap_box[hole] = t.heap_bound[size], t.heap_box[size]


@kernel
def search(c: Candidates, t: Tree, best: float, tolerance: float) -> tuple[float, float]:
    """The best value, at least the given one, and a bound on all values."""
    for cell in range(len(t.rest)):
        t.start[0, cell], t.stop[0, cell] = c.first[cell], c.first[cell + 1]
        t.low[0, cell], t.high[0, cell] = 0.0, 1.0 if c.first[cell + 1] > c.first[cell] else 0.0
    _push(t, 0, _bound(c, t, 0), 0)
    size = 1
    for twin in range(1, len(t.heap_box)):
        if size == 0 or t.heap_bound[0] <= best * (1 + tolerance):
            break
        box = t.heap_box[0]
        _remove_top(t, size)
        size -= 1
        _bound(c, t, box)
        best = _try_corner(c, t, box, best)
        _split(t, box, twin, _loosest_cell(c, t, box))
        for child in box, twin:
            bound = _bound(c, t, child)
            if bound > best:
                _push(t, size, bound, child)
                size += 1
    return best, max(best, t.heap_bound[0]) if size > 0 else best
