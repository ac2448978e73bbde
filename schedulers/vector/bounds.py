"""Upper bounds on the weighted sum of ln(1 + SINR) over a box.

A box gives each cell an interval of power, and either one candidate or all from some candidate
on. Both bounds relax it alike: a cell earns what its best candidate would, and interferes as its
mildest would. A cell whose interval starts at 0 earns as at the top, and interferes not at all.
"""

import math
from typing import NamedTuple

from netsim.arrays import Floats, Floats2, Ints
from netsim.compiled import inline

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
    least_rest: Floats
    power: Floats  # where the relaxation is about highest; 0 for a cell that may be off
    mildest: Floats2  # [source, victim]
    rest: Floats
    slope: Floats


@inline
def _fill_rest(b: Box, power: Floats, rest: Floats) -> None:
    for victim in range(len(rest)):
        rest[victim] = 1.0
    for source in range(len(rest)):
        if b.low[source] > 0:
            for victim in range(len(rest)):
                rest[victim] += b.mildest[source, victim] * power[source]


@inline
def _best_rate(c: Candidates, b: Box, cell: int, scale: float) -> tuple[float, int]:
    most, leader = 0.0, b.start[cell]
    for k in range(b.start[cell], b.stop[cell]):
        rate = c.weight[k] * math.log1p(c.own[k] * scale)
        if rate > most:
            most, leader = rate, k
    return most, leader


@inline
def _price(b: Box, source: int) -> float:
    price = 0.0
    for victim in range(len(b.rest)):
        price += b.slope[victim] * b.mildest[source, victim] / b.rest[victim]
    return price


@inline
def _chord_saving(c: Candidates, b: Box) -> float:
    """How far below the corner bound the box surely stays.

    A rate is convex in u = ln(power / interference), so it lies under its chord over the range of
    u. Each u is concave in the log powers, so the sum of chords lies under its tangent plane at
    any point. A few fixed-point steps find a point where that plane is low.
    """
    cells = len(b.rest)
    _fill_rest(b, b.high, b.rest)
    for cell in range(cells):
        b.power[cell] = b.high[cell] if b.low[cell] > 0 else 0.0
        top = b.high[cell] / b.least_rest[cell]
        bottom = (b.low[cell] if b.low[cell] > 0 else b.high[cell]) / b.rest[cell]
        b.slope[cell] = 0.0
        if top > bottom * (1 + 1e-9):
            rise = _best_rate(c, b, cell, top)[0] - _best_rate(c, b, cell, bottom)[0]
            b.slope[cell] = rise / math.log(top / bottom)
    for _ in range(_ASCENT_STEPS):
        for cell in range(cells):
            if b.low[cell] > 0:
                level = b.slope[cell] / max(_price(b, cell), 1e-300)
                b.power[cell] = min(max(level, b.low[cell]), b.high[cell])
        _fill_rest(b, b.power, b.rest)
    saving = 0.0
    for cell in range(cells):
        saving += b.slope[cell] * math.log(b.rest[cell] / b.least_rest[cell])
        if b.low[cell] > 0:
            power = b.power[cell]
            gradient = b.slope[cell] - power * _price(b, cell)
            saving += b.slope[cell] * math.log(b.high[cell] / power)
            saving -= gradient * math.log((b.high[cell] if gradient > 0 else b.low[cell]) / power)
    return max(saving, 0.0)


@inline
def upper_bound(c: Candidates, b: Box, enough: float) -> float:
    """A bound on the box; a loose one if that is already no more than `enough`."""
    cells, at_limit = len(b.rest), False
    for cell in range(cells):
        at_limit |= b.high[cell] == 1
        if b.low[cell] > 0:
            k = b.start[cell]
            cross = c.cross if b.stop[cell] == k + 1 else c.least_cross
            for victim in range(cells):
                b.mildest[cell, victim] = cross[k, victim]
    if not at_limit:
        return 0.0  # Scaling all powers up raises every SINR, so the optimum is not here.
    # The corner bound: each cell at the top of its interval, against the bottoms of the others.
    _fill_rest(b, b.low, b.least_rest)
    corner = 0.0
    for cell in range(cells):
        rate, b.leader[cell] = _best_rate(c, b, cell, b.high[cell] / b.least_rest[cell])
        corner += rate
    return corner if corner <= enough else corner - _chord_saving(c, b)
