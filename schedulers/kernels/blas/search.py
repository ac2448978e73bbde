"""The moves of `lanes/search.py` for many antennas: one cell at a time, on small matrices.

With R a cell's covariance, let Q_jk = h_j^H R^-1 h_k for the channels of users j and k there. A
user t of that cell, with the power p, has

    SINR = p / (1 / Q_tt - p)

When user k's power rises by x, every Q_jl falls by Q_jk Q_kl x / (1 + x Q_kk). So the moves of one
cell need no antennas at all: only the Q between its members and those of the cells that hear them.
The estimation errors that a move adds count as more noise behind each filter, which is held still.
"""

import numpy as np

from netsim.tools.arrays import Array, Floats, Ints

from ..one_antenna.tiles import TINY
from ..solver import WORTHWHILE
from .filters import solve_covariance
from .layout import BlasProblem, Places


def useful_nats(problem: BlasProblem, place: Array, sinr: Array, min_sinr: float) -> Array:
    """What counts of these users' rates. Below `min_sinr` nothing is sent."""
    return np.minimum(np.log1p(sinr / problem.gap[place]), problem.cap[place]) * (sinr >= min_sinr)


class Visit:
    """The turn of one cell, whose members are the *movers*.

    Arrays have an axis for the near cells, with this one first, and one for their members.
    """

    def __init__(
        self,
        problem: BlasProblem,
        places: Places,
        channel: Array,
        power: Floats,
        cell: int,
        min_sinr: float,
    ) -> None:
        near, members = places.near[cell], places.members
        self._problem, self._min_sinr = problem, min_sinr
        self._place = near[:, None] * members + np.arange(members)
        self._power, self._weight = power[self._place], problem.weight[self._place]

        # Each near cell's own members, and then the movers.
        rows = places.row_of[near[:, None], np.hstack([self._place, self._place[[0] * len(near)]])]
        vectors = channel[near[:, None], rows]
        solved, heard_power = vectors.copy(), power[places.heard[near]]
        noise = problem.noise[near] + np.vecdot(problem.error[near], heard_power)
        for n, other in enumerate(near):
            solve_covariance(channel[other], heard_power[n], noise[n], solved[n])
        self._q = vectors[:, members:].conj() @ solved.swapaxes(1, 2)  # [near, mover, row]
        self._q_own = np.vecdot(vectors[:, :members], solved[:, :members]).real

        self._error = problem.error[near[:, None], rows[:, members:]]  # [near, mover]
        self._added_noise = np.zeros(len(near))
        norm = np.vecdot(solved[:, :members], solved[:, :members]).real
        self._noise_gain = norm / np.maximum(self._q_own**2, TINY * TINY)

    def _after(self, mover: Ints, change: Array) -> tuple[Array, Array]:
        """x / (1 + x Q_kk) and the new Q_tt, if each mover's power changed so.

        `change` is `[mover, trial]`; the results have those axes and then the near cells.
        """
        members, change = self._place.shape[1], change[..., None]
        q_mover = self._q[:, mover, members + mover].real.T[:, None]
        share = change / np.maximum(1 + change * q_mover, 1e-15)
        overlap = np.abs(self._q[:, mover, :members].swapaxes(0, 1)[:, None]) ** 2
        return share, self._q_own - share[..., None] * overlap

    def _values(self, mover: Ints, change: Array) -> Array:
        """`[mover, trial]`: the objective at the near cells after each of these changes."""
        _, q_own = self._after(mover, change)
        power = np.broadcast_to(self._power, q_own.shape).copy()
        power[np.arange(len(mover)), :, 0, mover] += change
        added_noise = self._added_noise + change[..., None] * self._error.T[mover, None]
        rest = 1 / np.maximum(q_own, TINY) - power + added_noise[..., None] * self._noise_gain
        sinr = power / np.maximum(rest, 1e-15 * power + TINY)
        nats = useful_nats(self._problem, self._place, sinr, self._min_sinr)
        return nats.reshape(*change.shape, -1) @ self._weight.ravel()

    def _change(self, mover: int, change: float) -> None:
        members = self._place.shape[1]
        share, q_own = self._after(np.array([mover]), np.array([[change]]))
        column = self._q[:, :, members + mover] * share[0, 0, :, None]
        self._q = self._q - column[:, :, None] * self._q[:, None, mover]
        self._q_own = q_own[0, 0]
        self._power = self._power.copy()
        self._power[0, mover] += change
        self._added_noise = self._added_noise + change * self._error[:, mover]

    def move(self, member: Ints, power: Floats, stream: int, ladder: Floats) -> bool:
        """Free the stream, and give it to the best newcomer or back to its holder.

        It changes the cell's `member` and `power`, each `[stream]`, and says whether it has.
        The ladder's powers are shares of twice what fills the user's cap, or of its limit.
        """
        problem, holder, held_power = self._problem, member[stream], power[stream]
        is_free = self._weight[0] > 0
        is_free[member[(member >= 0) & (member != holder)]] = False
        if not len(free := np.flatnonzero(is_free)):
            return False
        before = self._q, self._q_own, self._power, self._added_noise
        if holder >= 0:
            self._change(holder, -held_power)
        place = self._place[0, free]
        needed_sinr = problem.gap[place] * np.expm1(np.minimum(problem.cap[place], 200))
        top = np.minimum(
            2 * needed_sinr / np.maximum(self._q_own[0, free], TINY), problem.limit[place]
        )

        # The first two trials leave the stream empty, and give it back.
        trial = np.column_stack([0 * top, held_power * (free == holder), top[:, None] * ladder])
        values = self._values(free, trial)
        gains = values - values[:, :1]
        held_gain = gains[free == holder, 1].sum()
        best, step = np.unravel_index(gains[:, 2:].argmax(), (len(free), len(ladder)))
        gain = gains[best, 2 + step]
        if max(gain, 0) <= held_gain + WORTHWHILE * abs(held_gain) + 1e-14:
            self._q, self._q_own, self._power, self._added_noise = before
            return False
        member[stream], power[stream] = -1, 0.0
        if gain > 0:
            member[stream], power[stream] = free[best], trial[best, 2 + step]
            self._change(member[stream], power[stream])
        return True
