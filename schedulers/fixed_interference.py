"""The paper's fixed-interference baseline."""

import numpy as np

from netsim.arrays import Floats, Ints
from netsim.compiled import inline, kernel
from netsim.compiled.lanes import WIDTH, fma, load, log1p_ratio, splat, store

from ._iterative import Iterations, Iterative, Stopping, Tolerance, settled, watching
from ._tiles import (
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
    price = t.by_cell[0]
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
    rates = t.by_place[1]
    for cell in range(t.cells):
        for tile in range(t.first[cell], t.first[cell + 1], WIDTH):
            store(
                rates, tile, log1p_ratio(load(t.own, tile) * load(remembered, tile), t.rest[cell])
            )
        place = best_by(t, cell, t.weight, rates)
        if place != t.place[cell]:
            choose(t, cell, place, remembered[place])


@kernel
def _solve_fixed(t: Tiles, weight: Floats, stop: Stopping, user: Ints, power_w: Floats) -> None:
    mean_weight = pack_weights(t, weight)
    remembered = t.by_place[0]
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


class FixedInterference(Iterative):
    """Alternates a WMMSE step with a new choice of users against frozen interference.

    A candidate is judged at the power it last had. The options are those of `sefp`; by default it
    runs all its iterations.
    """

    _solve = _solve_fixed

    def __init__(self, max_iterations: Iterations = 50, tolerance: Tolerance | None = None) -> None:
        super().__init__(max_iterations, tolerance)
