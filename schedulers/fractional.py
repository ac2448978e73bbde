"""Fractional programming: the iteration that SEFP, FP and your own variants share.

The aim is to choose one user and its power p in each cell, so as to maximise

    the sum over cells of  W ln(1 + A / I)

Here W is the weight of the cell's user, A its received power, and I the interference plus noise.
Each cell's term is replaced by a lower bound that touches it at the present point (W0, A0, I0):

    W ln(1 + A / I)  >=  2 sqrt(reward W A) - penalty A - price I + offset W

The four `coefficients` are worked out from W0, A0 and I0, and are all that the algorithms differ
in. The bound holds whichever user the cell takes next.

The sum of these bounds falls apart into a term for each cell. If cell i serves user k, whose
weight is w_k and whose gain to cell j is g_jk, that term is

    2 r sqrt(p) - d p + offset_i w_k

    r = sqrt(reward_i w_k g_ik)
    d = penalty_i g_ik + the sum over the other cells j of price_j g_jk

The best power is p = min(Pmax, (r / d)^2), and each cell takes the user whose term is then the
largest. All cells do so at once, and the next iteration takes new bounds at the new point.

`sefp` and `fp` run this iteration as a compiled kernel, from `kernels/one_antenna/`. An edit of
`terms` or `iterate` below counts only with their option `compiled = false`.
"""

import inspect
from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from netsim import Allocation, Slot
from netsim.compiled import Kernel
from netsim.scenario.schema import Scenario
from netsim.tools.arrays import Floats, Ints
from netsim.tools.errors import warn

from .common.budget import (
    HandOut,
    check_same_cells,
    equal_powers,
    improve_each_subband,
    shares_one_budget,
)
from .common.iterative import Hops, Iterations, Iterative, Tolerance
from .common.needs import no_worse_than_shares, within_needs
from .common.stopping import MAX_ITERATIONS, Stopping, is_finished
from .common.streams import has_streams, will_have_streams
from .kernels.choice import suits_blas
from .kernels.lanes.beams import climb
from .kernels.one_antenna.band import BandPacker
from .kernels.solver import Solver
from .numpy_forms import antennas, band
from .numpy_forms.coefficients import CoefficientRule, Coefficients, coefficients_of
from .numpy_forms.problem import TINY, Problem, Terms


def terms(problem: Problem, user: Ints, power: Floats, rule: CoefficientRule) -> Terms:
    """r, d and offset x w of every user, and the objective, at this point."""
    cell, weight, own = problem.serving_cell, problem.weight, problem.own
    wanted, interference = problem.levels(user, power)
    reward, penalty, price, offset = coefficients_of(rule, weight[user], wanted, interference)
    return Terms(
        r=np.sqrt(reward[cell] * weight * own),
        d=np.maximum(penalty[cell] * own + price @ problem.cross, TINY),
        offset=offset[cell] * weight,
        objective=float(weight[user] @ np.log1p(wanted / interference)),
    )


def iterate(problem: Problem, rule: CoefficientRule, stop: Stopping) -> Allocation:
    """The algorithm with one antenna. Powers are shares of Pmax."""
    (user, power), previous = problem.start(), -np.inf
    for iteration in range(stop.max_iterations + 1):
        r, d, offset, objective = terms(problem, user, power, rule)
        if is_finished(stop, iteration, objective, previous, problem.mean_weight):
            break
        amplitude = np.minimum(r / d, 1)  # sqrt(p)
        user = problem.best_user(2 * r * amplitude - d * amplitude**2 + offset)
        power, previous = amplitude[user] ** 2 * problem.has_candidates, objective
    return problem.allocation(user, power)


@cache
def _agree(rule: Callable[..., Any], in_the_kernel: Callable[..., Any]) -> bool:
    """Whether a kernel still has its class's coefficients, which someone may have edited."""
    wanted = np.logspace(-4, 10, 200)
    weight, interference = np.linspace(1, 0.01, 200), np.resize([1.0, 30.0, 1000.0], 200)
    sinr = wanted / interference
    root_reward, *others = in_the_kernel(weight, wanted, interference, sinr, np.log1p(sinr))
    stated = coefficients_of(partial(rule, None), weight, wanted, interference)
    return all(
        np.allclose(ours, np.resize(theirs, 200), rtol=1e-6, atol=0)
        for ours, theirs in zip(stated, (root_reward**2, *others), strict=True)
    )


class FractionalProgramming(Iterative):
    """The paper's algorithm with coefficients of your own, for antennas and power budgets too.

    Args:
        max_iterations: the most iterations in a slot.
        tolerance: stop when the weighted sum of ln(1 + SINR) changes by no more than this many
            mean weights.
        hops: count interference only within this many hops in the cell graph. The objective may
            then fall from one iteration to the next.
        compiled: false runs the NumPy form. Coefficients that no kernel has always run in it.
    """

    band_needs_budget = True
    _has_lanes_only = False
    # A built-in subclass has kernels: for a budget as well, and with antennas by this switch.
    _band_kernel: ClassVar[Kernel[..., None]]
    _is_sefp: ClassVar[bool]
    # Its method `coefficients`, and the same as its kernels work them out.
    _compiled_rule: ClassVar[Callable[..., Any] | None] = None
    _kernel_coefficients: ClassVar[Callable[..., Any]]

    def __init__(
        self,
        max_iterations: Iterations = MAX_ITERATIONS,
        tolerance: Tolerance | None = None,
        hops: Hops | None = None,
        compiled: bool = True,
    ) -> None:
        super().__init__(max_iterations, tolerance, hops, compiled)
        self._band_packer, self._hand_out = BandPacker(hops), HandOut()
        self._compiled_for = rule = type(self)._compiled_rule if compiled else None
        if rule and not _agree(rule, self._kernel_coefficients):
            self._compiled_for = None
            warn(
                f"{rule.__qualname__} and its kernel's {self._kernel_coefficients.__name__} "
                "differ, so one was edited. The method counts, and runs in the slower NumPy form. "
                "sefp_plus and sefp_backlog keep the kernel's in their search. To compile an edit, "
                "make it in both."
            )

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "_kernel" in vars(cls):
            cls._compiled_rule = vars(cls)["coefficients"]

    @abstractmethod
    def coefficients(
        self, weight: Floats, wanted: Floats, interference: Floats
    ) -> Coefficients | tuple[ArrayLike, ...]:
        """The reward, penalty, price and offset of each cell, or with antennas of each stream.

        The arrays are W0, A0 and I0 of those that have power. A and I are in units of the noise,
        which I includes, and W in units of the largest weight.
        A number may stand for an array.
        """

    def _is_compiled(self) -> bool:
        """A kernel has its coefficients built in, so it must not stand in for any others."""
        return getattr(self.coefficients, "__func__", False) is self._compiled_for

    @classmethod
    def kernels_to_compile(cls, scenario: Scenario) -> list[Kernel[..., Any]]:
        if inspect.getattr_static(cls, "coefficients") is not cls._compiled_rule:
            return []
        if will_have_streams(scenario):
            return [] if suits_blas(scenario.layout.antennas, scenario.users.antennas) else [climb]
        return [cls._band_kernel if scenario.shares_power else cls._kernel]

    def _solve_in_numpy(self, slot: Slot, stop: Stopping) -> Allocation:
        if has_streams(slot):
            problem = antennas.Problem(slot, self._hops)
            return antennas.fractional(problem, problem.start(), self.coefficients, stop)
        return iterate(Problem(slot, self._hops), self.coefficients, stop)

    def _solve_with_antennas(self, solver: Solver, stop: Stopping) -> Allocation:
        solver.start()
        solver.fractional(stop, self._is_sefp)
        return solver.allocation()

    def schedule_band(self, slots: Sequence[Slot]) -> Sequence[Allocation]:
        if not shares_one_budget(slots):
            return super().schedule_band(slots)
        return no_worse_than_shares(self, slots, lambda: within_needs(slots, self.divide_budget)[1])

    def divide_budget(self, slots: Sequence[Slot]) -> list[Allocation]:
        """Return an allocation for each subband under a total budget, whatever the backlogs."""
        check_same_cells(slots)
        if not has_streams(slots[0]):
            return self._solve_band(slots, self._stop)
        start = equal_powers(slots, self._hand_out.users(slots))
        return improve_each_subband(slots, start, self._improve_with_antennas)

    def _solve_band(self, slots: Sequence[Slot], stop: Stopping) -> list[Allocation]:
        start = self._hand_out.users(slots)[:, :, 0]
        if self._is_compiled():
            return self._band_packer.solve(self._band_kernel, slots, start, stop)
        return band.iterate(slots, self._hops, start, partial(terms, rule=self.coefficients), stop)

    def _improve_with_antennas(
        self, number: int, slot: Slot, limit: Floats, start: Allocation
    ) -> Allocation:
        if self._is_compiled():
            solver = self._solvers.load_in_band(number, slot, limit, start)
            solver.fractional(self._stop, self._is_sefp)
            return solver.allocation()
        problem = antennas.Problem(slot, self._hops, limit)
        return antennas.fractional(problem, problem.point_of(start), self.coefficients, self._stop)

    def _record(self, slots: Sequence[Slot], stop: Stopping) -> None:
        if shares_one_budget(slots) and not has_streams(slots[0]):
            self._solve_band(slots, stop)
        else:
            super()._record(slots, stop)
