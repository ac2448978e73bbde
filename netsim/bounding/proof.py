"""The search for weights at which the ceiling is low, and its proof at those weights.

Take any weights w > 0 for the K users, and let B be the mean over the slots of a bound on each
slot's weighted sum rate. Any scheduler's throughputs x then have sum(w x) <= B. The geometric mean
of the w x is at most their arithmetic mean, so

    sum(ln x)  <=  K ln(B / K) - sum(ln w)

That holds for any weights, and is tight at w = 1 / x*, where x* is the best throughputs. To find
those, time is shared among the allocations known so far, and `sefp_plus` is asked for new ones at
the weights 1 / x. Once it finds little more, `optimal` proves B at those weights.

PF utility counts a throughput below a floor as that floor. So here x has the floor added to it.
"""

import itertools
import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..plugins.registry import make_scheduler
from ..tools.arrays import Floats, Floats2, Ints
from ..tools.errors import NetsimWarning
from ..tools.metrics import MIN_THROUGHPUT_MBPS as FLOOR
from ..tools.threads import one_blas_thread
from .problems import Problems
from .sharing import best_shares

TOLERANCE, MAX_NODES = 0.005, 500_000
# However many different slots a drop has, each may take this many nodes.
_NODES_OF_A_SLOT = 10_000
# Problems take turns in this many groups, so that memory does not grow with the horizon.
_MOST_GROUPS = 512
# With few problems, `sefp_plus` goes through them repeatedly, up to this many calls in a round.
_CALLS_IN_A_ROUND = 128
# Of `sefp_plus`. With less, `optimal` finds what it has missed, and has to prove more often.
_EFFORT = 30
_MOST_ROUNDS, _MOST_PROOFS = 40, 12
# Of the tolerance, the search for weights and the proof may each leave this share.
_SHARE_OF_TOLERANCE = 0.25
# For each user's ln x. It covers the rounding here, and in the sums of a very long run.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Ceiling:
    """What `ceiling` has proved about a drop."""

    utility: float
    """No scheduler has a higher PF utility, whether or not the ceiling is `certified`."""
    reached_utility: float
    """The PF utility that sharing time between known allocations reaches."""
    certified: bool
    """Whether the geometric-mean rates of those two are within the tolerance."""
    weight: Floats
    """`[user]`: the weights at which the bound was proved, in 1/Mbps.

    A user whom the utility leaves out has 0.
    """


@dataclass
class Pass:
    """The way through all problems at some weights, as far as it has come."""

    weight: Floats
    rates: Floats2
    """`[group, user]`: the throughputs that the allocations so far give."""
    is_proof: bool
    done: int = 0
    bound: float = 0.0
    """In a proof: B so far."""


@dataclass
class Proof:
    """All its state is here, so it can be pickled whenever `work` has yielded.

    Arrays by user hold those whom the utility counts. Throughputs are over their time present.
    """

    tolerance: float = TOLERANCE
    max_nodes: int = MAX_NODES
    problem_count: int = 0
    # The known options, and the throughputs of their best mixture.
    rates: Floats2 = field(default_factory=lambda: np.empty((0, 0)))
    group: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    throughput: Floats = field(default_factory=lambda: np.empty(0))
    # The lowest ceiling so far, and its weights.
    utility: float = math.inf
    weight: Floats = field(default_factory=lambda: np.empty(0))
    under_way: Pass | None = None
    rounds: int = 0
    proofs: int = 0

    @property
    def progress(self) -> float:
        """A guess at the share of the work that is done, most of which is the first proof."""
        if self.proofs or not (now := self.under_way):
            return 1.0 * bool(self.proofs)
        return (
            0.3 + 0.7 * now.done / self.problem_count
            if now.is_proof
            else 0.3 * self.rounds / _MOST_ROUNDS
        )

    @property
    def reached_utility(self) -> float:
        return float(np.log(np.maximum(self.throughput, FLOOR)).sum())

    @property
    def is_tight(self) -> bool:
        return self.utility - self.reached_utility <= len(self.weight) * math.log1p(self.tolerance)

    def _share_time(self, rates: Floats2, group: Ints) -> None:
        """Add options, find the best mixture, and forget those that are not in it."""
        group = np.concatenate([self.group, group])
        order = group.argsort(kind="stable")
        rates, group = np.concatenate([self.rates, rates])[order], group[order]
        with one_blas_thread():
            share = best_shares(rates, group, FLOOR)
            self.throughput = share @ rates
        is_kept = share > 1e-7
        self.rates, self.group = rates[is_kept], group[is_kept]

    def _begin(self, problems: Problems) -> None:
        """The first option of each group gives each user the network alone, in turn."""
        is_counted = problems.presence > 0
        users = int(is_counted.sum())
        rates = np.zeros((_MOST_GROUPS, users))
        for number, (slot, time_share) in enumerate(problems):
            alone_mbps = slot.bandwidth_mhz * np.log1p(slot.snr) / math.log(2) * slot.weight
            rates[number % _MOST_GROUPS] += alone_mbps[is_counted] * (time_share / max(users, 1))
            self.problem_count += 1
        self.rates = rates[: self.problem_count] / problems.presence[is_counted]
        self.group, self.throughput = np.arange(len(self.rates)), self.rates.sum(axis=0)

    def _new_pass(self, throughput: Floats, is_proof: bool = False) -> Pass:
        groups = min(self.problem_count, _MOST_GROUPS)
        return Pass(1 / (throughput + FLOOR), np.zeros((groups, len(throughput))), is_proof)

    def _go_through(self, problems: Problems, now: Pass, scheduler: Any) -> Iterator[None]:
        is_counted = problems.presence > 0
        per_presence = np.divide(1, problems.presence, out=0.0 * is_counted, where=is_counted)
        weight = np.zeros(len(is_counted))
        weight[is_counted] = now.weight
        weight *= per_presence
        for problem in itertools.islice(problems, now.done, None):
            slot = problem.slot.replace(
                weight=weight * problem.slot.weight * (problem.slot.snr > 0)
            )
            with warnings.catch_warnings(action="ignore", category=NetsimWarning):
                allocation = scheduler.schedule(slot)  # `certified` says what it would warn of.
            mbps = np.bincount(allocation.user + 1, slot.rates_mbps(allocation), len(weight) + 1)[
                1:
            ]
            mbps *= problem.time_share * per_presence * problem.slot.weight
            now.rates[now.done % _MOST_GROUPS] += mbps[is_counted]
            now.bound += allocation.upper_bound * problem.time_share if now.is_proof else 0.0
            now.done += 1
            yield

    def _excess(self, now: Pass) -> float:
        """Return the share by which a pass has beaten the mixture that gave it its weights."""
        return float(now.weight @ (now.rates.sum(axis=0) + FLOOR)) / len(now.weight) - 1

    def _search_round(self, problems: Problems, now: Pass, scheduler: Any) -> float:
        """Add the options of a pass, and with few problems those of passes at nearby weights."""
        passes, throughput = [now], self.throughput
        for _ in range(_CALLS_IN_A_ROUND // self.problem_count - 1):
            step = 0.2 / (len(throughput) * (1 + self.rounds % 4) ** 2)
            throughput = throughput + step * (passes[-1].rates.sum(axis=0) - throughput)
            passes.append(self._new_pass(throughput))
            for _ in self._go_through(problems, passes[-1], scheduler):
                pass
        groups = np.tile(np.arange(len(now.rates)), len(passes))
        best = np.array([(one.rates * now.weight).sum(axis=1) for one in passes]).max(axis=0).sum()
        self._share_time(np.concatenate([one.rates for one in passes]), groups)
        return float(best + FLOOR * now.weight.sum()) / len(now.weight) - 1

    def work(self, problems: Problems) -> Iterator[None]:
        """Go on to the end, and yield after each problem."""
        if not self.under_way:
            self._begin(problems)
            if not (self.problem_count and len(self.throughput)):
                self.weight, self.utility = 1 / (self.throughput + FLOOR), self.reached_utility
                return
            self.under_way = self._new_pass(self.throughput)
        margin = _SHARE_OF_TOLERANCE * self.tolerance
        nodes = max(self.max_nodes // self.problem_count, min(self.max_nodes, _NODES_OF_A_SLOT))
        seeker = make_scheduler("sefp_plus", effort=_EFFORT)
        prover = make_scheduler("optimal", tolerance=margin, max_nodes=nodes)
        while True:
            now = self.under_way
            yield from self._go_through(problems, now, prover if now.is_proof else seeker)
            if not now.is_proof:
                excess, self.rounds = self._search_round(problems, now, seeker), self.rounds + 1
                is_settled = excess <= margin or self.rounds >= _MOST_ROUNDS
                self.under_way = self._new_pass(self.throughput, is_proof=is_settled)
                continue
            users, bound = len(now.weight), now.bound + FLOOR * now.weight.sum()
            utility = users * (math.log(bound / users) + _ROUNDING) - np.log(now.weight).sum()
            if utility < self.utility:
                self.utility, self.weight = float(utility), now.weight
            self._share_time(now.rates, np.arange(len(now.rates)))
            self.rounds, self.proofs = 0, self.proofs + 1
            lacks_nodes = bound / users > (1 + self._excess(now)) * (1 + 3 * margin)
            if self.is_tight or lacks_nodes or self.proofs == _MOST_PROOFS:
                return
            self.under_way = self._new_pass(self.throughput)

    def ceiling(self, problems: Problems) -> Ceiling:
        """Return the result, once `work` has ended. Without users to count, the utility is NaN."""
        weight = np.zeros(len(problems.presence))
        weight[problems.presence > 0] = self.weight
        if not len(self.weight):
            return Ceiling(math.nan, math.nan, False, weight)
        return Ceiling(self.utility, self.reached_utility, self.is_tight, weight)
