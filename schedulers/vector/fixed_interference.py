"""Power control and a choice of users, in turn."""

import numpy as np

from netsim.arrays import Floats, Floats2, Ints
from netsim.compiled import inline, kernel
from netsim.compiled.lanes import WIDTH, fma, load, log1p_ratio, splat, store

from .iterative import Stopping, settled, watching
from .tiles import (
    Tiles,
    best_by,
    choose,
    measure,
    objective,
    pack_weights,
    priced_chosen,
    set_power,
    start_at_full_power,
    unpack,
)
from .wmmse import wmmse_power


@inline
def _control_power(t: Tiles, remembered: Floats) -> None:
    """One WMMSE step on the scheduled users."""
    price = t.price
    for group in range(0, t.stride, WIDTH):
        wanted, rest = load(t.wanted, group), load(t.rest, group)
        store(price, group, load(t.chosen_weight, group) * (wanted / rest) / (wanted + rest))
    for group in range(0, t.stride, WIDTH):
        weight, own = load(t.chosen_weight, group), load(t.chosen_own, group)
        sinr = load(t.wanted, group) / load(t.rest, group)
        cost = fma(load(price, group), own, priced_chosen(t, group, price))
        set_power(t, group, wmmse_power(weight, own, sinr, load(price, group), cost))
    for cell in range(t.cells):
        if t.place[cell] >= 0:
            remembered[t.place[cell]] = t.power[cell]


@inline
def _reschedule(t: Tiles, remembered: Floats) -> None:
    """Each cell's best weighted rate against frozen interference."""
    rates = t.scratch
    for cell in range(t.cells):
        for tile in range(t.first[cell], t.first[cell + 1], WIDTH):
            store(
                rates, tile, log1p_ratio(load(t.own, tile) * load(remembered, tile), t.rest[cell])
            )
        place = best_by(t, cell, t.weight, rates)
        if place != t.place[cell]:
            choose(t, cell, place, remembered[place])


@kernel
def solve_fixed(t: Tiles, state: Floats2, stop: Stopping, user: Ints, power_w: Floats) -> None:
    mean_weight = pack_weights(t, state)
    remembered = t.kept
    for tile in range(0, len(t.user), WIDTH):
        store(remembered, tile, splat(1.0))
    start_at_full_power(t)
    previous = -np.inf
    for iteration in range(stop.max_iterations + 1):
        measure(t)
        value = objective(t) if watching(stop) else 0.0
        if (
            settled(stop, iteration, value, previous, mean_weight)
            or iteration == stop.max_iterations
        ):
            break
        previous = value
        _control_power(t, remembered)
        measure(t)
        _reschedule(t, remembered)
    unpack(t, user, power_w)
