"""A slot laid out for vector code.

The users of a cell are contiguous and padded to whole tiles of `WIDTH`; a user's position in that
order is its place. Gains are normalised by noise and maximum power, so a power is a fraction of
the limit, and weights by the largest one. Padding has weight 0, like a user with nothing to send.
"""

from typing import NamedTuple

import numpy as np

from netsim import Slot
from netsim.arrays import Floats, Gains, Ints
from netsim.compiled import inline, kernel
from netsim.compiled.lanes import (
    WIDTH,
    Lanes,
    aligned_zeros,
    count_from,
    fma,
    largest,
    load,
    log1p_ratio,
    maximum,
    padded,
    splat,
    store,
    total,
    where,
)

# The floor under divisors.
TINY = 1e-100
# A power below this is 0: its square would be a denormal, which is slow and carries nothing.
EXTINCT = 1e-120


class Tiles(NamedTuple):
    cells: int
    stride: int  # cells, padded
    reach: int  # how many cells a user is heard at; below `cells` only with limited hops
    first: Ints  # [cell + 1], the cell's first place
    near: Ints  # [cell, reach], the cells that hear this one's users; empty if all do
    tile_cell: Ints  # [tile]
    user: Ints  # [place], -1 for padding
    max_power_w: Floats  # [place]
    own: Floats  # [place], SNR at the serving cell
    alone: Floats  # [place], ln(1 + SNR before fast fading)
    weight: Floats  # [place]
    cross: Floats  # [tile, reach, lane], SNR at other cells, 0 at the own; then padding
    heard: Floats  # [place, stride], `cross` transposed; empty with limited hops
    # The current iterate, [cell].
    place: Ints  # -1 if no user of the cell has a weight
    power: Floats
    chosen_weight: Floats
    chosen_own: Floats
    chosen_cross: Floats  # [reach, stride]
    chosen_heard: Floats  # its transpose, if `is_small`
    wanted: Floats
    rest: Floats  # interference plus noise
    # Scratch rows for the algorithm.
    by_cell: tuple[Floats, Floats, Floats, Floats, Floats]
    by_place: tuple[Floats, Floats]


def _neighbourhoods(slot: Slot, hops: int | None) -> Ints:
    """`Tiles.near`, with each row filled up by the cell itself."""
    if hops is None:
        return np.empty(0, np.int64)
    import networkx as nx

    within = [
        sorted(nx.single_source_shortest_path_length(slot.graph, cell, hops))
        for cell in range(slot.cells)
    ]
    if min(map(len, within)) == slot.cells:
        return np.empty(0, np.int64)
    reach = max(map(len, within))
    rows = [row + [cell] * (reach - len(row)) for cell, row in enumerate(within)]
    return np.array(rows, np.int64).ravel()


def _lay_out(slot: Slot, near: Ints) -> Tiles:
    cells, stride = slot.cells, padded(slot.cells)
    first = np.zeros(cells + 1, np.int64)
    np.cumsum(-(-np.bincount(slot.serving_cell, minlength=cells) // WIDTH) * WIDTH, out=first[1:])
    places, reach = int(first[-1]), len(near) // cells or cells
    by_place = aligned_zeros(6 * places).reshape(6, places)
    by_cell = aligned_zeros(10 * stride).reshape(10, stride)
    tiles = Tiles(
        cells,
        stride,
        reach,
        first,
        near,
        tile_cell=np.repeat(np.arange(cells), np.diff(first) // WIDTH),
        user=np.full(places, -1, np.int64),
        max_power_w=by_place[0],
        own=by_place[1],
        alone=by_place[2],
        weight=by_place[3],
        cross=aligned_zeros(places * reach + WIDTH * WIDTH),
        heard=aligned_zeros(0 if len(near) else places * stride),
        place=np.zeros(cells, np.int64),
        power=by_cell[0],
        chosen_weight=by_cell[1],
        chosen_own=by_cell[2],
        chosen_cross=aligned_zeros(padded(reach) * stride),
        chosen_heard=aligned_zeros(WIDTH * WIDTH),
        wanted=by_cell[3],
        rest=by_cell[4],
        by_cell=tuple(by_cell[5:]),
        by_place=tuple(by_place[4:]),
    )
    _seat.run(tiles, slot.serving_cell)
    return tiles


class Packer:
    """Keeps the tiles of the last slot, and redoes only what a new slot changes.

    A slot's arrays never change, so the same array means the same values.
    """

    def __init__(self, hops: int | None = None) -> None:
        self.hops = hops
        self._last: Slot | None = None
        self._gain: Gains | None = None
        self._serving_cell: Ints | None = None
        self._mean_gain: Gains | None = None

    def __reduce__(self) -> tuple[type, tuple[int | None]]:
        return Packer, (self.hops,)

    def pack(self, slot: Slot) -> Tiles:
        gain, serving_cell, mean_gain = slot.gain, slot.serving_cell, slot.mean_gain
        if serving_cell is not self._serving_cell:
            if self._last is None or slot.graph is not self._last.graph:
                self._near = _neighbourhoods(slot, self.hops)
            self._tiles = _lay_out(slot, self._near)
            self._last, self._serving_cell, self._mean_gain = slot, serving_cell, None
        if mean_gain is not self._mean_gain:
            _pack_means.run(self._tiles, mean_gain, slot.max_power_w, slot.noise_w)
            self._mean_gain, self._gain = mean_gain, None
        if gain is not self._gain:
            _pack_gains.run(self._tiles, gain, slot.noise_w)
            self._gain = gain
        return self._tiles


@kernel
def _seat(t: Tiles, serving_cell: Ints) -> None:
    for k in range(len(serving_cell)):
        cell = serving_cell[k]
        t.user[t.first[cell] + t.place[cell]] = k
        t.place[cell] += 1


@kernel
def _pack_means(t: Tiles, mean_gain: Gains, max_power_w: Floats, noise_w: float) -> None:
    for cell in range(t.cells):
        for place in range(t.first[cell], t.first[cell + 1]):
            k = t.user[place]
            if k >= 0:
                t.max_power_w[place] = max_power_w[k]
                t.alone[place] = np.log1p(mean_gain[cell, k] * max_power_w[k] / noise_w)


@kernel
def _pack_gains(t: Tiles, gain: Gains, noise_w: float) -> None:
    limited = len(t.near) > 0
    for cell in range(t.cells):
        for place in range(t.first[cell], t.first[cell + 1]):
            k = t.user[place]
            if k < 0:
                break
            unit = t.max_power_w[place] / noise_w
            t.own[place] = gain[cell, k] * unit
            for n in range(t.reach):
                other = t.near[cell * t.reach + n] if limited else n
                snr = gain[other, k] * unit if other != cell else 0.0
                t.cross[cross_index(t, place) + n * WIDTH] = snr
                if not limited:
                    t.heard[place * t.stride + n] = snr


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
def pack_weights(t: Tiles, weight: Floats) -> float:
    """Fill `t.weight`, and return the unit that it is in."""
    for place in range(len(t.user)):
        t.weight[place] = at(weight, t.user[place]) if t.max_power_w[place] > 0 else 0.0
    top = splat(0.0)
    for tile in range(0, len(t.user), WIDTH):
        top = maximum(top, load(t.weight, tile))
    unit = max(largest(top), 1e-300)
    for tile in range(0, len(t.user), WIDTH):
        store(t.weight, tile, load(t.weight, tile) * (1 / unit))
    return unit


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
