"""The bound on one box of interference, and Newton's method on its prices, in lanes.

`../../numpy_forms/boxes.py` has the equations. Arrays by cell are padded to `stride`. Those by end
and place have the low end of each cell's interval first, and then the high end.
"""

import math
import threading
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from netsim.compiled import inline
from netsim.compiled.lanes import (
    WIDTH,
    aligned_zeros,
    fma,
    load,
    log1p_ratio,
    maximum,
    minimum,
    padded,
    splat,
    store,
)
from netsim.tools.arrays import Floats, Ints

from ...numpy_forms.boxes import DAMPING, LARGEST_FACTOR, LEAST_PRICE
from ..one_antenna.packing import zero_arrays
from ..one_antenna.tiles import TINY

# A choice that earns this many times the softness less than its cell's best gets no share.
_NEGLIGIBLE = 5.0
# A box is split at once if this many Newton steps like the next would still not close it.
_HOPEFUL_STEPS = 8.0


class Live(NamedTuple):
    """The candidates that the box has not ruled out, in the first `size[0]` places."""

    size: Ints
    number: Ints
    cell: Ints
    weight: Floats
    own: Floats
    cross: Floats  # [cell, place]
    by_number: Floats  # [number, stride]: the same for all candidates


class Box(NamedTuple):
    """A box with its prices, and what each cell chooses alone at some prices."""

    cells: int
    # [cell]
    low: Floats
    high: Floats
    price: Floats
    tried_price: Floats
    best: Floats  # the cell's highest term
    total: Floats  # of its shares, which are not yet divided by that
    silent_share: Floats
    gradient: Floats
    step: Floats
    scratch: Floats
    # [cell, stride]
    mean_slope: Floats
    hessian: Floats  # its lower half
    # [place]
    limit: Floats
    # [end, place]
    heard: Floats
    floor: Floats  # of water-filling
    power: Floats
    term: Floats
    share: Floats


@lru_cache(maxsize=8)
def _scratch(count: int, cells: int, thread: int) -> tuple[Live, Box]:
    """Making these would take a fifth of a small problem's time."""
    places, stride = padded(count), padded(cells)
    # Places that are not in use must still hold numbers that are quick to work with.
    weight, own = np.ones((2, places))
    size, (number, cell) = np.zeros(1, np.int64), np.zeros((2, places), np.int64)
    live = Live(
        size,
        number,
        cell,
        weight,
        own,
        aligned_zeros(cells * places),
        aligned_zeros(count * stride),
    )
    sizes = [stride] * 10 + [cells * stride] * 2 + [places] + [2 * places] * 5
    return live, Box(cells, **zero_arrays(dict(zip(Box._fields[1:], sizes, strict=True))))


def new_box(cross: Floats) -> tuple[Live, Box]:
    """Return the arrays for a search among candidates with these `[candidate, cell]` SNRs."""
    count, cells = cross.shape
    live, box = _scratch(count, cells, threading.get_ident())
    live.size[0], live.by_number.reshape(count, -1)[:, :cells] = 0, cross
    return live, box


@inline
def slack(box: Box, cell: int) -> float:
    """Return about what the cell can gain by pretending to hear the ends of its interval."""
    width = box.high[cell] - box.low[cell]
    return box.price[cell] * width * math.log1p(width / (1 + box.low[cell])) / 8


@inline
def total_slack(box: Box) -> float:
    total = 0.0
    for cell in range(box.cells):
        total += slack(box, cell)
    return total


@inline
def _enter(live: Live, box: Box) -> None:
    """Work out what depends on the box but not on its prices."""
    places = len(live.own)
    for cell in range(box.cells):
        box.scratch[cell] = 1 / max(box.high[cell], TINY)
    for k in range(live.size[0]):
        box.heard[k], box.heard[places + k] = box.low[live.cell[k]], box.high[live.cell[k]]
    for k in range(0, live.size[0], WIDTH):
        too_loud = splat(1.0)
        for cell in range(box.cells):
            too_loud = maximum(load(live.cross, cell * places + k) * box.scratch[cell], too_loud)
        store(box.limit, k, 1.0 / too_loud)
        inverse = 1.0 / load(live.own, k)
        for at in (k, places + k):
            store(box.floor, at, (load(box.heard, at) + 1.0) * inverse)


@inline
def _choose_alone(live: Live, box: Box, price: Floats) -> float:
    """Fill `power`, `term` and `best`, and return the bound."""
    places = len(live.own)
    for k in range(0, live.size[0], WIDTH):
        cost = splat(TINY)
        for cell in range(box.cells):
            cost = fma(load(live.cross, cell * places + k), price[cell], cost)
        weight, own, limit = load(live.weight, k), load(live.own, k), load(box.limit, k)
        water = weight / cost
        for at in (k, places + k):
            power = minimum(maximum(water - load(box.floor, at), 0.0), limit)
            nats = log1p_ratio(own * power, load(box.heard, at) + 1.0)
            store(box.power, at, power)
            store(box.term, at, weight * nats - cost * power)
    for cell in range(box.cells):
        box.best[cell] = price[cell] * box.high[cell]
    for k in range(live.size[0]):
        cell = live.cell[k]
        box.term[k] += price[cell] * box.low[cell]
        box.term[places + k] += price[cell] * box.high[cell]
        box.best[cell] = max(box.best[cell], box.term[k], box.term[places + k])
    bound = 0.0
    for cell in range(box.cells):
        bound += box.best[cell]
    return bound


@inline
def _soften(live: Live, box: Box, price: Floats, softness: float) -> float:
    """After `_choose_alone`: fill the shares, and return what softening adds to the bound."""
    places, sharpness = len(live.own), 1 / softness
    for cell in range(box.cells):
        lack = (box.best[cell] - price[cell] * box.high[cell]) * sharpness
        box.silent_share[cell] = box.total[cell] = math.exp(-lack) if lack < _NEGLIGIBLE else 0.0
    for k in range(live.size[0]):
        for at in (k, places + k):
            lack, box.share[at] = (box.best[live.cell[k]] - box.term[at]) * sharpness, 0.0
            if lack < _NEGLIGIBLE and box.power[at] > 0:
                box.share[at] = math.exp(-lack)
                box.total[live.cell[k]] += box.share[at]
    product = 1.0
    for cell in range(box.cells):
        box.total[cell] = max(box.total[cell], 1.0)
        product *= box.total[cell]
    return softness * math.log(product)


@inline
def _add_to_hessian(box: Box, vectors: Floats, start: int, scale: float) -> None:
    """Add `scale` times the outer product of a vector with itself."""
    for row in range(box.cells):
        factor = scale * vectors[start + row]
        for group in range(0, row + 1, WIDTH):
            at = row * len(box.price) + group
            store(box.hessian, at, fma(load(vectors, start + group), factor, load(box.hessian, at)))


@inline
def _add_candidate(live: Live, box: Box, k: int, sharpness: float) -> None:
    """Its slope is what it hears at its own cell, and minus what it sends to each of the others."""
    stride, cell, row = len(box.price), live.cell[k], live.number[k] * len(box.price)
    sent = bend = sent_and_heard = 0.0
    for at in (k, len(live.own) + k):
        share, power, heard = box.share[at] / box.total[cell], box.power[at], box.heard[at]
        box.mean_slope[cell * stride + cell] += share * heard
        box.hessian[cell * stride + cell] += sharpness * share * heard * heard
        sent += share * power
        sent_and_heard += share * power * heard
        bend += sharpness * share * power * power
        if power < box.limit[k] and share > 0:
            bend += share * (power + box.floor[at]) ** 2 / live.weight[k]
    _add_to_hessian(box, live.by_number, row, bend)
    for other in range(box.cells):
        box.mean_slope[cell * stride + other] -= sent * live.by_number[row + other]
        entry = max(cell, other) * stride + min(cell, other)
        box.hessian[entry] -= sharpness * sent_and_heard * live.by_number[row + other]


@inline
def _differentiate(live: Live, box: Box, softness: float) -> None:
    """After `_soften`: fill the gradient and the Hessian."""
    stride, sharpness = len(box.price), 1 / softness
    for entry in range(0, box.cells * stride, WIDTH):
        store(box.hessian, entry, splat(0.0))
        store(box.mean_slope, entry, splat(0.0))
    for cell in range(box.cells):
        heard = box.silent_share[cell] / box.total[cell] * box.high[cell]
        box.mean_slope[cell * stride + cell] = heard
        box.hessian[cell * stride + cell] = sharpness * heard * box.high[cell]
    for k in range(live.size[0]):
        if box.share[k] + box.share[len(live.own) + k] > 0:
            _add_candidate(live, box, k, sharpness)
    for group in range(0, stride, WIDTH):
        gradient = splat(0.0)
        for cell in range(box.cells):
            gradient = gradient + load(box.mean_slope, cell * stride + group)
        store(box.gradient, group, gradient)
    for cell in range(box.cells):
        _add_to_hessian(box, box.mean_slope, cell * stride, -sharpness)


@inline
def _newton_step(box: Box) -> float:
    """After `_differentiate`: fill `step`, and return the fall that the gradient promises for it.

    The Hessian is overwritten with its factors L D L', and has 1 / D on its diagonal.
    """
    stride, matrix = len(box.price), box.hessian
    for row in range(box.cells):
        diagonal = abs(matrix[row * stride + row]) * (1 + 1e-9) + TINY
        diagonal += DAMPING * abs(box.gradient[row]) / box.price[row]
        pivot, forward = diagonal, -box.gradient[row]
        for column in range(row):
            entry = matrix[row * stride + column]
            for inner in range(column):
                entry -= box.scratch[inner] * matrix[column * stride + inner]
            box.scratch[column] = entry
            factor = matrix[row * stride + column] = entry * matrix[column * stride + column]
            pivot -= factor * entry
            forward -= factor * box.step[column]
        matrix[row * stride + row], box.step[row] = 1 / max(pivot, 1e-9 * diagonal), forward
    fall = 0.0
    for row in range(box.cells - 1, -1, -1):
        box.step[row] *= matrix[row * stride + row]
        for below in range(row + 1, box.cells):
            box.step[row] -= matrix[below * stride + row] * box.step[below]
        fall -= box.step[row] * box.gradient[row]
    return fall


@inline
def _try_step(box: Box, length: float, softness: float) -> None:
    for cell in range(box.cells):
        price, change = box.price[cell], length * box.step[cell]
        if change != change:  # An overflow must not reach the prices.
            change = 0.0
        tried = min(max(price + change, price / LARGEST_FACTOR), price * LARGEST_FACTOR)
        box.tried_price[cell] = max(tried, LEAST_PRICE * softness / (1 + box.high[cell]))


@inline
def tighten(live: Live, box: Box, softness: float, enough: float, steps: int) -> float:
    """Lower the box's bound by damped Newton steps on its prices, and return that bound.

    Unless it is low `enough`, the box is left with the choices and shares at its new prices.
    """
    _enter(live, box)
    _try_step(box, 0.0, softness)
    bound, softened, length = np.inf, np.inf, 1.0
    for step in range(steps + 2):
        tried = _choose_alone(live, box, box.tried_price)
        if tried <= enough:
            return tried
        is_last = step > steps
        if tried < softened or is_last:
            tried_softened = tried + _soften(live, box, box.tried_price, softness)
        else:
            tried_softened = np.inf
        if tried_softened < softened or is_last:
            bound, softened, length = tried, tried_softened, 1.0
            for cell in range(box.cells):
                box.price[cell] = box.tried_price[cell]
            if step >= steps:
                break
            _differentiate(live, box, softness)
            if _HOPEFUL_STEPS * _newton_step(box) < bound - enough < total_slack(box):
                break  # Better prices would hardly close the box, but narrower intervals could.
        else:
            length *= 0.3 if step < steps else 0.0  # The last pass goes back to the best prices.
        _try_step(box, length, softness)
    return bound
