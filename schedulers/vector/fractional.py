"""The iteration that SEFP and FP share. They differ in the coefficients alone."""

from collections.abc import Callable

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

from .iterative import Stopping, settled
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


@inline
def _prepare(t: Tiles) -> None:
    strength = t.kept
    for tile in range(0, len(t.user), WIDTH):
        store(strength, tile, sqrt(load(t.weight, tile) * load(t.own, tile)))


@inline
def bid(r: Lanes, d: Lanes) -> tuple[Lanes, Lanes]:
    """The amplitude in [0, 1] that maximises 2 r x - d x^2, and that maximum."""
    amplitude = minimum(r / maximum(d, TINY), 1.0)
    return amplitude, amplitude * (r + r - d * amplitude)


@inline
def terms(t: Tiles, cell: int, tile: int, cost: Lanes) -> tuple[Lanes, Lanes]:
    """r and d for the users of a tile, whose interference has this cost."""
    r = at(t.root_reward, cell) * load(t.kept, tile)
    return r, fma(at(t.penalty, cell), load(t.own, tile), cost)


@inline
def update_coefficients(t: Tiles, coefficients: Coefficients) -> float:
    """Fill each cell's coefficients, and return the objective."""
    values = splat(0.0)
    for group in range(0, t.stride, WIDTH):
        weight, wanted, rest = (
            load(t.chosen_weight, group),
            load(t.wanted, group),
            load(t.rest, group),
        )
        sinr, log = wanted / rest, log1p_ratio(wanted, rest)
        values = fma(weight, log, values)
        root_reward, penalty, price, offset = coefficients(weight, wanted, rest, sinr, log)
        store(t.root_reward, group, root_reward)
        store(t.penalty, group, penalty)
        store(t.price, group, price)
        store(t.offset, group, offset)
    return total(values)


@inline
def _update_holders(t: Tiles) -> None:
    """Give every cell's current user its new power, and note the metric that a rival must beat."""
    root_reward, penalty, price, offset = t.root_reward, t.penalty, t.price, t.offset
    for group in range(0, t.stride, WIDTH):
        weight, own = load(t.chosen_weight, group), load(t.chosen_own, group)
        r = load(root_reward, group) * sqrt(weight * own)
        amplitude, metric = bid(r, fma(load(penalty, group), own, priced_chosen(t, group, price)))
        set_power(t, group, amplitude * amplitude)
        # The margin keeps the holder from beating itself by rounding.
        store(t.to_beat, group, fma(load(offset, group), weight, metric * (1 + 1e-14)))


@inline
def _has_rival(t: Tiles, cell: int, tile: int, cost: Lanes) -> bool:
    """Whether a user of the tile beats the holder, without dividing: metric x d = m (2 r - m)."""
    r, d = terms(t, cell, tile, cost)
    m = minimum(r, d)
    needed = at(t.to_beat, cell) - at(t.offset, cell) * load(t.weight, tile)
    return some(m * (r + r - m) > d * needed)


@inline
def _screen(t: Tiles) -> int:
    """If `is_small`: a bit for each cell in which a rival wins.

    With no branch and no store in the loop, the prices stay in registers.
    """
    price, contested = t.price, 0
    for index in range(len(t.tile_cell)):
        cell, tile = t.tile_cell[index], index * WIDTH
        cost = combine(price, t.cross, tile * t.reach)
        contested |= int(_has_rival(t, cell, tile, cost)) << cell
    return contested


@inline
def _may_have_rival(t: Tiles, cell: int, tile: int) -> bool:
    """`_has_rival` at a part of the cost. Among 57 sectors, eight rule out five tiles in six."""
    least, rank = where(count_from(tile) == splat(t.place[cell]), np.inf, TINY), 0
    while rank < min(len(t.loudest), LOUDEST):
        least = least + priced_loudest(t, cell, tile, t.price, rank)
        if not _has_rival(t, cell, tile, least):
            return False
        rank += WIDTH
    return True


@inline
def _contested(t: Tiles, cell: int) -> bool:
    tile = t.first[cell]
    while tile < t.first[cell + 1]:
        if _may_have_rival(t, cell, tile) and _has_rival(
            t, cell, tile, priced(t, cell, tile, t.price)
        ):
            return True
        tile += WIDTH
    return False


@inline
def _elect(t: Tiles, cell: int) -> None:
    offset, amplitudes = t.offset, t.scratch
    best, places = splat(-np.inf), splat(-1.0)
    for tile in range(t.first[cell], t.first[cell + 1], WIDTH):
        r, d = terms(t, cell, tile, priced(t, cell, tile, t.price))
        amplitude, metric = bid(r, d)
        store(amplitudes, tile, amplitude)
        metric = fma(offset[cell], load(t.weight, tile), metric)
        best, places = keep_better(t, tile, metric, best, places)
    place = winner(best, places)
    choose(t, cell, place, amplitudes[place] ** 2)


@inline
def iterate(t: Tiles, coefficients: Coefficients, stop: Stopping, mean_weight: float) -> float:
    """Improve the current iterate, and return its objective in the units of the tiles.

    All cells update together from the previous iterate. Candidate k of cell i has
    r = sqrt(reward_i w_k g_ik) and d = penalty_i g_ik + sum over other cells j of price_j g_jk.
    Its power is min(1, r / d)^2, its metric is 2 r sqrt(p) - d p + w_k offset_i, and the best
    metric wins. Most iterations change no user, so the holders go first and rivals are only
    screened.
    """
    value, previous = 0.0, -np.inf
    for iteration in range(stop.max_iterations + 1):
        measure(t)
        value = update_coefficients(t, coefficients)
        if settled(stop, iteration, value, previous, mean_weight):
            break
        if iteration == stop.max_iterations:
            break
        previous = value
        _update_holders(t)
        small = is_small(t)
        contested = _screen(t) if small else 0
        if small and contested == 0:
            continue
        for cell in range(t.cells):
            # A cell without power has no reward and stays off, as published.
            if t.root_reward[cell] > 0 and (
                (contested >> cell) & 1 == 1 if small else _contested(t, cell)
            ):
                _elect(t, cell)
    return value


@inline
def solve(t: Tiles, coefficients: Coefficients, stop: Stopping, mean_weight: float) -> float:
    """`iterate` from the paper's starting point, once the slot's weights are packed."""
    _prepare(t)
    start_at_full_power(t)
    return iterate(t, coefficients, stop, mean_weight)
