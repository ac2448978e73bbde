"""WMMSE power control over all users."""

import numpy as np

from netsim.arrays import Floats, Floats2, Ints
from netsim.compiled import inline, kernel
from netsim.compiled.lanes import (
    WIDTH,
    Lanes,
    fma,
    largest,
    load,
    log1p_ratio,
    maximum,
    minimum,
    splat,
    sqrt,
    store,
    total,
    where,
)

from .iterative import Stopping, settled, watching
from .tiles import (
    EXTINCT,
    TINY,
    Tiles,
    choose,
    keep_better,
    pack_weights,
    priced,
    unpack,
    winner,
)

# A user below this share of its power limit is switched off for the rest of the slot.
CUTOFF = 1e-3


@inline
def wmmse_power(weight: Lanes, own: Lanes, sinr: Lanes, price: Lanes, cost: Lanes) -> Lanes:
    """The WMMSE update, where price = weight x SINR / all received power."""
    amplitude = minimum(sqrt(price * weight * (1.0 + sinr) * own) / maximum(cost, TINY), 1.0)
    power = amplitude * amplitude
    return where(power < EXTINCT, 0.0, power)


@inline
def _receive(t: Tiles, power: Floats) -> None:
    """Fill `t.wanted` with each cell's power from its own users, and `t.rest` with all other."""
    for group in range(0, t.stride, WIDTH):
        rest = splat(1.0)
        for place in range(len(t.user)):
            if power[place] > 0:
                rest = fma(power[place], load(t.heard, place * t.stride + group), rest)
        store(t.rest, group, rest)
    for cell in range(t.cells):
        inside = splat(0.0)
        for tile in range(t.first[cell], t.first[cell + 1], WIDTH):
            inside = fma(load(power, tile), load(t.own, tile), inside)
        t.wanted[cell] = total(inside)


@inline
def _strongest(t: Tiles, cell: int, power: Floats, sinrs: Floats) -> int:
    """The place with the most power. Several often have all of it; the best weighted rate wins."""
    most = splat(0.0)
    for tile in range(t.first[cell], t.first[cell + 1], WIDTH):
        most = maximum(most, load(power, tile))
    best, place = splat(-np.inf), splat(-1.0)
    for tile in range(t.first[cell], t.first[cell + 1], WIDTH):
        rate: Lanes = load(t.weight, tile) * log1p_ratio(load(sinrs, tile), 1.0)
        rate = where(load(power, tile) == largest(most), rate, -1.0)
        best, place = keep_better(t, tile, rate, best, place)
    return winner(best, place)


@kernel
def solve_wmmse(t: Tiles, state: Floats2, stop: Stopping, user: Ints, power_w: Floats) -> None:
    mean_weight = pack_weights(t, state)
    power, sinrs, price = t.kept, t.scratch, t.price
    for tile in range(0, len(t.user), WIDTH):
        store(power, tile, where(load(t.weight, tile) > 0.0, 1.0, 0.0))
    previous = -np.inf
    for iteration in range(stop.max_iterations + 1):
        _receive(t, power)
        values = splat(0.0)
        for cell in range(t.cells):
            weighted = splat(0.0)
            for tile in range(t.first[cell], t.first[cell + 1], WIDTH):
                wanted = load(t.own, tile) * load(power, tile)
                sinr = wanted / (maximum(t.wanted[cell] - wanted, 0.0) + t.rest[cell])
                store(sinrs, tile, sinr)
                weighted = fma(load(t.weight, tile), sinr, weighted)
                if watching(stop):
                    values = fma(load(t.weight, tile), log1p_ratio(sinr, 1.0), values)
            price[cell] = total(weighted) / (t.wanted[cell] + t.rest[cell])
        value = total(values)
        if (
            settled(stop, iteration, value, previous, mean_weight)
            or iteration == stop.max_iterations
        ):
            break
        previous = value
        for cell in range(t.cells):
            inverse = 1 / (t.wanted[cell] + t.rest[cell])
            for tile in range(t.first[cell], t.first[cell + 1], WIDTH):
                w, own, sinr = load(t.weight, tile), load(t.own, tile), load(sinrs, tile)
                cost = fma(price[cell], own, priced(t, cell, tile, price))
                updated = wmmse_power(w, own, sinr, w * sinr * inverse, cost)
                store(power, tile, where(load(power, tile) < CUTOFF, 0.0, updated))
    for cell in range(t.cells):
        place = _strongest(t, cell, power, sinrs)
        choose(t, cell, place, power[place])
    unpack(t, user, power_w)
