"""The local search of `sefp_plus`."""

from typing import NamedTuple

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
    store,
)
from netsim.streams import uniform

from .fractional import iterate, solve
from .iterative import Stopping
from .tiles import (
    TINY,
    Tiles,
    choose,
    keep_better,
    measure,
    objective,
    pack_weights,
    unpack,
    winner,
)
from .transforms import MAX_ITERATIONS, TOLERANCE, rit_coefficients

_PRICING_STEPS, _POLISH_ITERATIONS, _MAX_ROUNDS, _MAX_CHANGES = 2, 3, 8, 8
# Smaller relative gains are left to the SEFP iterations.
_WORTHWHILE = 1e-4


class Search(NamedTuple):
    restarts: int
    key: int
    no_history: Floats
    best_place: Ints
    best_power: Floats


@inline
def _better_power(t: Tiles, cell: int, tile: int, power: Lanes) -> Lanes:
    """For each user of a tile, the best power if its harm to others were linear from `power`.

    The others' rates are convex in that power, so the step never loses.
    """
    price = splat(TINY)
    for other in range(t.cells):
        if t.wanted[other] > 0:
            snr = load(t.cross, tile * t.reach + other * WIDTH)
            rest = fma(snr, power, t.rest[other])
            price = price + t.chosen_weight[other] * t.wanted[other] * snr / (
                rest * (rest + t.wanted[other])
            )
    level = load(t.weight, tile) / price - t.rest[cell] / maximum(load(t.own, tile), TINY)
    return minimum(maximum(level, 0.0), 1.0)


@inline
def _objective_with(t: Tiles, cell: int, tile: int, power: Lanes) -> Lanes:
    """The true objective if each user of a tile were the silent cell's choice."""
    value: Lanes = load(t.weight, tile) * log1p_ratio(load(t.own, tile) * power, t.rest[cell])
    for other in range(t.cells):
        if t.wanted[other] > 0:
            rest = fma(load(t.cross, tile * t.reach + other * WIDTH), power, t.rest[other])
            value = fma(t.chosen_weight[other], log1p_ratio(splat(t.wanted[other]), rest), value)
    return value


@inline
def _move(t: Tiles, cell: int, value: float) -> float:
    """Make the cell's best move if it beats `value`, and return the objective."""
    held_power = t.power[cell]
    t.power[cell] = t.wanted[cell] = 0.0
    measure(t)
    silent, powers = objective(t), t.scratch
    best, places = splat(-np.inf), splat(-1.0)
    for tile in range(t.first[cell], t.first[cell + 1], WIDTH):
        power = splat(1.0)
        for _ in range(_PRICING_STEPS):
            power = _better_power(t, cell, tile, power)
        store(powers, tile, power)
        best, places = keep_better(t, tile, _objective_with(t, cell, tile, power), best, places)
    if max(largest(best), silent) <= value * (1 + _WORTHWHILE):
        t.power[cell], t.wanted[cell] = held_power, t.chosen_own[cell] * held_power
        return value
    if largest(best) <= silent:
        return silent
    place = winner(best, places)
    choose(t, cell, place, powers[place])
    return largest(best)


@inline
def _sweep(t: Tiles, last: int, value: float) -> float:
    """Offer every cell a move, ending with `last`."""
    for step in range(1, t.cells + 1):
        cell = (last + step) % t.cells
        if t.place[cell] >= 0:
            value = _move(t, cell, value)
    return value


@inline
def _perturb(t: Tiles, key: int, draw: int) -> int:
    """Switch a random cell off, or give it a random user at full power. Return the cell."""
    cell = int(uniform(key, 3 * draw) * t.cells)
    first, places = t.first[cell], t.first[cell + 1] - t.first[cell]
    if t.place[cell] >= 0:
        place = first + int(uniform(key, 3 * draw + 1) * places)
        while t.weight[place] == 0:
            place = first + (place - first + 1) % places
        holder_stays = place == t.place[cell] and t.power[cell] > 0.5
        off = holder_stays or (t.power[cell] > 1e-3 and uniform(key, 3 * draw + 2) < 0.5)
        choose(t, cell, place, 0.0 if off else 1.0)
    return cell


@inline
def _keep(t: Tiles, search: Search) -> None:
    for cell in range(t.cells):
        search.best_place[cell], search.best_power[cell] = t.place[cell], t.power[cell]


@inline
def _return_to_best(t: Tiles, search: Search) -> None:
    for cell in range(t.cells):
        choose(t, cell, search.best_place[cell], search.best_power[cell])


@kernel
def solve_plus(t: Tiles, state: Floats2, search: Search, user: Ints, power_w: Floats) -> None:
    mean_weight = pack_weights(t, state)
    whole = Stopping(MAX_ITERATIONS, TOLERANCE, search.no_history)
    polish = Stopping(_POLISH_ITERATIONS, TOLERANCE, search.no_history)
    best = value = solve(t, rit_coefficients, whole, mean_weight)
    _keep(t, search)
    last = t.cells - 1
    for restart in range(search.restarts + 1):
        if restart > 0:
            # Single changes suffice at first; later restarts need more to get anywhere new.
            for change in range(1 + min(restart // 8, restart % _MAX_CHANGES)):
                last = _perturb(t, search.key, restart * _MAX_CHANGES + change)
            measure(t)
            value = objective(t)
        for _ in range(_MAX_ROUNDS):
            moved = _sweep(t, last, value)
            if moved == value:
                break
            value = iterate(t, rit_coefficients, polish, mean_weight)
        if value > best * (1 + 1e-12):
            best = value
            _keep(t, search)
        _return_to_best(t, search)
    if iterate(t, rit_coefficients, whole, mean_weight) <= best * (1 + 1e-12):
        _return_to_best(t, search)
    unpack(t, user, power_w)
