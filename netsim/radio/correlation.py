"""Fading that is alike on neighbouring subbands, and at neighbouring antennas."""

import math
import threading
from functools import lru_cache
from typing import Any

import numpy as np

from ..compiled import kernel
from ..tools.arrays import Array, Complexes3, Complexes4, Ints, Ints2
from ..tools.threads import one_blas_thread

ANGLE_STEP_DEG = 0.25
ANGLE_STEPS = round(180 / ANGLE_STEP_DEG) + 1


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


class AntennaMixers:
    """The root of the correlation for each angle step, worked out when a link first has that step.

    All drops of a process share one, which `antenna_mixers` gives. It only ever gains rows.
    """

    def __init__(self, antennas: int, spread_deg: float) -> None:
        self._array = antennas, spread_deg
        self._roots = np.empty((0, antennas, antennas), complex)
        self._row_of_step = np.full(ANGLE_STEPS, -1)
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return antenna_mixers, self._array

    def at(self, step: Ints2) -> tuple[Complexes3, Ints2]:
        """Return a table of roots, and the row in it for each of these `angle_steps`."""
        with self._lock:
            if (row := self._row_of_step[step]).min() < 0:
                self._add(np.unique(step[row < 0]))
                row = self._row_of_step[step]
            return self._roots, row

    def _add(self, steps: Ints) -> None:
        used = self._row_of_step.max() + 1
        if (needed := used + len(steps)) > len(self._roots):
            # The last growth comes early, so that a table and its copy never outgrow a full one.
            rows = 2 * needed if 4 * needed < ANGLE_STEPS else ANGLE_STEPS
            grown = np.empty((rows, *self._roots.shape[1:]), complex)
            grown[:used] = self._roots[:used]
            self._roots = grown
        with one_blas_thread():
            for row, step in enumerate(steps, used):
                self._roots[row] = _root(antenna_correlation(*self._array, step[None]))[0]
                self._row_of_step[step] = row


@lru_cache(maxsize=2)
def antenna_mixers(antennas: int, spread_deg: float) -> AntennaMixers:
    return AntennaMixers(antennas, spread_deg)


def angle_steps(off_broadside_deg: Array) -> Ints2:
    """A linear array cannot tell front from back."""
    folded_deg = np.degrees(np.arcsin(np.sin(np.radians(off_broadside_deg))))
    return np.ascontiguousarray(np.rint((folded_deg + 90) / ANGLE_STEP_DEG), np.int64)


@kernel
def mix_antennas(
    mixers: Complexes3, row: Ints2, independent: Complexes4, mixed: Complexes4
) -> None:
    """`row` is `[cell, user]`, and the others `[cell, user, cell antenna, user antenna]`."""
    cells, users, antennas, user_antennas = mixed.shape
    for cell in range(cells):
        for k in range(users):
            for m in range(antennas):
                for a in range(user_antennas):
                    total = 0j
                    for n in range(antennas):
                        total += mixers[row[cell, k], m, n] * independent[cell, k, n, a]
                    mixed[cell, k, m, a] = total
