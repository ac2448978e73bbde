"""Moves by the true objective: one stream is freed, and every user tried on it at several powers.

With R a cell's covariance, a stream that arrives as a has q = a^H R^-1 a, and SINR q / (1 - q).
A newcomer who arrives as b with power p has the SINR p b^H R^-1 b at its own cell, and lowers each
q by p |a^H R^-1 b|^2 / (1 + p b^H R^-1 b). So a candidate needs no new inverse.

A rate is worth what the link can deliver of it, up to the user's cap.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from netsim.arrays import Floats, Floats3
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
    minimum,
    some,
    splat,
    store,
    total,
    where,
)

from ..vector.tiles import TINY, winner
from .algebra import add_inner, add_product, add_scaled, blocks, get, get_one, put, squared, zero
from .beams import seat_matched
from .layout import Mimo, lane_of
from .matching import Matching
from .receivers import add_interference, take_up, update_filters

# Smaller relative gains do not count.
_WORTHWHILE = 1e-4


class Trial(NamedTuple):
    """For the tile under study."""

    whitened: Floats3  # [1, antenna]
    held: Floats3  # [1, user antenna], the beam of the freed stream's holder
    spread: Floats  # [near, lane]: b^H R^-1 b
    overlap: Floats  # [near x stream, lane]: |a^H R^-1 b|^2
    power: Floats  # [seat]
    worth: Floats  # as `Mimo.wanted`: each stream's weighted useful rate


def new_trial(m: Mimo, seats: int) -> Trial:
    reach = m.near.shape[1]
    sizes = reach * WIDTH, reach * m.streams * WIDTH, seats, len(m.wanted)
    return Trial(blocks(1, m.antennas), blocks(1, m.user_antennas), *map(aligned_zeros, sizes))


@kernel
def set_goals(m: Mimo, nats: Floats, gap: Floats) -> None:
    """Each user's rate is ln(1 + SINR / gap), and it has use for `nats` of that."""
    for place in range(len(m.user)):
        k = m.user[place]
        m.weight[place] *= nats[k] > 0
        m.cap[place], m.gap[place] = max(nats[k], 1e-300), gap[k]
        m.needed_sinr[place] = gap[k] * math.expm1(min(m.cap[place], 600.0))


@inline
def _useful(min_sinr: float, wanted: Lanes, rest: Any, gap: Any, cap: Any) -> Lanes:
    """The nats that count of a SINR of wanted / rest. Below `min_sinr` nothing is sent."""
    return where(wanted < rest * min_sinr, 0.0, minimum(log1p_ratio(wanted, rest * gap), cap))


@inline
def _group_worth(m: Mimo, t: Trial, min_sinr: float, group: int) -> float:
    value = splat(0.0)
    for at in range(group * m.streams * WIDTH, (group + 1) * m.streams * WIDTH, WIDTH):
        worth = load(m.chosen_weight, at) * _useful(
            min_sinr,
            load(m.wanted, at),
            load(m.rest, at),
            load(m.chosen_gap, at),
            load(m.chosen_cap, at),
        )
        store(t.worth, at, worth)
        value = value + worth
    return total(value)


@kernel
def delivered(m: Mimo, t: Trial, min_sinr: float) -> float:
    """After `measure`: the objective."""
    value = 0.0
    for group in range(len(m.outside)):
        value += _group_worth(m, t, min_sinr, group)
    return value


@inline
def _look_at(m: Mimo, t: Trial, other: int, n: int, arriving: Floats3, block: int) -> None:
    """Fill `spread` and `overlap` at a cell, for users who arrive there so."""
    group, lane, size, spread = other >> 3, other & 7, m.antennas, splat(0.0)
    for row in range(size):
        value = zero()
        for column in range(row):
            value = add_product(
                value,
                get_one(m.factor, group, row * size + column, lane),
                get(t.whitened, 0, column),
            )
        value = add_scaled(get(arriving, block, row), value, -1.0)
        put(t.whitened, 0, row, value)
        spread = fma(squared(value), get_one(m.factor, group, row * size + row, lane)[0], spread)
    store(t.spread, n * WIDTH, spread)
    for stream in range(m.streams):
        at, value = lane_of(m, other, stream), zero()
        for antenna in range(size if m.wanted[at] > 0 else 0):
            value = add_inner(
                value,
                get_one(m.filter, group, stream * size + antenna, lane),
                get(arriving, block, antenna),
            )
        scale = m.wanted[at] / (m.wanted[at] + m.rest[at]) ** 2
        store(t.overlap, (n * m.streams + stream) * WIDTH, squared(value) * scale)


@inline
def _gain(m: Mimo, t: Trial, min_sinr: float, cell: int, tile: int, power: Lanes) -> Lanes:
    """What each user of a tile would add to the objective on the freed stream."""
    gain = load(m.weight, tile) * _useful(
        min_sinr, power * load(t.spread, 0), 1.0, load(m.gap, tile), load(m.cap, tile)
    )
    for n in range(m.near.shape[1]):
        other = m.near[cell, n]
        if other < 0:
            break
        share = power / fma(power, load(t.spread, n * WIDTH), 1.0)
        for stream in range(m.streams):
            at = lane_of(m, other, stream)
            if t.worth[at] > 0:
                loss, inverse = (
                    share * load(t.overlap, (n * m.streams + stream) * WIDTH),
                    1 / (m.wanted[at] + m.rest[at]),
                )
                left = maximum(m.wanted[at] * inverse - loss, 0.0)
                rate = _useful(
                    min_sinr, left, loss + m.rest[at] * inverse, m.chosen_gap[at], m.chosen_cap[at]
                )
                gain = gain + fma(rate, m.chosen_weight[at], -t.worth[at])
    return gain


@inline
def _best_newcomer(
    m: Mimo, t: Trial, min_sinr: float, ladder: Floats, cell: int
) -> tuple[float, int]:
    """The largest gain, and the place that brings it. Its power is left in `t.power`.

    The ladder's powers are shares of twice what fills the user's cap, or of its limit.
    """
    best, places = splat(-np.inf), splat(-1.0)
    for tile in range(m.first[cell], m.first[cell + 1], WIDTH):
        free = load(m.weight, tile)
        for stream in range(m.streams):
            free = where(count_from(tile) == m.place[cell, stream], 0.0, free)
        if not some(free > 0.0):
            continue
        for n in range(m.near.shape[1]):
            if m.near[cell, n] >= 0:
                _look_at(m, t, m.near[cell, n], n, m.aimed, (tile >> 3) * m.near.shape[1] + n)
        top = minimum(
            2.0 * load(m.needed_sinr, tile) / maximum(load(t.spread, 0), TINY), load(m.limit, tile)
        )
        most, power = splat(-np.inf), top
        for share in ladder:
            gain = where(free > 0.0, _gain(m, t, min_sinr, cell, tile, top * share), -np.inf)
            most, power = maximum(gain, most), where(gain > most, top * share, power)
        store(t.power, tile - m.first[cell], power)
        best, places = maximum(most, best), where(most > best, count_from(tile), places)
    return largest(best), winner(best, places)


@inline
def _update(m: Mimo, t: Trial, min_sinr: float, cell: int, stream: int) -> float:
    """Bring the cells that hear this one up to date, and return how much their worth has risen."""
    take_up(m, cell, stream)
    rise = 0.0
    for group in m.groups[cell]:
        if group >= 0:
            for at in range(group * m.streams * WIDTH, (group + 1) * m.streams * WIDTH, WIDTH):
                rise -= total(load(t.worth, at))
            update_filters(m, group)
            rise += _group_worth(m, t, min_sinr, group)
    return rise


@inline
def _move(m: Mimo, t: Trial, min_sinr: float, ladder: Floats, cell: int, stream: int) -> bool:
    """Make the stream's best move, and say whether there was one."""
    holder, held_gain, moved = m.place[cell, stream], 0.0, False
    for a in range(m.user_antennas):
        t.held[0, a, 0], t.held[0, a, 1] = (
            m.beam[cell, stream, a].real,
            m.beam[cell, stream, a].imag,
        )
    # One loop for taking out and putting in, so that the receivers' code is compiled once.
    for putting in range(holder < 0, 2):
        if putting:
            gain, place = _best_newcomer(m, t, min_sinr, ladder, cell)
            moved = max(gain, 0.0) > held_gain + _WORTHWHILE * abs(held_gain) + 1e-14
            place = (place if gain > 0 else -1) if moved else holder
            if place < 0:
                break
            m.place[cell, stream], amplitude = place, math.sqrt(t.power[place - m.first[cell]])
            for a in range(m.user_antennas):
                new = amplitude * complex(*get_one(m.direction, place >> 3, a, place & 7))
                m.beam[cell, stream, a] = (
                    new if moved else complex(t.held[0, a, 0], t.held[0, a, 1])
                )
        add_interference(m, cell, stream, 1.0 if putting else -1.0, t.whitened)
        if not putting:
            m.place[cell, stream] = -1
        held_gain = -_update(m, t, min_sinr, cell, stream)
    return moved


@kernel
def sweep(m: Mimo, t: Trial, min_sinr: float, ladder: Floats) -> int:
    """After `delivered`: offer every stream a move, and return how many were made."""
    moves = 0
    for cell in range(m.cells):
        tried_empty = False
        for stream in range(m.streams):
            empty = m.place[cell, stream] < 0
            if not (empty and tried_empty):
                moved = _move(m, t, min_sinr, ladder, cell, stream)
                moves, tried_empty = moves + moved, tried_empty or (empty and not moved)
    return moves


@kernel
def reschedule(m: Mimo, t: Trial, w: Matching, beams: Floats3, arriving: Floats3) -> None:
    """After `measure`: each cell's best weighted rates against frozen interference.

    A candidate for a stream is judged with its beam in `beams`, in place of that stream's user.
    """
    for cell in range(m.cells):
        for tile in range(m.first[cell], m.first[cell + 1], WIDTH):
            for antenna in range(m.antennas):
                value = zero()
                for a in range(m.user_antennas):
                    link = get(
                        m.channel, (tile >> 3) * m.near.shape[1], antenna * m.user_antennas + a
                    )
                    value = add_product(value, link, get(beams, tile >> 3, a))
                put(arriving, 0, antenna, value)
            _look_at(m, t, cell, 0, arriving, 0)
            weight = load(m.weight, tile)
            for stream in range(m.streams):
                at = lane_of(m, cell, stream)
                sinr = fma(
                    load(t.overlap, stream * WIDTH),
                    1 + m.wanted[at] / m.rest[at],
                    load(t.spread, 0),
                )
                score = where(weight > 0.0, weight * log1p_ratio(sinr, 1.0), -np.inf)
                store(w.score, stream * w.score.shape[1] + tile - m.first[cell], score)
        seat_matched(m, w, cell, beams, False)
