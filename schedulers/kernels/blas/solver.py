"""The solver for many antennas, whose work is matrix products and Cholesky factors.

Users have one antenna, so in the equations of `../numpy_forms/antennas.py` r, d and v are numbers.
"""

from collections.abc import Sequence
from typing import Self

import numpy as np

from netsim import Allocation, Slot
from netsim.compiled.lanes import padded
from netsim.tools.arrays import Array, Floats, Floats2, Ints2
from netsim.tools.threads import one_blas_thread

from ...common.memo import Memo
from ...common.stopping import Stopping
from ...common.streams import streams_of
from ..one_antenna.tiles import EXTINCT, TINY
from ..one_antenna.transforms import fp_coefficients, sefp_coefficients
from ..solver import Solver
from ..variants.program import Program, evaluate
from .filters import AntennaFilters, make_filters
from .layout import BlasProblem, Places
from .search import Visit, useful_nats


class BlasSolver(Solver):
    def __init__(self, slot: Slot, near: Ints2) -> None:
        self._places = places = Places(slot, near)
        self._is_mrc = slot.receiver == "mrc"
        self._max_power_w = places.by_place(slot.max_power_w)
        mean_gain = slot.mean_gain[slot.serving_cell, np.arange(slot.users)]
        self._nats_alone = np.log1p(places.by_place(mean_gain) * self._max_power_w / slot.noise_w)
        self._latest_filters: Memo[AntennaFilters] = Memo()

        # The iterate, `[cell, stream]`. A stream that is not used has member -1.
        self._cell, self._stream = np.indices((slot.cells, streams_of(slot)))
        self._member, self._power = np.full(self._cell.shape, -1), np.zeros(self._cell.shape)
        self._iterate, self.entries = (self._member, self._power), padded(self._cell.size)

    @property
    def _place(self) -> Ints2:
        """`[cell, stream]`."""
        places = self._places
        return np.where(self._member < 0, places.no_one, self._cell * places.members + self._member)

    def _by_member(self, by_place: Floats) -> Floats2:
        return by_place[:-1].reshape(self._places.cells, -1)

    def _power_by_place(self) -> Floats:
        power, self._on_air = np.zeros(self._places.no_one + 1), self._place
        power[self._on_air] = self._power
        return power

    def _new_filters(self, slot: Slot) -> AntennaFilters:
        places = self._places
        unit = np.sqrt(self._max_power_w / slot.noise_w)[places.heard]
        channel = places.by_row(slot.channel[..., 0]) * unit[..., None]
        with one_blas_thread():
            return make_filters(channel, places.members, self._is_mrc)

    def load(self, slot: Slot, weight: Floats | None = None) -> Self:
        places, self._slot, self._min_sinr = self._places, slot, 0.0
        weight = places.by_place(slot.weight if weight is None else weight) * (
            self._max_power_w > 0
        )
        weight /= max(weight.max(), 1e-300)
        self._mean_weight = weight.sum() / max(np.count_nonzero(weight), 1)
        snr_per_gain = self._max_power_w / slot.noise_w
        self._filters = self._latest_filters.get(slot.gain, self._new_filters, slot)
        self._problem = BlasProblem(
            places.by_row(slot.estimation_error) * snr_per_gain[places.heard],
            np.ones(slot.cells),
            weight,
            limit=np.ones(len(weight)),
            cap=np.full(len(weight), np.inf),
            gap=np.ones(len(weight)),
        )
        self._member[:], self._power[:] = -1, 0.0
        return self

    def limit(self, share: Floats) -> None:
        self._problem.limit[:] = self._places.by_place(share)

    def assume_noise(self, noise_w: Floats) -> None:
        self._problem.noise[:] = noise_w / self._slot.noise_w

    def set_goals(self, nats: Floats, gap: Floats, min_sinr: float) -> None:
        problem, user = self._problem, self._places.user
        self._min_sinr = min_sinr
        problem.weight[:] *= nats[user] > 0
        problem.cap[:], problem.gap[:] = np.maximum(nats[user], 1e-300), np.maximum(gap[user], TINY)

    def start(self) -> None:
        weight = self._by_member(self._problem.weight)
        worth = np.where(weight > 0, weight * self._by_member(self._nats_alone), -1)
        best = np.argsort(-worth, axis=1, kind="stable")[self._cell, self._stream]
        self._power[:] = weight[self._cell, best] > 0
        self._member[:] = np.where(self._power > 0, best, -1)

    def start_from(self, allocation: Allocation) -> None:
        place = self._places.place_of[allocation.user]
        is_on = self._problem.weight[place] > 0
        self._member[:] = np.where(is_on, place % self._places.members, -1)
        self._power[:] = is_on * allocation.power_w / np.maximum(self._max_power_w[place], 1e-300)

    def allocation(self) -> Allocation:
        place = np.where(self._power > 0, self._place, self._places.no_one)
        power_w = np.minimum(self._power, self._problem.limit[place]) * self._max_power_w[place]
        return Allocation(self._places.user[place], power_w)

    def _measure(self) -> float:
        problem, own = self._problem, (self._cell, self._stream, self._member)
        self._power[self._power < EXTINCT] = 0.0
        power = self._power_by_place()[self._places.heard]
        noise = problem.noise + np.vecdot(problem.error, power)
        gain = self._filters.gains(self._member, power, noise)  # [cell, stream, row]
        self._own_gain = gain[..., : self._places.members].copy()
        self._wanted, gain[own] = gain[own] * self._power, 0.0
        self._interference = (gain @ power[..., None])[..., 0] + noise[:, None]
        self._gain_of_others, self._weight = gain, problem.weight[self._on_air]
        self._nats = np.log1p(self._wanted / self._interference)
        return float(np.vdot(self._weight, self._nats))

    def value(self) -> float:
        with one_blas_thread():
            self._measure()
        sinr, place = self._wanted / self._interference, self._place
        nats = useful_nats(self._problem, place, sinr, self._min_sinr)
        return float((self._weight * nats).sum())

    def _coefficients(self, rule: bool | Program) -> Sequence[Array]:
        """After `_measure`: sqrt(reward), the penalty, the price and the offset of each stream."""
        now = self._weight, self._wanted, self._interference
        if isinstance(rule, bool):
            built_in = sefp_coefficients if rule else fp_coefficients
            return built_in(*now, self._wanted / self._interference, self._nats)
        rows, count = np.zeros((7, self.entries)), self._cell.size
        rows[:3, :count] = np.reshape(now, (3, count))
        evaluate.run(rule, rows[:3], rows[3:])
        return list(rows[3:, :count].reshape(4, *self._cell.shape))

    def _step(self, rule: bool | Program) -> None:
        """After `_measure`: new users and powers for all cells."""
        problem = self._problem
        root_reward, penalty, price, offset = self._coefficients(rule)

        # What a user's power costs behind all filters, and by the error of its estimate.
        at_each_cell = (price[:, None] @ self._gain_of_others)[:, 0]
        at_each_cell += price.sum(axis=1, keepdims=True) * problem.error
        cost: Array = np.bincount(
            self._places.heard.ravel(), at_each_cell.ravel(), len(problem.weight)
        )
        cost[self._on_air] += price * self._own_gain[self._cell, self._stream, self._member]

        # These are `[cell, stream, member]`. On its own stream, the penalty replaces the price.
        weight, limit, cost = (
            self._by_member(a)[:, None] for a in (problem.weight, problem.limit, cost)
        )
        r = root_reward[..., None] * np.sqrt(weight * self._own_gain)
        d = np.maximum(cost + (penalty - price)[..., None] * self._own_gain, TINY)
        amplitude = np.minimum(r / d, np.sqrt(limit))
        score = amplitude * (2 * r - d * amplitude)
        if rule is not True:
            score += offset[..., None] * weight
        # With a variant's offsets, a stream that is off may win a user from one that is on.
        self._match(score, is_live=(root_reward > 0) | isinstance(rule, Program))
        self._power[:] = amplitude[self._cell, self._stream, self._member] ** 2 * (
            self._member >= 0
        )

    def _match(self, score: Floats, is_live: Array) -> None:
        """Give each cell's users to its streams. Mostly each stream's best user already has it."""
        from scipy.optimize import linear_sum_assignment

        would_change = (score.argmax(axis=2) != self._member) & is_live
        for cell in np.flatnonzero(would_change.any(axis=1)):
            candidates = np.flatnonzero(self._by_member(self._problem.weight)[cell])
            streams, chosen = linear_sum_assignment(score[cell][:, candidates], maximize=True)
            self._member[cell] = -1
            self._member[cell, streams] = candidates[chosen]

    def fractional(self, stop: Stopping, rule: bool | Program = True) -> float:
        with one_blas_thread():
            return self._repeat(lambda: self._step(rule), stop, keep_best=self._is_mrc)

    def _sweep(self, ladder: Floats) -> int:
        with one_blas_thread():
            return sum(self._offer_moves(cell, ladder) for cell in range(self._places.cells))

    def _offer_moves(self, cell: int, ladder: Floats) -> int:
        member, power = self._member[cell], self._power[cell]
        moves, has_tried_empty, visit = 0, False, None
        for stream, holder in enumerate(member.tolist()):
            if holder < 0 and has_tried_empty:
                continue
            visit = visit or Visit(
                self._problem,
                self._places,
                self._filters.channel,
                self._power_by_place(),
                cell,
                self._min_sinr,
            )
            moved = visit.move(member, power, stream, ladder)
            moves, has_tried_empty = moves + moved, has_tried_empty or (holder < 0 and not moved)
            if member[stream] != holder and self._slot.has_estimation_error:
                visit = None  # Its filters, which it holds still for the errors, are now far off.
        return moves
