"""What each cell hears of the current iterate, and its filters."""

from netsim.arrays import Floats3
from netsim.compiled import inline, kernel
from netsim.compiled.lanes import WIDTH, fma, load, log1p_ratio, maximum, splat, sqrt, store, total

from ..vector.tiles import EXTINCT, TINY
from .algebra import (
    add_inner,
    add_outer,
    add_product,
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


@inline
def take_up(m: Mimo, cell: int, stream: int) -> bool:
    """Make `m.place` and `m.beam` of a stream count at its own cell. Say whether it is on."""
    place, power = m.place[cell, stream], 0.0
    for a in range(m.user_antennas):
        power += m.beam[cell, stream, a].real ** 2 + m.beam[cell, stream, a].imag ** 2
    if place < 0 or power < EXTINCT:
        for a in range(m.user_antennas):
            m.beam[cell, stream, a] = 0
    seat, at = max(place, 0), lane_of(m, cell, stream)
    m.chosen_weight[at], m.chosen_cap[at] = m.weight[seat] * (place >= 0), m.cap[seat]
    m.chosen_gap[at] = m.gap[seat]
    for antenna in range(m.antennas):
        value = 0j
        for a in range(m.user_antennas):
            parts = get_one(
                m.channel, (seat >> 3) * m.near.shape[1], antenna * m.user_antennas + a, seat & 7
            )
            value += complex(*parts) * m.beam[cell, stream, a]
        put_one(m.own, cell >> 3, stream * m.antennas + antenna, cell & 7, (value.real, value.imag))
    return place >= 0 and power >= EXTINCT


@inline
def add_interference(m: Mimo, cell: int, stream: int, sign: float, scratch: Floats3) -> None:
    """Add a stream to the covariance of other cells, or with a sign of -1 take it out."""
    place = m.place[cell, stream]
    for n in range(m.groups.shape[1] if place >= 0 else 0):
        group = m.groups[cell, n]
        if group < 0:
            break
        for antenna in range(m.antennas):
            value = zero()
            for a in range(m.user_antennas):
                beam = m.beam[cell, stream, a]
                link = get(m.heard, place * m.groups.shape[1] + n, antenna * m.user_antennas + a)
                value = add_product(value, (beam.real, beam.imag), link)
            put(scratch, 0, antenna, value)
        add_outer(m.outside, group, scratch, 0, 0, m.antennas, sign)


@inline
def update_filters(m: Mimo, group: int) -> None:
    """Each stream's filter, its wanted power and all the rest, from `outside` and `own`."""
    size, noise = m.antennas, load(m.noise, group * WIDTH)
    for entry in range(size * size):
        put(m.factor, group, entry, get(m.outside, group, entry))
    for stream in range(m.streams):
        add_outer(m.factor, group, m.own, group, stream * size, size, 1.0)
    factorise(m.factor, group, size, noise)
    for stream in range(m.streams):
        start, norm = stream * size, splat(0.0)
        for entry in range(start, start + size):
            put(m.filter, group, entry, get(m.own, group, entry))
            norm = norm + squared(get(m.own, group, entry))
        if not m.mrc:
            norm = solve(m.factor, group, m.filter, group, start, size)
        unit = 1.0 / sqrt(maximum(norm, TINY * TINY))
        for entry in range(start, start + size):
            put(m.filter, group, entry, scaled(get(m.filter, group, entry), unit))
        wanted, rest = (
            splat(0.0),
            maximum(quadratic(m.outside, group, m.filter, group, start, size), noise),
        )
        for other in range(m.streams):
            heard = zero()
            for antenna in range(size):
                heard = add_inner(
                    heard,
                    get(m.filter, group, start + antenna),
                    get(m.own, group, other * size + antenna),
                )
            if other == stream:
                wanted = squared(heard)
            else:
                rest = rest + squared(heard)
        store(m.wanted, (group * m.streams + stream) * WIDTH, wanted)
        store(m.rest, (group * m.streams + stream) * WIDTH, rest)


@inline
def objective(m: Mimo, scratch: Floats3) -> float:
    """Bring everything up to `m.place` and `m.beam`. Return the weighted sum of ln(1 + SINR)."""
    for group in range(len(m.outside)):
        for row in range(m.antennas):
            for column in range(row):
                put(m.outside, group, row * m.antennas + column, zero())
            put(
                m.outside, group, row * m.antennas + row, (load(m.noise, group * WIDTH), splat(0.0))
            )
    for cell in range(m.cells):
        for stream in range(m.streams):
            if take_up(m, cell, stream):
                add_interference(m, cell, stream, 1.0, scratch)
    value = splat(0.0)
    for group in range(len(m.outside)):
        update_filters(m, group)
    for at in range(0, len(m.wanted), WIDTH):
        value = fma(
            load(m.chosen_weight, at), log1p_ratio(load(m.wanted, at), load(m.rest, at)), value
        )
    return total(value)


@kernel
def measure(m: Mimo, scratch: Floats3) -> float:
    return objective(m, scratch)
