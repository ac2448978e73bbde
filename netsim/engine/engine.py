"""The stepped engine. Campaigns, users' loops and learning environments all drive it alike."""

import copy
from typing import Any, Self

from ..arrays import Floats2
from ..contract.allocation import FEASIBLE, Allocation, InfeasibleError, explain_fault, unpack
from ..contract.outcome import Outcome, outcome_of
from ..contract.slot import Slot
from ..contract.transmissions import Heard, grant, new_transmissions
from ..errors import RunError
from ..metrics import Columns, Pool
from ..radio.harq import new_harq
from ..radio.link import McsLink, ShannonLink
from ..radio.receiver import Receiver
from .buffers import FullBuffers, Queues
from .channel import make_channel
from .clock import BETWEEN_SLOTS, SLOT_TICKS, Clock
from .closing import closing_tables
from .drop import Drop
from .logs import Logs
from .network import ChangingNetwork, FixedNetwork
from .processes import make_processes
from .totals import new_totals, record_slot
from .weights import make_weights


def _make_link(drop: Drop, receiver: Receiver) -> ShannonLink:
    deployment = drop.deployment
    if deployment.scenario.radio.link == "shannon":
        return ShannonLink(receiver)
    keys = drop.streams.keys("block errors", deployment.users)
    return McsLink(receiver, new_harq(deployment.scenario, deployment.cells, keys))


class Engine:
    """One drop. All state is in attributes, so it can be copied or pickled between steps."""

    def __init__(self, drop: Drop, logs: Logs) -> None:
        scenario, cells = drop.deployment.scenario, drop.deployment.cells
        self._drop, self._logs, self._subbands = drop, logs, scenario.radio.subbands
        self._network = (ChangingNetwork if scenario.has_events else FixedNetwork)(drop, logs)
        self._channel = make_channel(drop)
        self._weights = make_weights(drop, self._network.state)
        self._buffers = Queues(drop, logs) if scenario.has_queues else FullBuffers(drop)
        self._link = _make_link(drop, Receiver(self._network.state))
        self._totals = new_totals(
            drop.streams.drop, scenario.slot_ms, cells, self._weights.served_mbps
        )
        self._clock = Clock(
            make_processes(drop, self._network, self._buffers, self._weights, self._link)
        )
        self._sent, self._shape = new_transmissions(cells), (cells,)
        self._heard: list[Heard | None] = [None] * self._subbands
        self._index, self._subband, self._horizon = 0, 0, scenario.slots
        # Both are made when they are first needed, so that nothing happens after the last slot.
        self._user_state: Floats2 | None = None
        self._slot: Slot | None = None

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

    def _step(self, allocation: Allocation) -> Heard:
        """`step` without wrapping its result, for a caller that will not look at it."""
        slot, sent = self._slot or self.slot, self._sent
        index, subband, state = self._index, self._subband, slot._state
        true = self._channel.true[subband]
        self._grant(allocation, slot)
        self._link.transmit(sent, slot._gain, true, state, index)
        self._buffers.serve(sent, index)
        record_slot.run(self._totals, self._logs.slots, sent, state, index, subband)
        heard = self._heard[subband] = sent.tobytes(), true
        self._advance()
        self._weights.observe(slot, heard)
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
        self._channel.advance(index, network.mean_gain)
        return self._weights.begin_slot(index, network.serving_cell)

    def _observe(self, subband: int) -> Slot:
        if self._user_state is None:
            self._user_state = self._begin_slot()
        index, network, known = self._index, self._network.state, self._channel.known[subband]
        state = self._buffers.show(self._user_state, index)
        state = self._link.exclude_unreachable(state, network, known, index)
        state.setflags(False)  # type: ignore[call-arg]  # `frozen`, without the call
        return self._weights.weigh(
            Slot(network, known, state, index, subband, self._heard[subband])
        )

    def _grant(self, allocation: Allocation, slot: Slot) -> None:
        """Check the allocation, and enter it in the transmissions."""
        serving_cell, max_power_w = slot._network.serving_cell, slot._network.max_power_w
        try:
            user, power_w = unpack(allocation, self._shape)
            fault = grant.run(user, power_w, serving_cell, max_power_w, slot._state, self._sent)
            if fault != FEASIBLE:
                raise explain_fault(fault, user, power_w, serving_cell, max_power_w)
        except InfeasibleError as error:
            raise error.at(slot.drop, slot.index, slot.subband, slot.subbands) from None
        if self._logs.problems_every:
            self._logs.add_problem(slot, user, power_w)

    def _advance(self) -> None:
        self._slot = None
        self._subband += 1
        if self._subband == self._subbands:
            self._index, self._subband, self._user_state = self._index + 1, 0, None
            if self._index >= self._clock.next_slot:
                self._clock.run(self._index, BETWEEN_SLOTS)

    def _closing_tables(self) -> dict[str, Columns]:
        """As if the drop ended here."""

        def figures(pool: Pool) -> Columns:
            queues = self._buffers.figures(pool, self._index)
            return queues | self._link.figures(pool) | self._network.figures(pool)

        begun = self._index + (self._subband > 0)
        activity = self._buffers.activity(begun, self._totals.users["last_slot"])
        slots = self._index + self._subband / self._subbands
        return closing_tables(
            self._drop, slots, self._network.state, self._totals, activity, figures
        )
