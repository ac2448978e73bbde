"""A slot laid out for vector code.

The users of a cell are contiguous and padded to whole tiles of `WIDTH`; a user's position in that
order is its place, and does not depend on its index. Gains are normalised by noise and maximum
power, so a power is a fraction of the limit, and weights by the largest one. Padding has weight 0,
like a user with nothing to send.
"""

from typing import Any, NamedTuple

import numpy as np

from netsim.arrays import Floats, Floats2, Ints
from netsim.compiled import inline
from netsim.compiled.lanes import (
    WIDTH,
    Lanes,
    count_from,
    fma,
    largest,
    load,
    log1p_ratio,
    maximum,
    splat,
    store,
    total,
    where,
)
from netsim.contract.network_state import WEIGHT

# The floor under divisors.
TINY = 1e-100
# A power below this is 0: its square would be a denormal, which is slow and carries nothing.
EXTINCT = 1e-120
# How many of the cells that hear a tile are ranked by how loud it is there.
LOUDEST = 3 * WIDTH


class Tiles(NamedTuple):
    cells: int
    stride: int  # cells, padded
    reach: int  # how many cells a user is heard at; below `cells` only with limited hops
    first: Ints  # [cell + 1], the cell's first place
    near: Ints  # [cell, reach], the cells that hear this one's users; empty if all do
    tile_cell: Ints  # [tile]
    loudest: Ints  # [tile, LOUDEST], its rows of `cross`, largest first; empty if it has few
    user: Ints  # [place], -1 for padding
    max_power_w: Floats  # [place]
    own: Floats  # [place], SNR at the serving cell
    alone: Floats  # [place], ln(1 + SNR before fast fading)
    weight: Floats  # [place]
    cross: Floats  # [tile, reach, lane], SNR at other cells, 0 at the own; then finite padding
    # [place, stride], `cross` transposed, with the last cell's SNR as padding, which is not 0.
    heard: Floats  # empty with limited hops
    # The current iterate, [cell].
    place: Ints  # -1 if no user of the cell has a weight
    power: Floats
    chosen_weight: Floats
    chosen_own: Floats
    chosen_cross: Floats  # [reach, stride]
    chosen_heard: Floats  # its transpose, if `is_small`
    wanted: Floats
    rest: Floats  # interference plus noise
    # The coefficients of `fractional`, [cell]. The other algorithms have a price too.
    root_reward: Floats
    penalty: Floats
    price: Floats
    offset: Floats
    to_beat: Floats  # the metric of the cell's current user
    # [place], for an algorithm's own values
    kept: Floats  # from one iteration to the next
    scratch: Floats


@inline
def _part(array: Any, s: int, count: int) -> tuple[Any]:
    """In a tuple, since Numba returns no bare view without its runtime."""
    size = len(array) // count
    return (array[s * size : (s + 1) * size],)


@inline
def subband_of(t: Tiles, s: int, count: int) -> Tiles:
    """A view of one subband in tiles that hold `count` of them."""
    return Tiles(
        t.cells, t.stride, t.reach, t.first, t.near, t.tile_cell, t.loudest, t.user, t.max_power_w,
        _part(t.own, s, count)[0], t.alone, _part(t.weight, s, count)[0],
        _part(t.cross, s, count)[0],
        _part(t.heard, s, count)[0], _part(t.place, s, count)[0], _part(t.power, s, count)[0],
        _part(t.chosen_weight, s, count)[0], _part(t.chosen_own, s, count)[0],
        _part(t.chosen_cross, s, count)[0], _part(t.chosen_heard, s, count)[0],
        _part(t.wanted, s, count)[0], _part(t.rest, s, count)[0], _part(t.root_reward, s, count)[0],
        _part(t.penalty, s, count)[0], _part(t.price, s, count)[0], _part(t.offset, s, count)[0],
        _part(t.to_beat, s, count)[0], _part(t.kept, s, count)[0], _part(t.scratch, s, count)[0],
    )  # fmt: skip


@inline
def at(array: Floats, index: int) -> float:
    """`array[index]` without the test for a negative index."""
    return array[np.uint64(index)]


@inline
def neighbour(t: Tiles, cell: int, n: int) -> np.uint64:
    return np.uint64(t.near[np.uint64(cell * t.reach + n)])


@inline
def is_small(t: Tiles) -> bool:
    """Whether all cells fit one set of lanes and hear each other, which `combine` needs."""
    return t.stride == WIDTH and len(t.near) == 0


@inline
def combine(factors: Floats, rows: Floats, start: int) -> Lanes:
    """The sum of factor x row over WIDTH rows, unrolled and in two chains for short latency.

    The factors past the last cell are 0, so it does not matter what their rows hold.
    """
    even = odd = splat(0.0)
    for n in range(0, WIDTH, 2):
        even = fma(factors[n], load(rows, start + n * WIDTH), even)
        odd = fma(factors[n + 1], load(rows, start + (n + 1) * WIDTH), odd)
    return even + odd


@inline
def cross_index(t: Tiles, place: int) -> int:
    lane = place & (WIDTH - 1)
    return (place - lane) * t.reach + lane


@inline
def pack_weights(t: Tiles, state: Floats2) -> float:
    """Fill `t.weight`, and return its mean over the users who have one."""
    weight = state[WEIGHT]
    for place in range(len(t.user)):
        t.weight[place] = at(weight, t.user[place]) if t.max_power_w[place] > 0 else 0.0
    top = splat(0.0)
    for tile in range(0, len(t.user), WIDTH):
        top = maximum(top, load(t.weight, tile))
    unit = max(largest(top), 1e-300)
    weights = users = splat(0.0)
    for tile in range(0, len(t.user), WIDTH):
        scaled = load(t.weight, tile) * (1 / unit)
        store(t.weight, tile, scaled)
        weights, users = weights + scaled, users + where(scaled > 0.0, 1.0, 0.0)
    return total(weights) / max(total(users), 1.0)


@inline
def keep_better(
    t: Tiles, tile: int, score: Lanes, best: Lanes, place: Lanes
) -> tuple[Lanes, Lanes]:
    """The running best score of each lane, and its place. Users without a weight cannot win."""
    score = where(load(t.weight, tile) > 0.0, score, -np.inf)
    return maximum(score, best), where(score > best, count_from(tile), place)


@inline
def winner(best: Lanes, place: Lanes) -> int:
    """The first place with the best score, or -1 if there was no candidate."""
    return -int(largest(where(best == largest(best), 0.0 - place, -np.inf)))


@inline
def best_by(t: Tiles, cell: int, factor: Floats, score: Floats) -> int:
    """The cell's place with the highest `factor x score`, or -1."""
    best, place = splat(-np.inf), splat(-1.0)
    for tile in range(t.first[cell], t.first[cell + 1], WIDTH):
        best, place = keep_better(t, tile, load(factor, tile) * load(score, tile), best, place)
    return winner(best, place)


@inline
def set_power(t: Tiles, group: int, power: Lanes) -> None:
    """New powers for the users that a group of cells has chosen."""
    power = where(power < EXTINCT, 0.0, power)
    store(t.power, group, power)
    store(t.wanted, group, load(t.chosen_own, group) * power)


@inline
def choose(t: Tiles, cell: int, place: int, power: float) -> None:
    t.place[cell] = place
    if place < 0:
        t.power[cell] = t.chosen_weight[cell] = t.chosen_own[cell] = t.wanted[cell] = 0.0
        return
    t.power[cell] = power if power >= EXTINCT else 0.0
    t.chosen_weight[cell] = at(t.weight, place)
    t.chosen_own[cell] = at(t.own, place)
    t.wanted[cell] = t.chosen_own[cell] * t.power[cell]
    if is_small(t):
        store(t.chosen_heard, cell * WIDTH, load(t.heard, place * WIDTH))
    start = cross_index(t, place)
    for n in range(t.reach):
        t.chosen_cross[np.uint64(n * t.stride + cell)] = at(t.cross, start + n * WIDTH)


@inline
def start_at_full_power(t: Tiles) -> None:
    """The paper's starting point: each cell's best weight x ln(1 + SNR before fast fading)."""
    for cell in range(t.cells):
        choose(t, cell, best_by(t, cell, t.weight, t.alone), 1.0)


@inline
def measure(t: Tiles) -> None:
    """Fill `t.rest` for the current iterate."""
    if is_small(t):
        store(t.rest, 0, combine(t.power, t.chosen_heard, 0) + 1.0)
        return
    for group in range(0, t.stride, WIDTH):
        rest = splat(1.0)
        if len(t.near) == 0:
            for cell in range(t.cells):
                row = max(t.place[cell], 0) * t.stride
                rest = fma(t.power[cell], load(t.heard, row + group), rest)
        store(t.rest, group, rest)
    if len(t.near) > 0:
        for cell in range(t.cells):
            power = t.power[cell]
            if power > 0:
                for n in range(t.reach):
                    t.rest[neighbour(t, cell, n)] += power * at(t.chosen_cross, n * t.stride + cell)


@inline
def objective(t: Tiles) -> float:
    """The weighted sum of ln(1 + SINR), after `measure`."""
    value = splat(0.0)
    for group in range(0, t.stride, WIDTH):
        log = log1p_ratio(load(t.wanted, group), load(t.rest, group))
        value = fma(load(t.chosen_weight, group), log, value)
    return total(value)


@inline
def priced(t: Tiles, cell: int, tile: int, price: Floats) -> Lanes:
    """For a tile's users, the sum over other cells of price x SNR there."""
    cost, start = splat(0.0), tile * t.reach
    if is_small(t):
        return combine(price, t.cross, start)
    if len(t.near) == 0:
        for n in range(t.reach):
            cost = fma(price[n], load(t.cross, start + n * WIDTH), cost)
    else:
        for n in range(t.reach):
            cost = fma(price[neighbour(t, cell, n)], load(t.cross, start + n * WIDTH), cost)
    return cost


@inline
def priced_loudest(t: Tiles, cell: int, tile: int, price: Floats, rank: int) -> Lanes:
    """The part of `priced` at the WIDTH cells from this rank on, less room for rounding."""
    first, cost = tile // WIDTH * LOUDEST + rank, splat(0.0)
    for index in range(WIDTH):
        n = t.loudest[np.uint64(first + index)]
        other = neighbour(t, cell, n) if len(t.near) > 0 else np.uint64(n)
        cost = fma(price[other], load(t.cross, tile * t.reach + n * WIDTH), cost)
    return cost * (1 - 1e-9)


@inline
def priced_chosen(t: Tiles, group: int, price: Floats) -> Lanes:
    """`priced` for the users that a group of cells has chosen."""
    cost = splat(0.0)
    if is_small(t):
        return combine(price, t.chosen_cross, 0)
    if len(t.near) == 0:
        for n in range(t.reach):
            cost = fma(price[n], load(t.chosen_cross, n * t.stride + group), cost)
    else:
        for cell in range(group, min(group + WIDTH, t.cells)):
            one = 0.0
            for n in range(t.reach):
                one += price[neighbour(t, cell, n)] * at(t.chosen_cross, n * t.stride + cell)
            cost = where(count_from(group) == cell, one, cost)
    return cost


@inline
def unpack(t: Tiles, user: Ints, power_w: Floats) -> None:
    """The current iterate in the slot's own terms."""
    for cell in range(t.cells):
        place, on = t.place[cell], t.power[cell] > 0
        user[cell] = t.user[place] if on else -1
        power_w[cell] = t.power[cell] * t.max_power_w[place] if on else 0.0
