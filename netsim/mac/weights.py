"""Average rates, and the weights that schedulers get.

A user's average rate R follows what it is served, with a step of 1 / window:

    R <- (1 - step) R + step x served rate

Its proportional-fair weight is priority x R^-alpha. While a grant is outstanding, the cell counts
the rate that it expects. When the outcome becomes known, it adds the difference, decayed as if it
had been counted from the start.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..compiled import inline, kernel
from ..contract.network_state import NetworkState, PluginContext
from ..contract.outcome import outcome_of
from ..contract.slot import Slot, parts_of, rebuilt
from ..contract.transmissions import Transmissions
from ..deployment.drop import Drop
from ..plugins.guard import GuardedModel
from ..tools.arrays import Bools, Floats, Ints
from ..tools.streams import uniform
from .delay_line import delay_line
from .grants import Step

INITIAL_AVERAGE_MBPS = 1e-3
# Keeps the weight of a starved or silent user finite.
MIN_AVERAGE_MBPS = 1e-9


class Averages(NamedTuple):
    alpha: float  # 0 for weights that ignore the average
    step: float  # of the exponential average; 0 for a cumulative one
    bits_per_mbps: float  # in one slot
    random_key: int
    cell_sums: Floats  # room for random weights; empty for all others
    slot: Ints  # one entry: the slot that the averages have been brought up to
    # [user]
    priority: Floats  # 0 while the user may not transmit
    average_mbps: Floats
    served_mbps: Floats  # since the averages were brought up to date


@inline
def _step(averages: Averages, index: int) -> float:
    """Into slot `index`. A cumulative average counts its initial value as one sample."""
    return averages.step if averages.step > 0 else 1 / (index + 1)


@inline
def _decay(averages: Averages, since: int, index: int) -> float:
    """The share of the averages at the start of slot `since` that is left at that of `index`."""
    if averages.step > 0:
        return (1 - averages.step) ** (index - since)
    return (since + 1) / (index + 1)


@inline
def _bring_up_to(averages: Averages, index: int) -> None:
    """Take in what was served in the averages' own slot. In later slots, nothing was."""
    following = averages.slot[0] + 1
    if index < following:
        return
    step, left = _step(averages, following), _decay(averages, following, index)
    for k in range(len(averages.average_mbps)):
        average = ((1 - step) * averages.average_mbps[k] + step * averages.served_mbps[k]) * left
        averages.average_mbps[k] = average if average > MIN_AVERAGE_MBPS else MIN_AVERAGE_MBPS
        averages.served_mbps[k] = 0.0
    averages.slot[0] = index


@inline
def _random_weights(averages: Averages, index: int, serving_cell: Ints, weight: Floats) -> None:
    """Uniform weights, scaled so that every cell's sum to users / cells."""
    cell_sums = averages.cell_sums
    users, cells = len(serving_cell), len(cell_sums)
    for cell in range(cells):
        cell_sums[cell] = 0.0
    for k in range(users):
        weight[k] = uniform(averages.random_key, index * users + k)
        cell_sums[serving_cell[k]] += weight[k]
    for k in range(users):
        weight[k] *= averages.priority[k] * users / cells / cell_sums[serving_cell[k]]


@kernel
def _report(
    averages: Averages, index: int, serving_cell: Ints, weight: Floats, average_mbps: Floats
) -> None:
    _bring_up_to(averages, index)
    users, alpha = len(serving_cell), averages.alpha
    for k in range(users):
        average_mbps[k] = averages.average_mbps[k]
    if len(averages.cell_sums) > 0:
        _random_weights(averages, index, serving_cell, weight)
    elif alpha == 1:  # A division is many times quicker than a power.
        for k in range(users):
            weight[k] = averages.priority[k] / average_mbps[k]
    else:
        for k in range(users):
            weight[k] = averages.priority[k] * (average_mbps[k] ** -alpha if alpha else 1.0)


@kernel
def _count_grants(averages: Averages, sent: Transmissions, known_backlog_bits: Floats) -> None:
    for n in range(len(sent)):
        one, k = sent[n], sent[n].granted_user
        if k >= 0:
            one.expected_bits = min(one.room_bits, known_backlog_bits[k]) + one.repeated_bits
            averages.served_mbps[k] += one.expected_bits / averages.bits_per_mbps


@kernel
def _count_served(averages: Averages, sent: Transmissions, index: int) -> None:
    for n in range(len(sent)):
        one, k = sent[n], sent[n].granted_user
        if k < 0:
            continue
        more_mbps = (one.served_bits - one.expected_bits) / averages.bits_per_mbps
        if index == averages.slot[0]:  # The averages have yet to take this slot in.
            averages.served_mbps[k] += more_mbps
        else:
            share = _step(averages, index + 1) * _decay(averages, index + 1, averages.slot[0])
            average = averages.average_mbps[k] + share * more_mbps
            averages.average_mbps[k] = max(average, MIN_AVERAGE_MBPS)


@kernel
def _restart(averages: Averages, users: Ints, index: int) -> None:
    _bring_up_to(averages, index)
    for k in users:
        averages.average_mbps[k] = INITIAL_AVERAGE_MBPS


class UserWeights:
    """Proportional-fair, equal or random weights, which hold for all subbands of a slot."""

    __slots__ = ("_averages", "_barred", "_priority", "_users")

    def __init__(self, drop: Drop) -> None:
        deployment, scenario = drop.deployment, drop.deployment.scenario
        config, users = scenario.weights, deployment.users
        is_random = config.kind == "random"
        self._priority = np.array([traffic.priority for traffic in scenario.traffic])[
            drop.member_of
        ]
        self._priority = self._priority * deployment.population.weight
        self._barred: dict[str, Bools] = {}
        self._users = users
        self._averages = Averages(
            alpha=config.alpha if config.kind == "proportional_fair" else 0.0,
            step=1 / config.window_slots if config.average == "exponential" else 0.0,
            bits_per_mbps=scenario.slot_ms * 1e3,
            random_key=int(drop.streams.keys("weights", 1)[0]) if is_random else 0,
            cell_sums=np.zeros(deployment.cells if is_random else 0),
            slot=np.zeros(1, np.int64),
            priority=self._priority.copy(),
            average_mbps=np.full(users, INITIAL_AVERAGE_MBPS),
            served_mbps=np.zeros(users),
        )

    def allow(self, reason: str, allowed: Bools) -> None:
        """Say who may transmit for one reason; the others have no weight until it is said again."""
        self._barred[reason] = ~allowed
        self._averages.priority[:] = self._priority * ~np.any(list(self._barred.values()), axis=0)

    def report(self, index: int, serving_cell: Ints) -> tuple[Floats, Floats]:
        """Make new arrays of the weights, as if all users could send, and of the average rates."""
        weight, average_mbps = np.empty(self._users), np.empty(self._users)
        _report.run(self._averages, index, serving_cell, weight, average_mbps)
        return weight, average_mbps

    def restart(self, users: Ints, index: int) -> None:
        """Let these users begin slot `index` as all begin a drop, since they enter it then."""
        _restart.run(self._averages, users, index)

    def count_grants(self, slot: Slot, sent: Transmissions) -> None:
        """Count what these grants are expected to carry, until their outcome is known."""
        _count_grants.run(self._averages, sent, slot.backlog_bits)

    def count_served(self, sent: Transmissions, index: int) -> None:
        """Count what was served in slot `index`, in place of what was expected."""
        _count_served.run(self._averages, sent, index)


class MaxWeight(UserWeights):
    """A user's weight is its backlog."""

    def reweigh(self, slot: Slot) -> Slot:
        return rebuilt(slot, weight=slot.weight * slot.backlog_bits)


class OwnWeights(UserWeights):
    """A user's rule, with its answers checked. It draws from a stream of its own."""

    def __init__(self, drop: Drop, own: GuardedModel, network: NetworkState) -> None:
        super().__init__(drop)
        new_rng = partial(drop.streams.generator, "weight rule")
        self._own = own
        self._steps: deque[Sequence[Step]] = delay_line(network.age_slots, before=())
        self._context = PluginContext(new_rng, network.context.log_every, network.context.values)
        # The scheduler's latest network, and the same with the rule's own generator.
        self._network, self._rules_network = network, replace(network, context=self._context)
        # By subband: the slot that the rule was last asked about, and its answer.
        self._asked_in: dict[int, int] = {}
        self._answer: dict[int, Floats] = {}

    def _for_the_rule(self, slot: Slot, weight: Floats) -> Slot:
        if (network := parts_of(slot)["network"]) is not self._network:
            self._network, self._rules_network = network, replace(network, context=self._context)
        return rebuilt(slot, network=self._rules_network, weight=weight)

    def reweigh(self, slot: Slot) -> Slot:
        index, subband = slot.index, slot.subband
        # A user's loop may look at both `slot` and `band`, but the rule is asked once.
        if self._asked_in.get(subband) != index:
            shown = self._for_the_rule(slot, (slot.weight > 0).astype(float))
            found = self._own.call(index, "weights", shown)
            answer = self._own.numbers(index, "weights", found, (slot.users,), 0, 1e200)
            self._asked_in[subband], self._answer[subband] = index, answer
        return rebuilt(slot, weight=slot.weight * self._answer[subband])

    def end_slot(self, index: int, steps: Sequence[Step]) -> None:
        """Show the rule the outcomes that have now become known."""
        self._steps.append(steps)
        for slot, grants in self._steps[0]:
            outcome = outcome_of(self._for_the_rule(slot, slot.weight), grants)
            self._own.call(slot.index, "observe", outcome)


def make_weights(drop: Drop, network: NetworkState) -> UserWeights:
    if own := drop.own_model("weights.kind"):
        return OwnWeights(drop, own, network)
    is_max_weight = drop.deployment.scenario.weights.kind == "max_weight"
    return MaxWeight(drop) if is_max_weight else UserWeights(drop)
