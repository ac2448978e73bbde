"""SEFP and FP over all subbands, with one power budget for each user.

The surrogate is still separable by cell. A user who holds a set of subbands earns the largest sum
of 2 r x - d x^2 over them whose x^2 add up to at most 1. That is x = r / (d + mu), with one
multiplier mu for the user. Each subband in turn is offered to the user who gains most by adding
it. No such move lowers the surrogate, so the objective never falls.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from netsim import Slot
from netsim.arrays import Floats, Floats2, Gains, Ints, Ints2
from netsim.compiled import inline, kernel
from netsim.compiled.lanes import WIDTH, aligned_zeros, fma, load, sqrt, store, where

from .fractional import Coefficients, bid, terms, update_coefficients
from .iterative import Stopping, settled
from .packing import Packer, pack_gains
from .tiles import TINY, Tiles, choose, measure, priced, set_power, subband_of, unpack
from .transforms import ldt_coefficients, rit_coefficients

# Subbands seldom change hands late, so they are then offered only in every few iterations.
_EARLY_ITERATIONS, _OFFER_EVERY = 8, 6


class Budget(NamedTuple):
    subbands: int
    # [subband x place]
    r: Floats
    d: Floats
    # [place]
    multiplier: Floats
    held: Ints  # how many subbands
    bids: Floats
    # One user's subbands, and its amplitudes on them.
    subset: Ints
    amplitude: Floats


def new_budget(band: Tiles, subbands: int) -> Budget:
    places = len(band.user)
    r, d, multiplier, bids = (aligned_zeros(n * places) for n in (subbands, subbands, 1, 1))
    subset = np.zeros(subbands, np.int64)
    return Budget(
        subbands, r, d, multiplier, np.zeros(places, np.int64), bids, subset, np.zeros(subbands)
    )


class BandPacker(Packer):
    """All subbands in one `Tiles`, with powers as shares of a user's whole budget."""

    def pack_band(self, slots: Sequence[Slot]) -> Tiles:
        if len(slots) != self._subbands:
            self._subbands, self._network, self._serving_cell = len(slots), None, None
        if slots[0]._network is not self._network:
            self._pack_network(slots[0])
            self._parts = [subband_of(self._tiles, n, len(slots)) for n in range(len(slots))]
            self.budget = new_budget(self._tiles, len(slots))
            self._gains: list[Gains | None] = [None] * len(slots)
        for n, slot in enumerate(slots):
            if slot._gain is not self._gains[n]:
                pack_gains.run(self._parts[n], slot._gain, slot.noise_w)
                self._gains[n] = slot._gain
        return self._tiles


@inline
def _collect(band: Tiles, b: Budget, cell: int, place: int, without: int) -> int:
    """List the subbands that a user holds, but for one, and return how many they are."""
    count = 0
    for s in range(b.subbands):
        b.subset[count] = s
        count += (band.place[s * band.cells + cell] == place) & (s != without)
    return count


@inline
def _divide(band: Tiles, b: Budget, place: int, count: int) -> tuple[float, float]:
    """Fill a user's best amplitudes on the listed subbands. Return their worth and the multiplier.

    Newton's method on 1 / |x| climbs to the multiplier from below.
    """
    places, multiplier = len(band.user), TINY
    if count == 1:
        r, d = b.r[b.subset[0] * places + place], b.d[b.subset[0] * places + place]
        multiplier = max(r - d, TINY)
        b.amplitude[0] = x = r / (d + multiplier)
        return x * (2 * r - d * x), multiplier
    for n in range(count):
        at = b.subset[n] * places + place
        multiplier = max(multiplier, b.r[at] - b.d[at])
    power = 0.0
    for _ in range(50 * min(count, 1)):
        power = slope = 0.0
        for n in range(count):
            at = b.subset[n] * places + place
            inverse = 1 / (b.d[at] + multiplier)
            b.amplitude[n] = x = b.r[at] * inverse
            power, slope = power + x * x, slope + x * x * inverse
        if power <= 1 + 1e-7:
            break
        multiplier += (math.sqrt(power) - 1) * power / slope
    scale, worth = 1 / math.sqrt(power) if power > 1 else 1.0, 0.0
    for n in range(count):
        at = b.subset[n] * places + place
        b.amplitude[n] = x = b.amplitude[n] * scale
        worth += x * (2 * b.r[at] - b.d[at] * x)
    return worth, multiplier


@inline
def _gain(band: Tiles, b: Budget, cell: int, place: int, s: int) -> float:
    """What subband s adds to a user's worth."""
    count = _collect(band, b, cell, place, s)
    before = _divide(band, b, place, count)[0]
    b.subset[count] = s
    offset = band.offset[s * band.stride + cell] * band.weight[s * len(band.user) + place]
    return _divide(band, b, place, count + 1)[0] - before + offset


@inline
def _settle(band: Tiles, b: Budget, cell: int, place: int) -> None:
    """Divide a user's budget over the subbands that it holds."""
    count = _collect(band, b, cell, place, -1)
    b.multiplier[place] = _divide(band, b, place, count)[1]
    for n in range(count):
        band.power[b.subset[n] * band.stride + cell] = b.amplitude[n] ** 2


@inline
def _settle_all(band: Tiles, b: Budget, cell: int) -> None:
    for place in range(band.first[cell], band.first[cell + 1]):
        b.multiplier[place], b.held[place] = 0.0, 0
    for s in range(b.subbands):
        place = band.place[s * band.cells + cell]
        if place >= 0 and b.held[place] == 0:
            b.held[place] = 1
            _settle(band, b, cell, place)


@inline
def _offer(band: Tiles, b: Budget, cell: int, s: int) -> int:
    """The user who should hold subband s.

    At its present multiplier a rival's bid bounds its gain from above, and the holder's bounds its
    own from below. Few rivals pass that screen.
    """
    row, holder = s * len(band.user), band.place[s * band.cells + cell]
    for tile in range(band.first[cell], band.first[cell + 1], WIDTH):
        weight = load(band.weight, row + tile)
        worth = bid(load(b.r, row + tile), load(b.d, row + tile) + load(b.multiplier, tile))[1]
        worth = fma(band.offset[s * band.stride + cell], weight, worth)
        store(b.bids, tile, where(weight > 0.0, worth, -np.inf))
    best, to_beat, exact = holder, b.bids[holder], False
    b.bids[holder] = -np.inf
    for place in range(band.first[cell], band.first[cell + 1]):
        if b.bids[place] > to_beat and not exact:
            to_beat, exact = _gain(band, b, cell, holder, s), True
        if b.bids[place] > to_beat:
            gain = _gain(band, b, cell, place, s)
            best, to_beat = place if gain > to_beat else best, max(gain, to_beat)
    return best


@inline
def _hand_out(band: Tiles, b: Budget, cell: int) -> None:
    """The start: subbands by the gain in weight x n ln(1 + mean SNR / n), at equal powers."""
    first, stop = band.first[cell], band.first[cell + 1]
    for place in range(first, stop):
        b.held[place], b.bids[place] = 0, band.alone[place]
    for s in range(b.subbands):
        best, most = -1, -1.0
        for place in range(first, stop):
            weight = band.weight[s * len(band.user) + place]
            if weight > 0 and weight * b.bids[place] > most:
                best, most = place, weight * b.bids[place]
        band.place[s * band.cells + cell] = best
        if best >= 0:
            b.held[best] = n = b.held[best] + 1
            snr = math.expm1(band.alone[best])
            b.bids[best] = (n + 1) * math.log1p(snr / (n + 1)) - n * math.log1p(snr / n)
    for s in range(b.subbands):
        place = band.place[s * band.cells + cell]
        choose(subband_of(band, s, b.subbands), cell, place, 1 / max(b.held[place], 1))


@inline
def _pack_weights(band: Tiles, b: Budget, weight: Floats2) -> float:
    """As `pack_weights`, from `[subband, user]`."""
    places, total, count, unit = len(band.user), 0.0, 0, 1e-300
    for s in range(b.subbands):
        for place in range(places):
            value = weight[s, band.user[place]] if band.max_power_w[place] > 0 else 0.0
            band.weight[s * places + place], unit = value, max(unit, value)
            total, count = total + value, count + (value > 0)
    for tile in range(0, b.subbands * places, WIDTH):
        store(band.weight, tile, load(band.weight, tile) * (1 / unit))
        store(band.kept, tile, sqrt(load(band.weight, tile) * load(band.own, tile)))
    return total / unit / max(count, 1)


@inline
def _measure(band: Tiles, b: Budget, coefficients: Coefficients) -> float:
    """Fill r and d for all users, and return the objective."""
    value = 0.0
    for s in range(b.subbands):
        t = subband_of(band, s, b.subbands)
        for group in range(0, t.stride, WIDTH):
            set_power(t, group, load(t.power, group))
        measure(t)
        value += update_coefficients(t, coefficients)
        for index in range(len(t.tile_cell)):
            cell, tile = t.tile_cell[index], index * WIDTH
            r, d = terms(t, cell, tile, priced(t, cell, tile, t.price))
            store(b.r, s * len(t.user) + tile, r)
            store(b.d, s * len(t.user) + tile, d)
    return value


@inline
def _solve(
    band: Tiles,
    b: Budget,
    weight: Floats2,
    coefficients: Coefficients,
    stop: Stopping,
    user: Ints2,
    power_w: Floats2,
) -> None:
    mean_weight, previous, offered = _pack_weights(band, b, weight), -np.inf, False
    for cell in range(band.cells):
        _hand_out(band, b, cell)
    for iteration in range(stop.max_iterations + 1):
        value = _measure(band, b, coefficients)
        still = settled(stop, iteration, value, previous, mean_weight)
        if (still and offered) or iteration == stop.max_iterations:
            break
        previous = value
        offered = still or iteration < _EARLY_ITERATIONS or iteration % _OFFER_EVERY == 0
        for cell in range(band.cells):
            _settle_all(band, b, cell)
            for s in range(b.subbands if offered else 0):
                holder = band.place[s * band.cells + cell]
                # A cell without power on a subband has no reward there and stays off, as published.
                live = band.root_reward[s * band.stride + cell] > 0
                best = _offer(band, b, cell, s) if live else holder
                if best != holder:
                    choose(subband_of(band, s, b.subbands), cell, best, 0.0)
                    for place in holder, best:
                        _settle(band, b, cell, place)
    for s in range(b.subbands):
        unpack(subband_of(band, s, b.subbands), user[s], power_w[s])


@kernel
def solve_sefp_band(
    band: Tiles, b: Budget, weight: Floats2, stop: Stopping, user: Ints2, power_w: Floats2
) -> None:
    _solve(band, b, weight, rit_coefficients, stop, user, power_w)


@kernel
def solve_fp_band(
    band: Tiles, b: Budget, weight: Floats2, stop: Stopping, user: Ints2, power_w: Floats2
) -> None:
    _solve(band, b, weight, ldt_coefficients, stop, user, power_w)
