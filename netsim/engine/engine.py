"""The stepped engine. Campaigns, users' loops and learning environments all drive it alike."""

import copy
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from ..arrays import Floats2
from ..contract.allocation import FEASIBLE, Allocation, InfeasibleError, explain_fault, unpack
from ..contract.band import within_budget
from ..contract.network_state import NetworkState
from ..contract.outcome import Outcome, outcome_of
from ..contract.slot import Slot
from ..contract.transmissions import Heard, grant, new_transmissions
from ..errors import RunError
from ..metrics import Columns, Pool
from ..radio.harq import new_harq
from ..radio.link import McsLink, ShannonLink
from ..radio.receiver import LinearReceiver, Receiver
from .buffers import FullBuffers, Queues
from .channel import make_channel
from .clock import BETWEEN_SLOTS, SLOT_TICKS, Clock
from .closing import closing_tables
from .drop import Drop
from .logs import Logs
from .network import ChangingNetwork, FixedNetwork
from .plain import plain_step
from .processes import make_processes
from .totals import new_totals, record_slot
from .weights import make_weights


def _make_link(drop: Drop, network: NetworkState, transmissions: int) -> ShannonLink:
    deployment, scenario = drop.deployment, drop.deployment.scenario
    receiver = (LinearReceiver if scenario.has_antennas else Receiver)(network)
    if deployment.schemes is None:
        return ShannonLink(receiver)
    keys = drop.streams.keys("block errors", deployment.users)
    return McsLink(receiver, new_harq(scenario, deployment.schemes, transmissions, keys))


class Engine:
    """One drop. All state is in attributes, so it can be copied or pickled between steps."""

    def __init__(self, drop: Drop, logs: Logs) -> None:
        scenario, cells = drop.deployment.scenario, drop.deployment.cells
        self._drop, self._logs, self._subbands = drop, logs, scenario.radio.subbands
        self._network = (ChangingNetwork if scenario.has_events else FixedNetwork)(drop, logs)
        self._channel = make_channel(drop)
        self._weights = make_weights(drop, self._network.state)
        self._buffers = Queues(drop, logs) if scenario.has_queues else FullBuffers(drop)
        self._sent = new_transmissions(cells * scenario.layout.antennas)
        self._link = _make_link(drop, self._network.state, len(self._sent))
        self._totals = new_totals(
            drop.streams.drop, scenario.slot_ms, cells, self._weights.served_mbps
        )
        self._clock = Clock(
            make_processes(
                drop, self._network, self._buffers, self._weights, self._link, self._totals
            )
        )
        self._is_plain = not {"queues", "mcs", "streams"} & set(scenario.features)
        self._scratch = np.empty(cells)
        self._heard: list[Heard | None] = [None] * self._subbands
        self._index, self._subband, self._horizon = 0, 0, scenario.slots
        # These are made when they are first needed, so that nothing happens after the last slot.
        self._user_state: Floats2 | None = None
        self._slot: Slot | None = None
        self._band: list[Slot] | None = None

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        memo |= {id(constant): constant for constant in self._drop.constants}
        twin = memo[id(self)] = object.__new__(type(self))
        vars(twin).update(copy.deepcopy(vars(self), memo))
        return twin

    def __copy__(self) -> Self:
        """A shallow copy would step the original's queues and averages."""
        return copy.deepcopy(self)

    @property
    def done(self) -> bool:
        """Whether all of the scenario's slots have been stepped."""
        return self._index >= self._horizon

    @property
    def slot(self) -> Slot:
        """The problem that the next `step` answers. With subbands it walks through them."""
        if self._slot is None:
            self._slot = self._observe(self._subband)
        return self._slot

    def step(self, allocation: Allocation) -> Outcome:
        """Answer `slot`, and move on. A refused allocation raises, and changes nothing."""
        return outcome_of(self.slot, self._step(allocation))

    def _step(self, allocation: Allocation, state: Floats2 | None = None) -> Heard:
        """`step` without wrapping its result. `state` replaces the users' that the slot shows."""
        slot, sent = self._slot or self.slot, self._sent
        index, subband, state = self._index, self._subband, slot._state if state is None else state
        true, network = self._channel.true[subband], slot._network
        serving_cell, limit_w = network.serving_cell, network.max_power_w
        try:
            user, power_w, aim = unpack(allocation, true)
            if self._is_plain:
                fault = plain_step.run(
                    user, power_w, serving_cell, limit_w, state, sent, true,
                    network.noise_w, network.bandwidth_mhz, network.slot_ms, self._scratch,
                    self._totals, self._logs.slots, index, subband,
                )  # fmt: skip
            else:
                fault = grant.run(user, power_w, len(true), serving_cell, limit_w, state, sent)
            if fault != FEASIBLE:
                raise explain_fault(fault, user, power_w, len(true), serving_cell, limit_w)
        except InfeasibleError as error:
            raise error.at(slot.drop, index, subband, self._subbands) from None
        if self._logs.problems_every:
            self._logs.add_problem(slot, user, power_w, aim)
        if not self._is_plain:
            self._link.transmit(sent, aim, slot._channel, true, state, index, subband)
            self._buffers.serve(sent, index)
            record_slot.run(self._totals, self._logs.slots, sent, state, index, subband)
        heard = self._heard[subband] = sent.tobytes(), aim, true
        self._advance()
        self._weights.observe(slot, heard)
        return heard

    @property
    def band(self) -> list[Slot]:
        """What the next `step_band` answers: a problem for each subband, with one backlog."""
        if self._subband:
            raise RunError(f"Slot {self._index} is under way. Finish its subbands with step().")
        if self._band is None:
            self._band = [self._observe(subband, True) for subband in range(self._subbands)]
        return list(self._band)

    def step_band(self, allocations: Sequence[Allocation]) -> list[Outcome]:
        """Answer `band`, and move on. If any allocation is refused, nothing changes."""
        return list(map(outcome_of, self.band, self._step_band(allocations)))

    def _step_band(self, allocations: Sequence[Allocation]) -> list[Heard]:
        band, heard = self.band, []
        for slot, allocation in zip(band, within_budget(band, allocations), strict=True):
            # The subbands before may have emptied a queue.
            self._slot, state = slot, slot._state.copy()
            self._buffers.show(state, self._index)
            self._link.exclude_unreachable(
                state, slot._network, slot._gain, slot._channel, self._index, slot.subband
            )
            heard.append(self._step(allocation, state))
        return heard

    def _begin_slot(self) -> Floats2:
        index = self._index
        if index >= self._horizon:
            raise RunError(
                f"All {self._horizon:,} slots have been stepped. Check `done`, or raise slots."
            )
        if index >= self._clock.next_slot:
            self._clock.run(index, SLOT_TICKS)
        network = self._network.state
        self._channel.advance(index, network)
        return self._weights.begin_slot(index, network.serving_cell)

    def _observe(self, subband: int, whole_band: bool = False) -> Slot:
        if self._user_state is None:
            self._user_state = self._begin_slot()
        network = self._network.band_state if whole_band else self._network.state
        index, gain, known = self._index, self._channel.gain[subband], self._channel.known[subband]
        state = self._user_state
        if not self._is_plain:
            # With one subband, `slot` and `band` may share it: both enter the same values.
            state = state.copy() if self._subbands > 1 else state
            self._buffers.show(state, index)
            self._link.exclude_unreachable(state, network, gain, known, index, subband)
        state.setflags(False)  # type: ignore[call-arg]  # `frozen`, without the call
        return self._weights.weigh(
            Slot(network, gain, known, state, index, subband, self._heard[subband])
        )

    def _advance(self) -> None:
        self._slot = self._band = None
        self._subband += 1
        if self._subband == self._subbands:
            self._index, self._subband, self._user_state = self._index + 1, 0, None
            if self._index >= self._clock.next_slot:
                self._clock.run(self._index, BETWEEN_SLOTS)

    def _closing_tables(self) -> dict[str, Columns]:
        """As if the drop ended here."""

        warmup_slots = self._drop.deployment.scenario.warmup_slots
        first = warmup_slots if self._index >= warmup_slots else 0

        def figures(pool: Pool) -> Columns:
            queues = self._buffers.figures(pool, range(first, self._index))
            return queues | self._link.figures(pool) | self._network.figures(pool)

        begun = range(first, self._index + (self._subband > 0))
        activity = self._buffers.activity(begun, self._totals.users["last_slot"])
        slots, network = self._index - first + self._subband / self._subbands, self._network.state
        tables = closing_tables(self._drop, first, slots, network, self._totals, activity, figures)
        return tables | self._buffers.tables(network.traffic_class)
