"""Fading that is alike on neighbouring subbands, and at neighbouring antennas."""

import math
from functools import lru_cache

import numpy as np

from ..arrays import Array, Complexes3, Complexes4, Ints2
from ..compiled import kernel
from ..threads import one_blas_thread

ANGLE_STEP_DEG = 0.25


def _root(correlation: Array) -> Array:
    """The Hermitian one, which changes smoothly with the matrix."""
    values, vectors = np.linalg.eigh(correlation)
    return (vectors * np.sqrt(values.clip(0))[..., None, :]) @ vectors.conj().swapaxes(-1, -2)


@lru_cache(maxsize=4)
def subband_mixer(subbands: int, subband_mhz: float, delay_spread_ns: float) -> Array:
    """An exponential delay profile correlates frequencies df apart by 1 / (1 + j 2 pi df tau)."""
    apart_mhz = np.subtract.outer(*[np.arange(subbands) * subband_mhz] * 2)
    return _root(1 / (1 + 2j * math.pi * apart_mhz * delay_spread_ns * 1e-3))


@lru_cache(maxsize=2)
def _correlation_by_distance(antennas: int, spread_deg: float) -> Array:
    """`[angle step, d + antennas - 1]`, from -90 to 90 degrees off a linear array's broadside.

    Antennas half a wavelength apart see a Gaussian spread of angles a around that one. Those d
    apart are correlated by the mean of exp(j pi d sin a), which is a Bessel series.
    """
    from scipy.special import jv

    order = np.arange(-(most := 4 * antennas + 20), most + 1)
    angle = np.radians(np.arange(-90, 90.01, ANGLE_STEP_DEG))
    terms = np.exp(1j * np.outer(angle, order) - (order * math.radians(spread_deg)) ** 2 / 2)
    with one_blas_thread():
        return terms @ jv(order[:, None], math.pi * np.arange(1 - antennas, antennas))


def antenna_correlation(antennas: int, spread_deg: float, step: Array) -> Complexes3:
    """`[link, antenna, antenna]`, for links at these `angle_steps`."""
    apart = np.subtract.outer(*[np.arange(antennas)] * 2)
    return _correlation_by_distance(antennas, spread_deg)[step][:, apart + antennas - 1]


@lru_cache(maxsize=2)
def antenna_mixers(antennas: int, spread_deg: float) -> Complexes3:
    """By angle step: the root of the correlation."""
    steps = np.arange(len(_correlation_by_distance(antennas, spread_deg)))
    mixers = np.empty((len(steps), antennas, antennas), complex)
    with one_blas_thread():
        for some in np.array_split(steps, 16):  # All at once would take five times the memory.
            mixers[some] = _root(antenna_correlation(antennas, spread_deg, some))
    return mixers


def angle_steps(off_broadside_deg: Array) -> Ints2:
    """A linear array cannot tell front from back."""
    folded_deg = np.degrees(np.arcsin(np.sin(np.radians(off_broadside_deg))))
    return np.ascontiguousarray(np.rint((folded_deg + 90) / ANGLE_STEP_DEG), np.int64)


@kernel
def mix_antennas(
    mixers: Complexes3, step: Ints2, independent: Complexes4, mixed: Complexes4
) -> None:
    """`step` is `[cell, user]`, and the others `[cell, user, cell antenna, user antenna]`."""
    cells, users, antennas, user_antennas = mixed.shape
    for cell in range(cells):
        for k in range(users):
            for m in range(antennas):
                for a in range(user_antennas):
                    total = 0j
                    for n in range(antennas):
                        total += mixers[step[cell, k], m, n] * independent[cell, k, n, a]
                    mixed[cell, k, m, a] = total
