"""Upper bounds on the weighted sum of ln(1 + SINR) over a box.

A box gives each cell an interval of power, and either one candidate or all from some candidate
on. Both bounds relax it alike: a cell earns what its best candidate would, and interferes as its
mildest would. A cell whose interval starts at 0 earns as at the top, and interferes not at all.
"""

import math
from typing import NamedTuple

from netsim.compiled import inline
from netsim.tools.arrays import Floats, Floats2, Ints

_ASCENT_STEPS = 4


class Candidates(NamedTuple):
    """Normalised by noise and maximum power; those of a cell are contiguous."""

    first: Ints  # [cell + 1]
    weight: Floats
    own: Floats
    cross: Floats2  # [candidate, cell], 0 at its own
    least_cross: Floats2  # the least of `cross` from this candidate to its cell's last


class Box(NamedTuple):
    """The box under study, `[cell]`, and what `upper_bound` finds in it."""

    start: Ints
    stop: Ints
    low: Floats
    high: Floats
    leader: Ints  # the best candidate at the top of the interval
    least_interference: Floats
    power: Floats  # where the relaxation is about highest; 0 for a cell that may be off
    mildest: Floats2  # [source, victim]
    interference: Floats
    slope: Floats


@inline
def _fill_interference(box: Box, power: Floats, interference: Floats) -> None:
    for victim in range(len(interference)):
        interference[victim] = 1.0
    for source in range(len(interference)):
        if box.low[source] > 0:
            for victim in range(len(interference)):
                interference[victim] += box.mildest[source, victim] * power[source]


@inline
def _best_rate(candidates: Candidates, box: Box, cell: int, scale: float) -> tuple[float, int]:
    most, leader = 0.0, box.start[cell]
    for k in range(box.start[cell], box.stop[cell]):
        rate = candidates.weight[k] * math.log1p(candidates.own[k] * scale)
        if rate > most:
            most, leader = rate, k
    return most, leader


@inline
def _price(box: Box, source: int) -> float:
    price = 0.0
    for victim in range(len(box.interference)):
        price += box.slope[victim] * box.mildest[source, victim] / box.interference[victim]
    return price


@inline
def _chord_saving(candidates: Candidates, box: Box) -> float:
    """How far below the corner bound the box surely stays.

    A rate is convex in u = ln(power / interference), so it lies under its chord over the range of
    u. Each u is concave in the log powers, so the sum of chords lies under its tangent plane at
    any point. A few fixed-point steps find a point where that plane is low.
    """
    cells = len(box.interference)
    _fill_interference(box, box.high, box.interference)
    for cell in range(cells):
        box.power[cell] = box.high[cell] if box.low[cell] > 0 else 0.0
        top = box.high[cell] / box.least_interference[cell]
        bottom = (box.low[cell] if box.low[cell] > 0 else box.high[cell]) / box.interference[cell]
        box.slope[cell] = 0.0
        if top > bottom * (1 + 1e-9):
            rise = (
                _best_rate(candidates, box, cell, top)[0]
                - _best_rate(candidates, box, cell, bottom)[0]
            )
            box.slope[cell] = rise / math.log(top / bottom)
    for _ in range(_ASCENT_STEPS):
        for cell in range(cells):
            if box.low[cell] > 0:
                level = box.slope[cell] / max(_price(box, cell), 1e-300)
                box.power[cell] = min(max(level, box.low[cell]), box.high[cell])
        _fill_interference(box, box.power, box.interference)
    saving = 0.0
    for cell in range(cells):
        saving += box.slope[cell] * math.log(box.interference[cell] / box.least_interference[cell])
        if box.low[cell] > 0:
            power = box.power[cell]
            gradient = box.slope[cell] - power * _price(box, cell)
            saving += box.slope[cell] * math.log(box.high[cell] / power)
            saving -= gradient * math.log(
                (box.high[cell] if gradient > 0 else box.low[cell]) / power
            )
    return max(saving, 0.0)


@inline
def upper_bound(candidates: Candidates, box: Box, enough: float) -> float:
    """A bound on the box; a loose one if that is already no more than `enough`."""
    cells, at_limit = len(box.interference), False
    for cell in range(cells):
        at_limit |= box.high[cell] == 1
        if box.low[cell] > 0:
            k = box.start[cell]
            cross = candidates.cross if box.stop[cell] == k + 1 else candidates.least_cross
            for victim in range(cells):
                box.mildest[cell, victim] = cross[k, victim]
    if not at_limit:
        return 0.0  # Scaling all powers up raises every SINR, so the optimum is not here.
    # The corner bound: each cell at the top of its interval, against the bottoms of the others.
    _fill_interference(box, box.low, box.least_interference)
    corner = 0.0
    for cell in range(cells):
        rate, box.leader[cell] = _best_rate(
            candidates, box, cell, box.high[cell] / box.least_interference[cell]
        )
        corner += rate
    return corner if corner <= enough else corner - _chord_saving(candidates, box)
