"""Eight floats that a kernel handles as one value.

A cell has about a dozen users, too few for a compiler to vectorise a loop over them with gain, so
kernels say it outright. Lanes take `+ - * /` and comparisons, with each other and with floats.
The bodies below define each operation in NumPy; `lowering` maps them to LLVM vector instructions,
which LLVM splits to fit whatever the processor has.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..tools.arrays import Array
from . import inline

WIDTH = 8
Lanes = NDArray[np.floating[Any]]
Mask = NDArray[np.bool_]


def padded(count: int) -> int:
    """The least whole number of lanes' worth that holds `count` floats."""
    return -(-count // WIDTH) * WIDTH


@inline
def group_of(index: Any) -> Any:
    """Which run of eight an index is in: a user's tile, or a cell's group. It may be an array."""
    return index >> 3


@inline
def lane_of(index: Any) -> Any:
    """Where an index is within its run of eight."""
    return index & (WIDTH - 1)


def aligned_zeros(count: int) -> Array:
    """Zeros that start on a cache line, so that no load of lanes straddles two."""
    raw = np.zeros(count + WIDTH)
    skip = -raw.__array_interface__["data"][0] // 8 % WIDTH
    return raw[skip : skip + count]


def load(array: Array, start: int) -> Lanes:
    return array[start : start + WIDTH].copy()


def store(array: Array, start: int, value: Lanes) -> None:
    array[start : start + WIDTH] = value


def transpose(source: Array, start: int, stride: int, target: Array, at: int) -> None:
    """WIDTH rows of lanes, `stride` apart, become the columns of as many adjacent rows."""
    rows = [load(source, start + n * stride) for n in range(WIDTH)]
    target[at : at + WIDTH * WIDTH] = np.transpose(rows).ravel()


def splat(value: float) -> Lanes:
    return np.full(WIDTH, float(value))


def count_from(start: int) -> Lanes:
    return start + np.arange(float(WIDTH))


def where(mask: Mask, yes: Lanes | float, no: Lanes | float) -> Lanes:
    return np.where(mask, yes, no)


def fma(a: Lanes | float, b: Lanes | float, c: Lanes | float) -> Lanes:
    """a b + c, in one instruction where the processor has it."""
    return np.asarray(a * b + c)


def sqrt(x: Lanes) -> Lanes:
    return np.sqrt(x)


def largest(x: Lanes) -> float:
    return float(x.max())


def total(x: Lanes) -> float:
    return float(x.sum())


def some(mask: Mask) -> bool:
    return bool(mask.any())


def octaves(high: Lanes, low: Lanes | float) -> Lanes:
    """floor(log2(high / low)) without dividing, for normal high >= low > 0."""
    (top, top_exponent), (bottom, bottom_exponent) = np.frexp(high), np.frexp(low)
    return top_exponent - bottom_exponent - 1.0 * (top < bottom)


def doubled_towards(high: Lanes, low: Lanes | float) -> Lanes:
    """low x 2^octaves(high, low), exactly."""
    return low * 2 ** octaves(high, low)


@inline
def minimum(a: Lanes, b: Lanes | float) -> Lanes:
    return where(a < b, a, b)


@inline
def maximum(a: Lanes, b: Lanes | float) -> Lanes:
    return where(a > b, a, b)


@inline
def log1p_ratio(a: Lanes, b: Lanes | float) -> Lanes:
    """ln(1 + a / b) for a >= 0 and b > 0, with one division and within a few units of rounding.

    With (a + b) / b = 2^k m and m within a factor sqrt(2) of 1, ln m = 2 atanh(s) for
    s = (m - 1) / (m + 1), whose series has converged by s^21.
    """
    whole = a + b
    shifted = whole * 1.4142135623730951
    k, base = octaves(shifted, b), doubled_towards(shifted, b)
    s = where(shifted < b + b, a, whole - base) / (whole + base)
    # Below 1e-20 the series adds nothing, and its powers would be slow denormals.
    z = maximum(s * s, 1e-20)
    z2 = z * z
    z4 = z2 * z2
    low = fma(z2, fma(z, 2 / 9, 2 / 7), fma(z, 2 / 5, 2 / 3))
    high = fma(z2, fma(z, 2 / 17, 2 / 15), fma(z, 2 / 13, 2 / 11))
    series = fma(z4 * z4, fma(z, 2 / 21, 2 / 19), fma(z4, high, low))
    return fma(s * z, series, fma(k, 0.6931471805599453, s + s))
