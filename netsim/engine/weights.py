"""Average rates, and the weights that schedulers get."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Floats2, Ints
from ..compiled import inline, kernel
from ..contract.network_state import (
    AVERAGE_RATE_MBPS,
    BACKLOG_BITS,
    HEAD_DELAY_MS,
    WEIGHT,
    NetworkState,
    PluginContext,
)
from ..contract.outcome import outcome_of
from ..contract.slot import Slot
from ..contract.transmissions import Heard
from ..plugins.guard import GuardedModel
from ..streams import uniform
from .drop import Drop

INITIAL_AVERAGE_MBPS = 1e-3
# Keeps the weight of a starved or silent user finite.
MIN_AVERAGE_MBPS = 1e-9


class Averages(NamedTuple):
    alpha: float  # 0 for weights that ignore the average
    step: float  # of the exponential average; 0 for a cumulative one
    key: int
    cell_sums: Floats  # empty unless weights are random
    # [user]
    priority: Floats  # 0 while the user may not transmit
    average_mbps: Floats
    served_mbps: Floats  # in the slot that is under way


@inline
def _randomise(w: Averages, slot: int, serving_cell: Ints, state: Floats2) -> None:
    """Uniform weights, scaled so that every cell's sum to users / cells."""
    users, cells = len(serving_cell), len(w.cell_sums)
    for cell in range(cells):
        w.cell_sums[cell] = 0.0
    for k in range(users):
        state[WEIGHT, k] = uniform(w.key, slot * users + k)
        w.cell_sums[serving_cell[k]] += state[WEIGHT, k]
    for k in range(users):
        state[WEIGHT, k] *= w.priority[k] * users / cells / w.cell_sums[serving_cell[k]]


@kernel
def _begin_slot(w: Averages, slot: int, serving_cell: Ints, state: Floats2) -> None:
    """Take the last slot's rates into the averages, and fill a new slot's user state."""
    users = len(serving_cell)
    # A cumulative average counts its initial value as one sample.
    step = 0.0 if slot == 0 else w.step if w.step > 0 else 1 / (slot + 1)
    for k in range(users):
        average = (1 - step) * w.average_mbps[k] + step * w.served_mbps[k]
        w.average_mbps[k] = average if average > MIN_AVERAGE_MBPS else MIN_AVERAGE_MBPS
        w.served_mbps[k] = 0.0
    for k in range(users):
        state[AVERAGE_RATE_MBPS, k] = w.average_mbps[k]
    for k in range(users):
        state[BACKLOG_BITS, k], state[HEAD_DELAY_MS, k] = np.inf, 0.0
    if len(w.cell_sums) > 0:
        _randomise(w, slot, serving_cell, state)
    elif w.alpha == 1:
        for k in range(users):
            state[WEIGHT, k] = w.priority[k] / w.average_mbps[k]
    else:
        for k in range(users):
            state[WEIGHT, k] = w.priority[k] * (w.average_mbps[k] ** -w.alpha if w.alpha else 1.0)


class Weights:
    """Proportional-fair, equal or random weights, which hold for a whole slot."""

    def __init__(self, drop: Drop) -> None:
        deployment, config = drop.deployment, drop.deployment.scenario.weights
        users, random = deployment.users, config.kind == "random"
        self._priority = np.array([t.priority for t in deployment.scenario.traffic])[drop.member_of]
        self._priority = self._priority * deployment.population.weight
        self._barred: dict[str, Bools] = {}
        self._shape = 7 if deployment.schemes else 4, users
        self.served_mbps = np.zeros(users)
        self._averages = Averages(
            alpha=config.alpha if config.kind == "proportional_fair" else 0.0,
            step=1 / config.window_slots if config.average == "exponential" else 0.0,
            key=int(drop.streams.keys("weights", 1)[0]) if random else 0,
            cell_sums=np.zeros(deployment.cells if random else 0),
            priority=self._priority.copy(),
            average_mbps=np.full(users, INITIAL_AVERAGE_MBPS),
            served_mbps=self.served_mbps,
        )

    def allow(self, reason: str, allowed: Bools) -> None:
        """Say who may transmit for one reason; the others have no weight until it is said again."""
        self._barred[reason] = ~allowed
        self._averages.priority[:] = self._priority * ~np.any(list(self._barred.values()), axis=0)

    def begin_slot(self, slot: int, serving_cell: Ints) -> Floats2:
        """The users' state in a new slot, as if all had full buffers."""
        state = np.empty(self._shape)
        _begin_slot.run(self._averages, slot, serving_cell, state)
        return state

    def weigh(self, slot: Slot) -> Slot:
        """The slot as the scheduler gets it, once backlogs are known."""
        return slot

    def observe(self, slot: Slot, heard: Heard) -> None:
        """Called after each subband."""


def _scaled(slot: Slot, factor: Floats) -> Slot:
    state = slot._state.copy()
    state[WEIGHT] *= factor
    return slot._with(slot._network, state)


class MaxWeight(Weights):
    def weigh(self, slot: Slot) -> Slot:
        return _scaled(slot, slot.backlog_bits)


class OwnWeights(Weights):
    """A user's rule, with its answers checked. It draws from a stream of its own."""

    def __init__(self, drop: Drop, own: GuardedModel, network: NetworkState) -> None:
        super().__init__(drop)
        new_rng = partial(drop.streams.generator, "weight rule")
        self._own, self._context = (
            own,
            PluginContext(new_rng, network.context.log_every, network.context.values),
        )
        self._asked: dict[int, tuple[int, Floats]] = {}
        self._networks = network, replace(network, context=self._context)

    def _for_the_rule(self, slot: Slot, state: Floats2) -> Slot:
        if slot._network is not self._networks[0]:
            self._networks = slot._network, replace(slot._network, context=self._context)
        return slot._with(self._networks[1], state)

    def weigh(self, slot: Slot) -> Slot:
        index, subband = slot.index, slot.subband
        if self._asked.get(subband, (-1,))[0] != index:  # once, though a loop looks at the band too
            state = slot._state.copy()
            state[WEIGHT] = state[WEIGHT] > 0
            found = self._own.call(index, "weights", self._for_the_rule(slot, state))
            self._asked[subband] = (
                index,
                self._own.numbers(index, "weights", found, (slot.users,), 0, 1e200),
            )
        return _scaled(slot, self._asked[subband][1])

    def observe(self, slot: Slot, heard: Heard) -> None:
        slot = self._for_the_rule(slot, slot._state)
        self._own.call(slot.index, "observe", outcome_of(slot, heard))


def make_weights(drop: Drop, network: NetworkState) -> Weights:
    if own := drop.own_model("weights.kind"):
        return OwnWeights(drop, own, network)
    return (
        MaxWeight(drop) if drop.deployment.scenario.weights.kind == "max_weight" else Weights(drop)
    )
