"""The iteration of `schedulers/fractional.py` in lanes. That module has its equations."""

from collections.abc import Callable
from typing import Any

import numpy as np

from netsim.compiled import inline
from netsim.compiled.lanes import (
    WIDTH,
    Lanes,
    count_from,
    fma,
    load,
    log1p_ratio,
    maximum,
    minimum,
    some,
    splat,
    sqrt,
    store,
    total,
    where,
)

from ...common.stopping import Stopping, is_finished
from ..variants.program import Program, fill_coefficients
from .tiles import (
    LOUDEST,
    TINY,
    Tiles,
    at,
    choose,
    combine,
    is_small,
    keep_better,
    measure,
    objective,
    priced,
    priced_chosen,
    priced_loudest,
    set_power,
    start_at_full_power,
    winner,
)

# (W, A, I, a, l) -> (sqrt(reward), own-cell penalty, price of interference, offset), where W is
# the current user's weight, A its wanted power, I interference plus noise, a = A / I and
# l = ln(1 + a).
Coefficients = Callable[[Lanes, Lanes, Lanes, Lanes, Lanes], tuple[Lanes, Lanes, Lanes, Lanes]]
# `by_function` or `by_program`, each with its kind of rule.
Update = Callable[[Tiles, Any], float]


@inline
def note_strengths(tiles: Tiles) -> None:
    """Keep sqrt(w g) of each user, which is the part of r that no iteration changes."""
    strength = tiles.kept
    for tile in range(0, len(strength), WIDTH):
        store(strength, tile, sqrt(load(tiles.weight, tile) * load(tiles.own, tile)))


@inline
def bid(r: Lanes, d: Lanes) -> tuple[Lanes, Lanes]:
    """The amplitude in [0, 1] that maximises 2 r x - d x^2, and that maximum."""
    amplitude = minimum(r / maximum(d, TINY), 1.0)
    return amplitude, amplitude * (r + r - d * amplitude)


@inline
def terms(tiles: Tiles, cell: int, tile: int, cost: Lanes) -> tuple[Lanes, Lanes]:
    """r and d for the users of a tile, whose interference has this cost."""
    r = at(tiles.root_reward, cell) * load(tiles.kept, tile)
    return r, fma(at(tiles.penalty, cell), load(tiles.own, tile), cost)


@inline
def by_function(tiles: Tiles, coefficients: Coefficients) -> float:
    """Fill each cell's coefficients as a built-in scheduler has them, and return the objective."""
    values = splat(0.0)
    for group in range(0, tiles.stride, WIDTH):
        weight, wanted, interference = (
            load(tiles.chosen_weight, group),
            load(tiles.wanted, group),
            load(tiles.interference, group),
        )
        sinr, log = wanted / interference, log1p_ratio(wanted, interference)
        values = fma(weight, log, values)
        root_reward, penalty, price, offset = coefficients(weight, wanted, interference, sinr, log)
        store(tiles.root_reward, group, root_reward)
        store(tiles.penalty, group, penalty)
        store(tiles.price, group, price)
        store(tiles.offset, group, offset)
    return total(values)


@inline
def by_program(tiles: Tiles, program: Program) -> float:
    """Fill each cell's coefficients as a variant has them, and return the objective."""
    now = tiles.chosen_weight, tiles.wanted, tiles.interference
    fill_coefficients(program, now, (tiles.root_reward, tiles.penalty, tiles.price, tiles.offset))
    return objective(tiles)


@inline
def holders_terms(tiles: Tiles, group: int) -> tuple[Lanes, Lanes]:
    """r and d for the users that a group of cells has chosen."""
    weight, own = load(tiles.chosen_weight, group), load(tiles.chosen_own, group)
    r = load(tiles.root_reward, group) * sqrt(weight * own)
    return r, fma(load(tiles.penalty, group), own, priced_chosen(tiles, group, tiles.price))


@inline
def _update_holders(tiles: Tiles) -> None:
    """Give every cell's current user its new power, and note the metric that a rival must beat."""
    for group in range(0, tiles.stride, WIDTH):
        weight, offset = load(tiles.chosen_weight, group), load(tiles.offset, group)
        r, d = holders_terms(tiles, group)
        amplitude, metric = bid(r, d)
        set_power(tiles, group, amplitude * amplitude)
        # The margin keeps the holder from beating itself by rounding.
        store(tiles.to_beat, group, fma(offset, weight, metric * (1 + 1e-14)))


@inline
def _has_rival(tiles: Tiles, cell: int, tile: int, cost: Lanes) -> bool:
    """Whether a user of the tile beats the holder, without dividing: metric x d = m (2 r - m)."""
    r, d = terms(tiles, cell, tile, cost)
    m = minimum(r, d)
    needed = at(tiles.to_beat, cell) - at(tiles.offset, cell) * load(tiles.weight, tile)
    return some(m * (r + r - m) > d * needed)


@inline
def _screen(tiles: Tiles) -> int:
    """If `is_small`: a bit for each cell in which a rival wins.

    With no branch and no store in the loop, the prices stay in registers.
    """
    price, contested = tiles.price, 0
    for index in range(len(tiles.tile_cell)):
        cell, tile = tiles.tile_cell[index], index * WIDTH
        cost = combine(price, tiles.cross, tile * tiles.reach)
        contested |= int(_has_rival(tiles, cell, tile, cost)) << cell
    return contested


@inline
def may_have_rival(tiles: Tiles, cell: int, tile: int, surcharge: Lanes) -> bool:
    """`_has_rival` at a part of the cost, to which each user's `surcharge` is added.

    It counts the cells that hear the tile best. Of 57 sectors, eight rule out five tiles in six.
    """
    least, rank = where(count_from(tile) == splat(tiles.place[cell]), np.inf, surcharge), 0
    while rank < min(len(tiles.loudest), LOUDEST):
        least = least + priced_loudest(tiles, cell, tile, tiles.price, rank)
        if not _has_rival(tiles, cell, tile, least):
            return False
        rank += WIDTH
    return True


@inline
def _contested(tiles: Tiles, cell: int) -> bool:
    tile = tiles.first[cell]
    while tile < tiles.first[cell + 1]:
        if may_have_rival(tiles, cell, tile, splat(TINY)) and _has_rival(
            tiles, cell, tile, priced(tiles, cell, tile, tiles.price)
        ):
            return True
        tile += WIDTH
    return False


@inline
def _elect(tiles: Tiles, cell: int) -> None:
    offset, amplitudes = tiles.offset, tiles.scratch
    best, places = splat(-np.inf), splat(-1.0)
    for tile in range(tiles.first[cell], tiles.first[cell + 1], WIDTH):
        r, d = terms(tiles, cell, tile, priced(tiles, cell, tile, tiles.price))
        amplitude, metric = bid(r, d)
        store(amplitudes, tile, amplitude)
        metric = fma(offset[cell], load(tiles.weight, tile), metric)
        best, places = keep_better(tiles, tile, metric, best, places)
    place = winner(best, places)
    choose(tiles, cell, place, amplitudes[place] ** 2)


@inline
def iterate(tiles: Tiles, update: Update, rule: Any, stop: Stopping, mean_weight: float) -> float:
    """Improve the current iterate, and return its objective in the units of the tiles.

    A user's metric is its term of the bound, 2 r sqrt(p) - d p + offset w. Most iterations change
    no user. So each cell's present user, its holder, gets its new power first, and a cell holds a
    full election only if a quick screen finds a rival with a higher metric.
    """
    value, previous = 0.0, -np.inf
    for iteration in range(stop.max_iterations + 1):
        measure(tiles)
        value = update(tiles, rule)
        if is_finished(stop, iteration, value, previous, mean_weight):
            break
        previous = value
        _update_holders(tiles)
        small = is_small(tiles)
        contested = _screen(tiles) if small else 0
        if small and contested == 0:
            continue
        for cell in range(tiles.cells):
            # A cell without power has no reward and stays off, as published.
            if tiles.root_reward[cell] > 0 and (
                (contested >> cell) & 1 == 1 if small else _contested(tiles, cell)
            ):
                _elect(tiles, cell)
    return value


@inline
def solve(tiles: Tiles, update: Update, rule: Any, stop: Stopping, mean_weight: float) -> float:
    """`iterate` from the usual starting point, once the slot's weights are packed."""
    note_strengths(tiles)
    start_at_full_power(tiles)
    return iterate(tiles, update, rule, stop, mean_weight)
