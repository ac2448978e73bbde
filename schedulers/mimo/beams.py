"""One step of SEFP, FP or WMMSE with the filters held still.

Each stream is then a one-antenna cell, and has the coefficients of `vector.transforms`. Let e be a
user's channel behind a stream's filter. Candidate k of stream s maximises 2 Re(r^H v) - v^H d v
within its power limit, where r = sqrt(reward_s w_k) e_s, and d is penalty_s e_s e_s^H plus the sum
of price_t e_t e_t^H over all other streams.
"""

import math
from typing import NamedTuple

import numpy as np

from netsim.arrays import Floats3
from netsim.compiled import inline, kernel
from netsim.compiled.lanes import (
    WIDTH,
    Lanes,
    fma,
    load,
    log1p_ratio,
    maximum,
    minimum,
    some,
    splat,
    sqrt,
    store,
    where,
)

from ..vector.iterative import Stopping, settled
from ..vector.tiles import TINY
from ..vector.transforms import ldt_coefficients, rit_coefficients
from .algebra import (
    add_inner,
    add_outer,
    add_product,
    add_scaled,
    blocks,
    factorise,
    get,
    get_one,
    put,
    put_one,
    quadratic,
    scaled,
    solve,
    squared,
    zero,
)
from .layout import Mimo, lane_of
from .matching import Matching, match
from .receivers import objective

# The blocks of `Bids.matrix` and of `Bids.vector`.
_COST, _D, _FACTOR = range(3)
_R, _V, _SECOND = range(3)


class Bids(NamedTuple):
    """For the tile under study, but `beams` for all of its cell."""

    behind: Floats3  # [stream, user antenna]: e
    matrix: Floats3  # [3, user antenna x user antenna]
    vector: Floats3  # [3, user antenna]
    beams: Floats3  # [tile of the cell x stream, user antenna]


def new_bids(m: Mimo, seats: int) -> Bids:
    size = m.user_antennas
    return Bids(
        blocks(m.streams, size),
        blocks(3, size**2),
        blocks(3, size),
        blocks(seats // WIDTH * m.streams, size),
    )


@inline
def _update_coefficients(m: Mimo, surrogate: bool) -> None:
    size = m.antennas
    for group in range(len(m.priced)):
        for entry in range(size * size):
            put(m.priced, group, entry, zero())
        for stream in range(m.streams):
            at = (group * m.streams + stream) * WIDTH
            weight, wanted, rest = load(m.chosen_weight, at), load(m.wanted, at), load(m.rest, at)
            now = weight, wanted, rest, wanted / rest, log1p_ratio(wanted, rest)
            root_reward, penalty, price, offset = (
                rit_coefficients(*now) if surrogate else ldt_coefficients(*now)
            )
            store(m.root_reward, at, root_reward)
            store(m.penalty, at, penalty)
            store(m.price, at, price)
            store(m.offset, at, offset)
            add_outer(m.priced, group, m.filter, group, stream * size, size, price)
        for row in range(size):
            for column in range(row):
                below = get(m.priced, group, row * size + column)
                put(m.priced, group, column * size + row, (below[0], -below[1]))


@inline
def _price_interference(m: Mimo, b: Bids, cell: int, tile: int, first_near: int) -> None:
    """The sum of price e e^H over the streams of the near cells from `first_near` on."""
    size, antennas = m.user_antennas, m.antennas
    for a in range(size):
        for c in range(a, size):
            cost = zero()
            for n in range(first_near, m.near.shape[1]):
                other, block = m.near[cell, n], (tile >> 3) * m.near.shape[1] + n
                for row in range(antennas if other >= 0 else 0):
                    # On the diagonal, the terms above equal those below.
                    value, stop = zero(), row if a == c else antennas
                    for column in range(stop):
                        entry = get_one(m.priced, other >> 3, row * antennas + column, other & 7)
                        value = add_product(value, entry, get(m.channel, block, column * size + a))
                    link = get(m.channel, block, row * size + c)
                    if a == c:
                        half = (
                            0.5 * get_one(m.priced, other >> 3, row * antennas + row, other & 7)[0]
                        )
                        value = add_scaled(value, link, half)
                    here = add_inner(zero(), link, value)
                    cost = cost[0] + here[0], cost[1] + here[1]
            put(b.matrix, _COST, c * size + a, (cost[0] + cost[0], splat(0.0)) if a == c else cost)


@inline
def look_behind_filter(m: Mimo, b: Bids, cell: int, tile: int, stream: int) -> None:
    block = (tile >> 3) * m.near.shape[1]
    for a in range(m.user_antennas):
        value = zero()
        for antenna in range(m.antennas):
            weight = get_one(m.filter, cell >> 3, stream * m.antennas + antenna, cell & 7)
            value = add_inner(value, get(m.channel, block, antenna * m.user_antennas + a), weight)
        put(b.behind, stream, a, value)


@inline
def _best_beam(b: Bids, size: int, limit: Lanes) -> Lanes:
    """From d and r, fill the best v with |v|^2 <= limit, and return its worth.

    v = (d + mu)^-1 r. Newton's method on 1 / |v| climbs to the multiplier mu from below.
    """
    norm = trace = splat(0.0)
    for a in range(size):
        norm, trace = (
            norm + squared(get(b.vector, _R, a)),
            trace + get(b.matrix, _D, a * size + a)[0],
        )
    if size == 1:
        strength = sqrt(norm)
        amplitude = minimum(strength / maximum(trace, TINY), sqrt(limit))
        put(b.vector, _V, 0, (amplitude, splat(0.0)))
        return amplitude * (strength + strength - trace * amplitude)
    inverse = 1.0 / maximum(limit, TINY)
    mean = quadratic(b.matrix, _D, b.vector, _R, 0, size) / maximum(norm, TINY * TINY)
    multiplier = maximum(sqrt(norm * inverse) - mean, maximum(trace * 1e-12, TINY))
    for _ in range(40):
        for entry in range(size * size):
            put(b.matrix, _FACTOR, entry, get(b.matrix, _D, entry))
        for a in range(size):
            put(
                b.matrix,
                _FACTOR,
                a * size + a,
                (get(b.matrix, _D, a * size + a)[0] + multiplier, multiplier),
            )
            put(b.vector, _V, a, get(b.vector, _R, a))
        factorise(b.matrix, _FACTOR, size, multiplier)
        power = solve(b.matrix, _FACTOR, b.vector, _V, 0, size)
        if not some(power * inverse > 1 + 1e-6):
            break
        slope = splat(TINY)
        for a in range(size):  # v^H (d + mu)^-1 v, by the first half of a solution
            value = zero()
            for c in range(a):
                value = add_product(
                    value, get(b.matrix, _FACTOR, a * size + c), get(b.vector, _SECOND, c)
                )
            value = add_scaled(get(b.vector, _V, a), value, -1.0)
            put(b.vector, _SECOND, a, value)
            slope = fma(squared(value), get(b.matrix, _FACTOR, a * size + a)[0], slope)
        multiplier = multiplier + maximum(sqrt(power * inverse) - 1.0, 0.0) * power / slope
    shrink, reward = sqrt(minimum(limit / maximum(power, TINY * TINY), 1.0)), zero()
    for a in range(size):
        put(b.vector, _V, a, scaled(get(b.vector, _V, a), shrink))
        reward = add_inner(reward, get(b.vector, _R, a), get(b.vector, _V, a))
    return reward[0] + reward[0] - quadratic(b.matrix, _D, b.vector, _V, 0, size)


@inline
def _bid(m: Mimo, b: Bids, cell: int, tile: int, stream: int) -> Lanes:
    """Each user's score on a stream. Its beam is left in `b.vector`."""
    size, at, weight = m.user_antennas, lane_of(m, cell, stream), load(m.weight, tile)
    for entry in range(size * size):
        put(b.matrix, _D, entry, get(b.matrix, _COST, entry))
    for other in range(m.streams):
        factor = m.penalty[at] if other == stream else m.price[lane_of(m, cell, other)]
        if factor > 0:
            add_outer(b.matrix, _D, b.behind, other, 0, size, factor)
    for a in range(size):
        put(b.vector, _R, a, scaled(get(b.behind, stream, a), sqrt(weight) * m.root_reward[at]))
    return fma(weight, m.offset[at], _best_beam(b, size, load(m.limit, tile)))


@inline
def seat_matched(m: Mimo, w: Matching, cell: int, beams: Floats3, by_stream: bool) -> None:
    """Match the cell's users to its streams, with the beams that they have bid."""
    match(w, m.first[cell + 1] - m.first[cell])
    for stream in range(m.streams):
        seat = w.seat[stream]
        m.place[cell, stream] = place = m.first[cell] + seat if seat >= 0 else -1
        block = (seat >> 3) * m.streams + stream if by_stream else place >> 3
        for a in range(m.user_antennas if seat >= 0 else 0):
            m.beam[cell, stream, a] = complex(*get_one(beams, block, a, seat & 7))


@inline
def _fractional_step(m: Mimo, b: Bids, w: Matching, surrogate: bool) -> None:
    """After `measure`: new users and beams for all cells, by SEFP's coefficients or by FP's."""
    _update_coefficients(m, surrogate)
    for cell in range(m.cells):
        for tile in range(m.first[cell], m.first[cell + 1], WIDTH):
            _price_interference(m, b, cell, tile, 1)
            for stream in range(m.streams):
                if m.root_reward[lane_of(m, cell, stream)] > 0:
                    look_behind_filter(m, b, cell, tile, stream)
            seat = tile - m.first[cell]
            for stream in range(m.streams):
                # A stream without power has no reward and stays off, as published.
                live = m.root_reward[lane_of(m, cell, stream)] > 0
                score = _bid(m, b, cell, tile, stream) if live else splat(0.0)
                store(
                    w.score,
                    stream * w.score.shape[1] + seat,
                    where(load(m.weight, tile) > 0.0, score, -np.inf),
                )
                for a in range(m.user_antennas):
                    put(
                        b.beams,
                        (seat >> 3) * m.streams + stream,
                        a,
                        get(b.vector, _V, a) if live else zero(),
                    )
        seat_matched(m, w, cell, b.beams, True)


@inline
def _climb(
    m: Mimo, b: Bids, w: Matching, scratch: Floats3, surrogate: bool, stop: Stopping, unit: float
) -> float:
    value = previous = -np.inf
    for iteration in range(stop.max_iterations + 1):
        previous, value = value, objective(m, scratch)
        if settled(stop, iteration, value, previous, unit) or iteration == stop.max_iterations:
            break
        _fractional_step(m, b, w, surrogate)
    return value


@kernel
def climb(
    m: Mimo, b: Bids, w: Matching, scratch: Floats3, surrogate: bool, stop: Stopping, unit: float
) -> float:
    """Iterate SEFP or FP, and return the objective. `unit` is the mean weight."""
    # The branches are alike, but in the first the compiler knows the sizes and unrolls the loops.
    if m.antennas == 4 and m.streams == 4 and m.user_antennas == 1:
        return _climb(m, b, w, scratch, surrogate, stop, unit)
    else:
        return _climb(m, b, w, scratch, surrogate, stop, unit)


@kernel
def wmmse_step(m: Mimo, b: Bids) -> None:
    """After `measure`: new beams for the users that have the streams. It is FP's step for them."""
    _update_coefficients(m, False)
    size = m.user_antennas
    for cell in range(m.cells):
        for tile in range(m.first[cell], m.first[cell + 1], WIDTH):
            _price_interference(m, b, cell, tile, 0)
            for entry in range(size * size):
                put(b.matrix, _D, entry, get(b.matrix, _COST, entry))
            for a in range(size):
                put(b.vector, _R, a, zero())
            for stream in range(m.streams):
                lane, at = m.place[cell, stream] - tile, lane_of(m, cell, stream)
                if 0 <= lane < WIDTH:
                    look_behind_filter(m, b, cell, tile, stream)
                    factor = m.root_reward[at] * math.sqrt(m.chosen_weight[at])
                    for a in range(size):
                        put_one(
                            b.vector,
                            _R,
                            a,
                            lane,
                            scaled(get_one(b.behind, stream, a, lane), factor),
                        )
            _best_beam(b, size, load(m.limit, tile))
            for stream in range(m.streams):
                lane = m.place[cell, stream] - tile
                for a in range(size if 0 <= lane < WIDTH else 0):
                    m.beam[cell, stream, a] = complex(*get_one(b.vector, _V, a, lane))
