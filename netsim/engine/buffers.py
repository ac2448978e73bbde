"""A drop's queues, with the calls that the slot clock and the traffic processes make."""

import math

import numpy as np

from ..arrays import Floats2, Ints
from ..radio.air import Air
from ..traffic import queues
from ..traffic.arrivals import new_arrivals
from ..traffic.delays import new_delays, with_room_for
from ..units import NEVER
from .drop import Drop
from .logs import Logs


class Buffers:
    def __init__(self, drop: Drop, member_of: Ints) -> None:
        setting, scenario = drop.setting, drop.setting.scenario
        self.arrivals = new_arrivals(scenario.traffic, setting.traces, member_of, drop.streams)
        self.queues = queues.new_queues(
            scenario.traffic, setting.traces, self.arrivals, scenario.slot_ms
        )
        self.delays = new_delays(setting.users)
        self.has_deadlines = bool(np.isfinite(self.queues.deadline_ns).any())
        self._by_backlog = scenario.weights.kind == "max_weight"
        self._unsent = np.zeros(setting.cells)
        self._drop = drop.streams.drop

    def prepare(self, slots: int) -> None:
        """Get ready to run up to this many slots."""
        self.delays = with_room_for(self.delays, slots)

    def admit(self, members: Ints, slot: int, logs: Logs) -> int:
        """Queue what has arrived by the start of `slot`; return the next slot with arrivals."""
        slot_ns = self.queues.slot_ns
        while (
            next_ns := queues.admit.run(
                self.queues, self.arrivals, logs.packets, members, slot * slot_ns
            )
        ) < 0:
            logs.spill_packets(self._drop)
        due = next_ns / slot_ns
        # Waking early is harmless, so rounding errs that way.
        return max(math.ceil(due * (1 - 1e-14)), slot + 1) if due < NEVER else NEVER

    def expire(self, slot: int, logs: Logs) -> None:
        self.queues.expired_bits.fill(0)
        while not queues.expire.run(self.queues, self.arrivals, logs.packets, slot):
            logs.spill_packets(self._drop)

    def show(self, slot: int, state: Floats2) -> None:
        queues.show.run(self.queues, self.arrivals, slot, self._by_backlog, state)

    def serve(self, air: Air, state: Floats2, slot: int, logs: Logs) -> None:
        queues.grant.run(state, air.user, air.bits, self._unsent)
        while not queues.serve.run(
            self.queues,
            self.arrivals,
            self.delays,
            logs.packets,
            slot,
            air.user,
            self._unsent,
            air.lost_bits,
        ):
            logs.spill_packets(self._drop)
