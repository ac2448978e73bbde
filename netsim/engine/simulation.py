"""One scheduler on one drop, driven by SimPy."""

from collections.abc import Generator
from dataclasses import replace
from functools import partial

import numpy as np
import simpy

from ..arrays import Floats2, frozen
from ..contract.allocation import FEASIBLE, InfeasibleError, explain_fault, unpack
from ..contract.blame import own_traceback
from ..contract.scheduler import Outcome, Scheduler
from ..contract.slot import Desk, Scene, Slot
from ..network.attachment import Attachment, Happening
from ..radio import link as mcs
from ..radio.air import new_air, transmit
from ..traffic.arrivals import assign_classes
from ..units import NEVER
from .accounts import book, book_link, new_accounts
from .buffers import Buffers
from .channel import Channel
from .drop import Drop
from .logs import Logs
from .processes import Movement, Process, Source, Switchboard
from .weights import new_weigher, weigh

# A slot is this many ticks. Each process has a tick of its own between two slots, so their order
# does not depend on when the environment was built. Arrivals come first, at the end of the slot
# in which they happen; a run stops after them and before the tick `_PAUSE`.
SLOT_TICKS = 256
_PAUSE = 128
Steps = Generator[simpy.Event, None, None]


class SlotFailure(Exception):
    """The scheduler failed. The arguments are a message that says how, and the slot."""


class Simulation:
    """All state is in attributes, so the object can be pickled between calls of `advance`."""

    def __init__(self, drop: Drop, scheduler: Scheduler) -> None:
        setting, scenario, streams = drop.setting, drop.setting.scenario, drop.streams
        cells, users, subbands = setting.cells, setting.users, scenario.radio.subbands
        self.drop, self.scheduler, self.index = drop, scheduler, 0
        self.channel = Channel(drop)
        self.scene = Scene(
            drop.mean_gain,
            drop.serving_cell,
            np.full(users, setting.max_power_w),
            setting.noise_w,
            scenario.radio.bandwidth_mhz / subbands,
            scenario.slot_ms,
            subbands,
            setting.network.graph,
            Desk(partial(streams.generator, "scheduler"), []),
        )
        self.air = new_air(
            cells,
            self.scene.max_power_w,
            setting.noise_w,
            self.scene.bandwidth_mhz,
            scenario.slot_ms,
        )
        self.weigher = new_weigher(scenario.weights, cells, users, streams)
        self.accounts = new_accounts(
            streams.drop, scenario.log.every_slots * scenario.log.slots, cells, users
        )
        self.member_of = assign_classes(scenario.traffic, users, streams)
        self.buffers = Buffers(drop, self.member_of) if scenario.has_queues else None
        self.link = self.attachment = self.movement = None
        if scenario.radio.link == "mcs":
            self.link = mcs.new_link(
                scenario.mcs, cells, subbands, streams.keys("block errors", users)
            )
        if scenario.has_events:
            self.attachment = Attachment(
                drop.serving_cell, self.scene.graph, scenario.handover, scenario.slot_ms
            )
        self._processes: dict[int, Process] = {
            tick: Source(np.flatnonzero(self.member_of == tick))
            for tick, traffic in enumerate(scenario.traffic)
            if traffic.kind != "full_buffer"
        }
        if scenario.events or any(
            t.start_s or t.stop_s or t.priority != 1 for t in scenario.traffic
        ):
            self._processes[_PAUSE + 1] = Switchboard(scenario)
        if scenario.mobility.kind != "none":
            self._processes[_PAUSE + 2] = self.movement = Movement(drop)

    def update_scene(self) -> None:
        assert self.attachment
        self.scene = replace(
            self.scene, mean_gain=self.channel.mean_gain, serving_cell=self.attachment.serving_cell
        )

    def advance(self, stop: int, logs: Logs) -> None:
        """Run the slots before `stop`, for which `logs` must have room."""
        if self.buffers:
            self.buffers.prepare(stop)
        env = simpy.Environment(self.index * SLOT_TICKS)
        loops = [
            self._repeat(env, process, tick, logs) for tick, process in self._processes.items()
        ]
        for steps in *loops, self._slot_clock(env, stop, logs):
            env.process(steps)
        env.run(stop * SLOT_TICKS + _PAUSE)
        for steps in loops:
            steps.close()  # Left waiting, it would keep `logs` until a garbage collection.
        self._hand_in(logs)

    def _hand_in(self, logs: Logs) -> None:
        drop, every, values = self.accounts.drop, self.accounts.log_every, self.scene.desk.values
        logs.spill_packets(drop)
        if every != 1:
            values[:] = [row for row in values if every and row[0] % every == 0]
        logs.add_rows("values", drop, ("slot", "subband", "name", "value"), values)
        if self.attachment:
            logs.add_rows("events", drop, Happening._fields, self.attachment.happenings)

    def _repeat(self, env: simpy.Environment, process: Process, tick: int, logs: Logs) -> Steps:
        while process.due < NEVER:
            yield env.timeout(process.due * SLOT_TICKS + tick - env.now)
            process.act(self, logs)

    def _slot_clock(self, env: simpy.Environment, stop: int, logs: Logs) -> Steps:
        channel, weigher, shape = self.channel, self.weigher, (4, len(self.member_of))
        subbands = range(self.scene.subbands)
        observed = type(self.scheduler).observe is not Scheduler.observe
        while self.index < stop:
            yield env.timeout((self.index + 1) * SLOT_TICKS - 1 - env.now)
            # No other process wakes before `peek`, so the slots until then need no event each.
            for index in range(self.index, min(int(env.peek()) // SLOT_TICKS, stop)):
                if channel.varies:
                    channel.advance(index)
                state = np.empty(shape)
                weigh.run(weigher, index, self.scene.serving_cell, state)
                if self.buffers and self.buffers.has_deadlines:
                    self.buffers.expire(index, logs)
                    if self.link:
                        mcs.forget_expired.run(self.link, self.buffers.queues.expired_bits)
                for subband in subbands:
                    self._use_subband(index, subband, state, logs, observed)
                self.index = index + 1

    def _use_subband(
        self, index: int, subband: int, state: Floats2, logs: Logs, observed: bool
    ) -> None:
        scene, air, link, buffers = self.scene, self.air, self.link, self.buffers
        serving_cell, known = scene.serving_cell, self.channel.known[subband]
        if buffers or link:
            state = state.copy()
            if buffers:
                buffers.show(index, state)
            if link:
                mcs.bar.run(link, air, known, serving_cell, index, state)
        state.setflags(False)  # type: ignore[call-arg]  # `frozen`, without the call
        slot = Slot(scene, known, state, index, subband)
        try:
            if index == 0 == subband:
                self.scheduler.start_drop(slot)
            allocation = self.scheduler.schedule(slot)
        except (Exception, SystemExit) as error:
            raise _raised(error, slot) from None
        true = self.channel.true[subband]
        try:
            user, power_w = unpack(allocation, air.user.shape)
            fault = transmit.run(air, known if link else true, serving_cell, state, user, power_w)
            if fault != FEASIBLE:
                raise explain_fault(fault, user, power_w, serving_cell, scene.max_power_w)
        except InfeasibleError as error:
            raise SlotFailure(str(error), slot) from None
        if link:
            mcs.plan.run(link, air)
            transmit.run(air, true, serving_cell, state, air.user, air.power_w)
            mcs.decode.run(link, air, index, state)
            first_row = logs.slots.used[0]
        if buffers:
            buffers.serve(air, state, index, logs)
        book.run(self.accounts, air, logs.slots, self.weigher.served_mbps, state, index, subband)
        if link:
            book_link.run(link, air.user, logs.slots, first_row)
        if observed:
            self._report(slot)

    def _report(self, slot: Slot) -> None:
        air = self.air
        arrays = air.power_w, air.sinr, air.rate_mbps, air.bits
        outcome = Outcome(
            slot, frozen(air.user.copy()), *(frozen(array.copy()) for array in arrays)
        )
        try:
            self.scheduler.observe(outcome)
        except (Exception, SystemExit) as error:
            raise _raised(error, slot) from None


def _raised(error: BaseException, slot: Slot) -> SlotFailure:
    return SlotFailure(f"it raised {type(error).__name__}.\n{own_traceback(error)}", slot)
