"""The search of `../../numpy_forms/boxes.py`, with three shortcuts.

- A candidate whose best term falls so far short of its cell's that the bound would be low enough
  is ruled out, for the box and all its parts.
- An interval is cut back to the most that the remaining candidates can send there.
- A half starts from its parent's prices, but for a guess at the new price of the halved cell.
"""

import math
from typing import NamedTuple

import numpy as np

from netsim.compiled import inline, kernel
from netsim.compiled.lanes import WIDTH, load, maximum, splat, store
from netsim.tools.arrays import Floats, Floats2, Ints, Ints2

from ...numpy_forms.boxes import (
    FEW_STEPS,
    MANY_STEPS,
    Candidates,
    Optimum,
    cut_between,
    first_box,
    softness_for,
)
from ..one_antenna.tiles import TINY
from .heap import Heap, highest, new_heap, pop, push
from .prices import Box, Live, new_box, slack, tighten, total_slack

# Python can take Ctrl-C only between calls of the kernel.
_SPLITS_IN_A_CALL = 5000
# That guess changes the price by at most this factor.
_LARGEST_GUESS = 30.0


class Tree(NamedTuple):
    """A split leaves one half in its box's node, and the other in a new one."""

    # [node, cell]
    low: Floats2
    high: Floats2
    price: Floats2
    is_live: Ints2  # [node, word]: a bit for each candidate
    # [cell]: the best allocation so far, and the one being tried. -1 is no candidate.
    best: Ints
    best_power: Floats
    tried: Ints
    tried_power: Floats
    value: Floats  # one entry: that of the best
    set_aside: Floats  # one entry: the highest bound of all that has been ruled out


def search(users: Candidates, value: float, tolerance: float, max_splits: int) -> Optimum:
    """As its NumPy form. Memory is used only for the nodes that are reached."""
    (count, cells), nodes = users.cross.shape, max_splits + 1
    tree = Tree(
        low=np.empty((nodes, cells)),
        high=np.empty((nodes, cells)),
        price=np.empty((nodes, cells)),
        is_live=np.empty((nodes, -(-count // 64)), np.int64),
        best=np.full(cells, -1),
        best_power=np.zeros(cells),
        tried=np.zeros(cells, np.int64),
        tried_power=np.zeros(cells),
        value=np.array([value]),
        set_aside=np.zeros(1),
    )
    whole, tree.price[0] = first_box(users)
    (tree.low[0], tree.high[0]), tree.is_live[0] = whole.T, -1
    parts, heap = new_box(users.cross), new_heap(nodes)
    softness = softness_for(1.0, tolerance, cells)
    for first in range(0, nodes, _SPLITS_IN_A_CALL):
        stop = min(first + _SPLITS_IN_A_CALL, nodes)
        if grow.run(users, *parts, tree, heap, tolerance, softness, first, stop):
            break
    power, is_on = np.zeros(count), tree.best >= 0
    power[tree.best[is_on]] = tree.best_power[is_on]
    found = float(tree.value[0])
    bound = float(max(found, tree.set_aside[0], highest(heap)))
    return Optimum(found, bound, power if found > value else None)


@inline
def _gather_live(users: Candidates, live: Live, tree: Tree, node: int) -> None:
    places, count = len(live.own), 0
    for number in range(len(users.own)):
        if tree.is_live[node, number >> 6] >> (number & 63) & 1:
            if live.number[count] != number or count >= live.size[0]:
                live.number[count], live.cell[count] = number, users.cell[number]
                live.weight[count], live.own[count] = users.weight[number], users.own[number]
                for cell in range(users.cross.shape[1]):
                    live.cross[cell * places + count] = users.cross[number, cell]
            count += 1
    live.size[0] = count


@inline
def _try_likeliest(live: Live, box: Box, tree: Tree) -> None:
    """Keep the allocation of each cell's likeliest choice, if it is the best so far."""
    places, value = len(live.own), 0.0
    for cell in range(box.cells):
        tree.tried[cell], tree.tried_power[cell], box.scratch[cell] = 0, 0.0, box.silent_share[cell]
    for k in range(live.size[0]):
        cell, share = live.cell[k], box.share[k] + box.share[places + k]
        if share > box.scratch[cell]:
            tree.tried[cell], box.scratch[cell] = k, share
            tree.tried_power[cell] = box.power[k if 2 * box.share[k] > share else places + k]
    for cell in range(box.cells):
        k, heard = tree.tried[cell], 1.0
        for other in range(box.cells):
            heard += tree.tried_power[other] * live.cross[cell * places + tree.tried[other]]
        value += live.weight[k] * math.log1p(live.own[k] * tree.tried_power[cell] / heard)
    if value > tree.value[0]:
        tree.value[0] = value
        for cell in range(box.cells):
            tree.best_power[cell] = tree.tried_power[cell]
            tree.best[cell] = live.number[tree.tried[cell]] if tree.tried_power[cell] > 0 else -1


@inline
def _narrow(live: Live, box: Box, tree: Tree, node: int, bound: float, enough: float) -> bool:
    """Store the box in a node, without what it rules out. Return whether anything is left."""
    stride, loudest, is_left = len(box.price), box.mean_slope, True
    for entry in range(0, box.cells * stride, WIDTH):
        store(loudest, entry, splat(0.0))
    for k in range(live.size[0]):
        cell, number = live.cell[k], live.number[k]
        with_it = bound - box.best[cell] + max(box.term[k], box.term[len(live.own) + k])
        if with_it <= enough:
            tree.set_aside[0] = max(tree.set_aside[0], with_it)
            tree.is_live[node, number >> 6] &= ~(1 << (number & 63))
            continue
        for group in range(0, stride, WIDTH):
            sent = load(live.by_number, number * stride + group) * box.limit[k]
            at = cell * stride + group
            store(loudest, at, maximum(sent, load(loudest, at)))
    for cell in range(box.cells):
        most = 0.0
        for other in range(box.cells):
            most += loudest[other * stride + cell]
        tree.high[node, cell] = min(box.high[cell], most * (1 + 1e-13))  # for rounding
        tree.price[node, cell] = box.price[cell]
        is_left &= box.low[cell] <= tree.high[node, cell]
    return is_left


@inline
def _load(box: Box, tree: Tree, node: int) -> None:
    for cell in range(box.cells):
        box.low[cell], box.high[cell] = tree.low[node, cell], tree.high[node, cell]
        box.price[cell] = tree.price[node, cell]


@inline
def _split(box: Box, tree: Tree, lower: int, upper: int) -> None:
    """Halve the box in the node `lower`."""
    _load(box, tree, lower)
    halved, most = 0, -1.0
    for cell in range(box.cells):
        tree.low[upper, cell], tree.high[upper, cell] = box.low[cell], box.high[cell]
        tree.price[upper, cell] = box.price[cell]
        if slack(box, cell) > most:
            halved, most = cell, slack(box, cell)
    for word in range(tree.is_live.shape[1]):
        tree.is_live[upper, word] = tree.is_live[lower, word]
    low, high = box.low[halved], box.high[halved]
    cut = cut_between(low, high)
    tree.high[lower, halved] = tree.low[upper, halved] = cut
    # A price is about the slope of the rate's chord, which is steeper in the lower half.
    steeper, flatter = (high - low + TINY) / (cut - low + TINY), (1 + cut) / (1 + low)
    tree.price[lower, halved] *= min(math.sqrt(steeper), _LARGEST_GUESS)
    tree.price[upper, halved] /= min(math.sqrt(flatter), _LARGEST_GUESS)


@kernel
def grow(
    users: Candidates,
    live: Live,
    box: Box,
    tree: Tree,
    heap: Heap,
    tolerance: float,
    softness: float,
    first_node: int,
    stop_node: int,
) -> bool:
    """Make these nodes, of which 0 is the first box. Return whether the search is over.

    `softness` is a share of the best value.
    """
    for new in range(first_node, stop_node):
        node, inherited = 0, np.inf
        if new > 0:
            inherited = highest(heap)
            if inherited <= tree.value[0] * (1 + tolerance):
                return True
            node = pop(heap)
            _split(box, tree, node, new)
        _gather_live(users, live, tree, node)
        for half in range(2 if new > 0 else 1):
            _load(box, tree, new if half else node)
            enough = tree.value[0] * (1 + tolerance)
            steps = MANY_STEPS if 2 * total_slack(box) < inherited - enough else FEW_STEPS
            bound = tighten(live, box, softness * tree.value[0], enough, steps)
            if bound <= enough:
                tree.set_aside[0] = max(tree.set_aside[0], bound)
                continue
            _try_likeliest(live, box, tree)
            if _narrow(live, box, tree, new if half else node, bound, enough):
                push(heap, min(bound, inherited), new if half else node)
    return False
