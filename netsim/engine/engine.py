"""The stepped engine. Campaigns, users' loops and learning environments all drive it alike.

    truth --report--> Slot --decide--> Allocation --grant--> transmissions --receive--> SINR
      ^                                                                                   |
      +------------------------------------ feed back ------------------------------------+

The engine holds the truth: the network, the channel and the time. Its `Mac` reports, grants and
feeds back. The driver decides.
"""

import copy
from collections import deque
from collections.abc import Sequence
from typing import Any, Self

from ..compiled import Kernel
from ..contract.allocation import Allocation
from ..contract.band import within_budget
from ..contract.outcome import Outcome, outcome_of
from ..contract.slot import Slot
from ..contract.transmissions import Grants
from ..deployment.drop import Drop
from ..errors import RunError
from ..mac.grants import enter_grants
from ..mac.mac import InstantMac, Step
from ..mac.timed.mac import TimedMac
from ..metrics import Columns, Pool
from ..radio.receiver import make_receiver, receive_on_one_antenna
from ..scenario.schema import Scenario
from ..tdd import is_uplink
from .channel import make_channel
from .clock import END_OF_SLOT, START_OF_SLOT, Clock
from .closing import closing_tables
from .logs import Logs
from .network import ChangingNetwork, FixedNetwork
from .processes import make_processes
from .recorder import Recorder, record_step


class Engine:
    """One drop. All state is in attributes, so it can be copied or pickled between steps.

    Attributes:
        index: the slot that the next step belongs to; likewise `subband`.
        horizon: the number of slots to step. See `extend`.
    """

    def __init__(
        self, drop: Drop, logs: Logs, keeps_feedback: bool = False, central: bool = True
    ) -> None:
        """
        Args:
            keeps_feedback: whether the driver will call `take_feedback`.
            central: whether its decisions wait for the backhaul's round trip.
        """
        scenario = drop.deployment.scenario
        self.drop, self.index, self.subband, self.horizon = drop, 0, 0, scenario.slots
        self._subbands = scenario.radio.subbands
        self._network = (ChangingNetwork if scenario.has_events else FixedNetwork)(
            drop, logs, central
        )
        self._channel = make_channel(drop)
        self._receiver = make_receiver(self._network.state, scenario.has_antennas)
        self._age_slots = self._network.state.age_slots
        is_timed = scenario.has_timing or self._age_slots > 0
        self._mac = (TimedMac if is_timed else InstantMac)(drop, self._network.state, logs)
        self._recorder = Recorder(drop, logs)
        self._clock = Clock(make_processes(drop, self._network, self._mac, self._recorder))
        # A slot begins only when it is first looked at, so that nothing happens after the last.
        self._has_begun = False
        self._slot: Slot | None = None
        self._band: list[Slot] | None = None
        self._tdd_pattern, self._uplink_index = scenario.mac.tdd_pattern, 0
        self._skips_slots = set(self._tdd_pattern) != {"U"}
        self._backhaul = self._network.backhaul
        self._steps_on_their_way = (self._age_slots + 1) * self._subbands
        self.decoded: deque[Step] = deque(maxlen=self._steps_on_their_way * keeps_feedback)
        """The latest steps, until they are taken as feedback."""

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """The copy shares what never changes."""
        memo |= {id(constant): constant for constant in self.drop.constants}
        twin = memo[id(self)] = copy.copy(self)
        vars(twin).update(copy.deepcopy(vars(self), memo))
        return twin

    @property
    def slot(self) -> Slot:
        """The problem that the next `step` answers. With subbands it walks through them."""
        if self._slot is None:
            if not self._has_begun:
                self._begin_slot()
            self._slot = self._mac.report(self._network.state, self.index, self.subband)
        return self._slot

    def step(self, allocation: Allocation) -> Grants:
        """Answer `slot`, and move on. A refused allocation raises, and changes nothing.

        It returns what came of the grants, of which `outcome_of` makes a plugin's `Outcome`.
        """
        # If the driver has not looked at the slot, `self.slot` begins it and reports it now.
        slot = self._slot or self.slot
        index, subband = self.index, self.subband
        channel = self._channel.by_subband[subband]
        grants = self._mac.grant(slot, allocation, channel, index, subband)
        self._receiver.receive(grants, channel)
        for step in self._mac.deliver(slot, grants, index, subband):
            self._recorder.record(step, index, self._uplink_index)
            self.decoded.append(step)
            if self._backhaul.cells_decide:
                self._backhaul.keep(index, step[0].subband, step[1], self._steps_on_their_way)
        self._advance()
        return grants

    @property
    def band(self) -> list[Slot]:
        """What the next `step_band` answers: a problem for each subband, with one backlog."""
        if self.subband:
            raise RunError(f"Slot {self.index} is under way. Finish its subbands with step().")
        if self._band is None:
            if not self._has_begun:
                self._begin_slot()
            network = self._network.band_state  # `state`, but with users' whole power budgets
            self._band = [self._mac.report(network, self.index, s) for s in range(self._subbands)]
        return list(self._band)

    def step_band(self, allocations: Sequence[Allocation]) -> list[Outcome]:
        """Answer `band`, and move on. If any allocation is refused, nothing changes."""
        band, outcomes = self.band, []
        for slot, allocation in zip(band, within_budget(band, allocations), strict=True):
            self._slot = slot  # This is what was answered, and not a report of the present.
            outcomes.append(outcome_of(slot, self.step(allocation)))
        return outcomes

    def take_feedback(self) -> list[Outcome]:
        """The outcomes that have become known since the last call, the oldest first."""
        known, age_slots = [], self._age_slots
        while self.decoded and (not age_slots or self.decoded[0][0].index < self.index - age_slots):
            known.append(outcome_of(*self.decoded.popleft()))
        return known

    def extend(self, horizon: int) -> None:
        """Raise the horizon, which may lead on to another uplink slot."""
        self.horizon = horizon
        self._skip_to_uplink()

    def _skip_to_uplink(self) -> None:
        """Time passes in the slots without uplink data, and the cells may measure in them."""
        while self.index < self.horizon and not is_uplink(self._tdd_pattern, self.index):
            if self.index >= self._clock.next_due_slot:
                self._clock.run_until(self.index, START_OF_SLOT)
            if self._mac.needs_channel(self.index):
                self._channel.advance(self.index, self._network)
            else:
                self._channel.skip(self.index, self._network)
            self._mac.measure(self.index, self._network.state, self._channel.by_subband)
            self.index += 1
            if self.index >= self._clock.next_due_slot:
                self._clock.run_until(self.index, END_OF_SLOT)

    def _begin_slot(self) -> None:
        """Let deadlines, outages and movement act, and find the slot's channel."""
        if self._skips_slots:
            self._skip_to_uplink()  # A drop may start with other slots.
        if self.index >= self.horizon:
            raise RunError(
                f"All {self.horizon:,} slots have been stepped. Check `done`, or raise slots."
            )
        if self.index >= self._clock.next_due_slot:
            self._clock.run_until(self.index, START_OF_SLOT)
        self._channel.advance(self.index, self._network)
        self._mac.measure(self.index, self._network.state, self._channel.by_subband)
        self._has_begun = True

    def _advance(self) -> None:
        """Go to the next subband. After the last, the packets of the past slot arrive."""
        self._slot = self._band = None
        self.subband += 1
        if self.subband == self._subbands:
            self.index, self.subband, self._has_begun = self.index + 1, 0, False
            self._uplink_index += 1
            if self.index >= self._clock.next_due_slot:
                self._clock.run_until(self.index, END_OF_SLOT)
            if self._skips_slots:
                self._skip_to_uplink()

    def closing_tables(self) -> dict[str, Columns]:
        """The drop's rows of `users`, `cells`, `summary` and the like, as if it ended here."""
        buffers, totals, network = self._mac.buffers, self._recorder.totals, self._network.state
        warmup_slots = self.drop.deployment.scenario.warmup_slots
        first = warmup_slots if self.index >= warmup_slots else 0

        def figures(pool: Pool) -> Columns:
            return self._mac.figures(pool, range(first, self.index)) | self._network.figures(pool)

        begun = range(first, self.index + (self.subband > 0))
        activity = buffers.activity(begun, totals.users["last_slot"])
        slots = self.index - first + self.subband / self._subbands
        tables = closing_tables(self.drop, first, slots, network, totals, activity, figures)
        tables["users"] |= self._channel.user_columns()
        return tables | buffers.tables(network.traffic_class)


def step_kernels(scenario: Scenario) -> list[Kernel[..., Any]]:
    """The larger kernels of a step, which a run first needs when its scheduler has answered."""
    kernels: list[Kernel[..., Any]] = [enter_grants, record_step]
    return kernels if scenario.has_antennas else [*kernels, receive_on_one_antenna]
