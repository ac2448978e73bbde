"""Average rates, and the weights that schedulers get.

A user's average rate R follows what it is served, with a step of 1 / window:

    R <- (1 - step) R + step x served rate

Its proportional-fair weight is priority x R^-alpha.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..compiled import inline, kernel
from ..contract.network_state import NetworkState, PluginContext
from ..contract.outcome import outcome_of
from ..contract.slot import Slot, parts_of, rebuilt
from ..contract.transmissions import Grants, Transmissions
from ..deployment.drop import Drop
from ..plugins.guard import GuardedModel
from ..streams import uniform

INITIAL_AVERAGE_MBPS = 1e-3
# Keeps the weight of a starved or silent user finite.
MIN_AVERAGE_MBPS = 1e-9


class Averages(NamedTuple):
    alpha: float  # 0 for weights that ignore the average
    step: float  # of the exponential average; 0 for a cumulative one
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
def decay(averages: Averages, since: int, index: int) -> float:
    """The share of the averages at the start of slot `since` that is left at that of `index`."""
    if averages.step > 0:
        return (1 - averages.step) ** (index - since)
    return (since + 1) / (index + 1)


@inline
def bring_up_to(averages: Averages, index: int) -> None:
    """Take in what was served in the averages' own slot. In later slots, nothing was."""
    following = averages.slot[0] + 1
    if index < following:
        return
    step, left = _step(averages, following), decay(averages, following, index)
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


@inline
def weigh(
    averages: Averages, index: int, serving_cell: Ints, average_mbps: Floats, weight: Floats
) -> None:
    """Fill in the weights that follow from these average rates."""
    users, alpha = len(serving_cell), averages.alpha
    if len(averages.cell_sums) > 0:
        _random_weights(averages, index, serving_cell, weight)
    elif alpha == 1:  # A division is many times quicker than a power.
        for k in range(users):
            weight[k] = averages.priority[k] / average_mbps[k]
    else:
        for k in range(users):
            weight[k] = averages.priority[k] * (average_mbps[k] ** -alpha if alpha else 1.0)


@kernel
def _report(
    averages: Averages, index: int, serving_cell: Ints, weight: Floats, average_mbps: Floats
) -> None:
    bring_up_to(averages, index)
    for k in range(len(serving_cell)):
        average_mbps[k] = averages.average_mbps[k]
    weigh(averages, index, serving_cell, average_mbps, weight)


@kernel
def add_served(served_mbps: Floats, sent: Transmissions, bits_per_mbps: float) -> None:
    for n in range(len(sent)):
        if sent[n].user >= 0:
            served_mbps[sent[n].user] += sent[n].served_bits / bits_per_mbps


@kernel
def restart_averages(averages: Averages, users: Ints, index: int) -> None:
    """These users begin slot `index` as all begin a drop, however long they have been away."""
    bring_up_to(averages, index)
    for k in users:
        averages.average_mbps[k] = INITIAL_AVERAGE_MBPS


class Weights:
    """Proportional-fair, equal or random weights, which hold for all subbands of a slot."""

    observes = False
    """Whether `observe` does anything."""

    def __init__(self, drop: Drop) -> None:
        deployment, scenario = drop.deployment, drop.deployment.scenario
        config, users = scenario.weights, deployment.users
        is_random = config.kind == "random"
        self._priority = np.array([traffic.priority for traffic in scenario.traffic])[
            drop.member_of
        ]
        self._priority = self._priority * deployment.population.weight
        self._barred: dict[str, Bools] = {}
        self._users, self._bits_per_mbps = users, scenario.slot_ms * 1e3
        self.averages = Averages(
            alpha=config.alpha if config.kind == "proportional_fair" else 0.0,
            step=1 / config.window_slots if config.average == "exponential" else 0.0,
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
        self.averages.priority[:] = self._priority * ~np.any(list(self._barred.values()), axis=0)

    def report(self, index: int, serving_cell: Ints) -> tuple[Floats, Floats]:
        """New arrays of the weights, as if all users could send, and of the average rates."""
        weight, average_mbps = np.empty(self._users), np.empty(self._users)
        _report.run(self.averages, index, serving_cell, weight, average_mbps)
        return weight, average_mbps

    def finish(self, slot: Slot) -> Slot:
        """The slot with its final weights, for a rule that needs to see the rest of it first."""
        return slot

    def feed_back(self, slot: Slot, grants: Grants) -> None:
        """Count what was served on a subband. The averages take it in at the next slot's report."""
        add_served.run(self.averages.served_mbps, grants.sent, self._bits_per_mbps)

    def observe(self, slot: Slot, grants: Grants) -> None:
        """What came of a step has become known. A user's own rule may want to see it."""


class MaxWeight(Weights):
    """A user's weight is its backlog."""

    def finish(self, slot: Slot) -> Slot:
        return rebuilt(slot, weight=slot.weight * slot.backlog_bits)


class OwnWeights(Weights):
    """A user's rule, with its answers checked. It draws from a stream of its own."""

    observes = True

    def __init__(self, drop: Drop, own: GuardedModel, network: NetworkState) -> None:
        super().__init__(drop)
        new_rng = partial(drop.streams.generator, "weight rule")
        self._own = own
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

    def finish(self, slot: Slot) -> Slot:
        index, subband = slot.index, slot.subband
        # A user's loop may look at both `slot` and `band`, but the rule is asked once.
        if self._asked_in.get(subband) != index:
            shown = self._for_the_rule(slot, (slot.weight > 0).astype(float))
            found = self._own.call(index, "weights", shown)
            answer = self._own.numbers(index, "weights", found, (slot.users,), 0, 1e200)
            self._asked_in[subband], self._answer[subband] = index, answer
        return rebuilt(slot, weight=slot.weight * self._answer[subband])

    def feed_back(self, slot: Slot, grants: Grants) -> None:
        super().feed_back(slot, grants)
        self.observe(slot, grants)

    def observe(self, slot: Slot, grants: Grants) -> None:
        outcome = outcome_of(self._for_the_rule(slot, slot.weight), grants)
        self._own.call(slot.index, "observe", outcome)


def make_weights(drop: Drop, network: NetworkState) -> Weights:
    if own := drop.own_model("weights.kind"):
        return OwnWeights(drop, own, network)
    is_max_weight = drop.deployment.scenario.weights.kind == "max_weight"
    return MaxWeight(drop) if is_max_weight else Weights(drop)
