"""MMSE filters from the users' Gram matrix, for eight cells side by side.

At one cell, let G = H^H H, and let D be diagonal with noise / power for each user. The filter of
user s is f = H x, where

    (G + D) x = e_s

and e_s is 1 at s and 0 elsewhere. It passes the amplitudes G x = e_s - D x, and the noise x^H G x.
So the antennas play no part beyond G.

In here a cell's rows are in reverse order. That puts its members last, where the first half of a
solution is nearly free. Matrices are `[row, column, lanes]`, with the lanes of `algebra.py`.
"""

from typing import NamedTuple

import numpy as np

from netsim.compiled import inline, kernel
from netsim.compiled.lanes import (
    WIDTH,
    Lanes,
    aligned_zeros,
    fma,
    load,
    maximum,
    padded,
    splat,
    sqrt,
    store,
)
from netsim.tools.arrays import Array, Floats, Floats2, Floats3

from ..one_antenna.tiles import TINY
from .algebra import add_inner, add_product, add_scaled, blocks, get, put, scaled, squared, zero

# A user that is off counts with this share of its power, which keeps D finite.
_FAINT = 1e-40


class Gram(NamedTuple):
    size: int  # the rows, made even
    matrix: Floats3  # G, for one group of cells after another
    # For the group under study.
    d: Floats  # [row, lane]
    factor: Floats3  # L, with G + D = L L^H; its diagonal holds 1 / L
    x: Floats3  # [1, row]
    gain: Floats  # [row, lane]


def new_gram(channel: Array) -> Gram:
    """From the amplitudes `[cell, row, antenna]`."""
    cells, rows, _ = channel.shape
    size, groups = rows + rows % 2, padded(cells) // WIDTH
    matrix = blocks(groups * size, size)
    by_part = matrix.reshape(groups, size, size, 2, WIDTH)[:, ::-1, ::-1]
    for group in range(groups):
        some = channel[group * WIDTH : (group + 1) * WIDTH]
        products = (some.conj() @ some.swapaxes(1, 2)).view(float).reshape(-1, rows, rows, 2)
        by_part[group, :rows, :rows, :, : len(some)] = np.moveaxis(products, 0, -1)
    by_row = aligned_zeros(size * WIDTH), aligned_zeros(size * WIDTH)
    return Gram(size, matrix, by_row[0], blocks(size, size), blocks(1, size), by_row[1])


@inline
def _set_diagonal(gram: Gram, first: int, row: int) -> None:
    """Once the row's other entries are known. `first` is the group's first row in `matrix`."""
    own, d = get(gram.matrix, first + row, row)[0], load(gram.d, row * WIDTH)
    for column in range(row):
        own = own - squared(get(gram.factor, row, column))
    # What is left of G is negative only by rounding.
    put(gram.factor, row, row, (1.0 / sqrt(maximum(own, 0.0) + d), splat(0.0)))


@inline
def _set_entries(gram: Gram, first: int, upper: int, lower: int, column: int) -> None:
    """Two rows at once, so that each entry of the column's row is fetched once for both."""
    of_upper, of_lower = zero(), zero()
    for n in range(column):
        entry = get(gram.factor, column, n)
        of_upper = add_inner(of_upper, entry, get(gram.factor, upper, n))
        of_lower = add_inner(of_lower, entry, get(gram.factor, lower, n))
    inverse = get(gram.factor, column, column)[0]
    for row, known in ((upper, of_upper), (lower, of_lower)):
        rest = add_scaled(get(gram.matrix, first + row, column), known, -1.0)
        put(gram.factor, row, column, scaled(rest, inverse))


@inline
def _factorise(gram: Gram, first: int) -> None:
    """Cholesky's method, row by row."""
    for row in range(0, gram.size, 2):
        for column in range(row):
            _set_entries(gram, first, row, row + 1, column)
        _set_diagonal(gram, first, row)
        _set_entries(gram, first, row + 1, row + 1, row)
        _set_diagonal(gram, first, row + 1)


@inline
def _solve(gram: Gram, own: int) -> None:
    """Fill `x`, for the user of that row."""
    x, factor = gram.x, gram.factor
    for row in range(own):
        put(x, 0, row, zero())
    put(x, 0, own, get(factor, own, own))
    for row in range(own + 1, gram.size):
        known = zero()
        for column in range(own, row):
            known = add_product(known, get(factor, row, column), get(x, 0, column))
        put(x, 0, row, scaled(known, -get(factor, row, row)[0]))
    for row in range(gram.size - 1, -1, -1):
        found = scaled(get(x, 0, row), get(factor, row, row)[0])
        put(x, 0, row, found)
        minus = scaled(found, -1.0)
        for column in range(row):
            put(x, 0, column, add_inner(get(x, 0, column), get(factor, row, column), minus))


@inline
def _pass_through(gram: Gram, first: int, own: int) -> Lanes:
    """Fill `gain` with |G x|^2, and return 1 / x^H G x."""
    amplitude, leaked = zero(), splat(0.0)
    for row in range(gram.size):
        x, d = get(gram.x, 0, row), load(gram.d, row * WIDTH)
        # The own amplitude, 1 - D x, would cancel for a weak user.
        amplitude = add_product(amplitude, get(gram.matrix, first + own, row), x)
        store(gram.gain, row * WIDTH, squared(scaled(x, d)))
        if row != own:
            leaked = fma(squared(x), d, leaked)
    store(gram.gain, own * WIDTH, amplitude[0] * amplitude[0])
    whole = get(gram.x, 0, own)[0] * amplitude[0]
    return 1.0 / maximum(whole - leaked, maximum(whole * 1e-15, TINY * TINY))


@kernel
def fill_gains(gram: Gram, power: Floats2, noise: Floats, gain: Floats3) -> None:
    """`gain[cell, member, row]` becomes |f^H h|^2 / |f|^2. `power` is `[cell, row]`."""
    (cells, members, rows), last = gain.shape, gram.size - 1
    for first_cell in range(0, cells, WIDTH):
        first, lanes = first_cell // WIDTH * gram.size, min(cells - first_cell, WIDTH)
        for row in range(gram.size):
            at = (last - row) * WIDTH
            store(gram.d, at, splat(1.0))
            for lane in range(lanes if row < rows else 0):
                cell = first_cell + lane
                gram.d[at + lane] = noise[cell] / max(power[cell, row], _FAINT)
            # Beside a signal 140 dB above it the noise is lost in rounding, so add a little more.
            own = get(gram.matrix, first + last - row, last - row)[0]
            store(gram.d, at, fma(own, 1e-14, load(gram.d, at)))
        _factorise(gram, first)
        for member in range(members):
            _solve(gram, last - member)
            unit = _pass_through(gram, first, last - member)
            for at in range(0, len(gram.gain), WIDTH):
                store(gram.gain, at, load(gram.gain, at) * unit)
            for lane in range(lanes):
                for row in range(rows):
                    gain[first_cell + lane, member, row] = gram.gain[(last - row) * WIDTH + lane]
