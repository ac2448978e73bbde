"""What happens between slots: outages, movement and arrivals.

Each process keeps all its state in attributes, with `due` for the next slot before which it acts,
so that a SimPy process can be rebuilt around it after a checkpoint.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Protocol

import numpy as np

from ..arrays import Ints
from ..network.mobility import WALKS
from ..radio.shadowing import MovingSurroundings
from ..scenario.schema import Scenario
from ..units import NEVER, whole_slots
from .drop import Drop
from .logs import Logs

if TYPE_CHECKING:
    from .simulation import Simulation


class Process(Protocol):
    due: int

    def act(self, world: Simulation, logs: Logs) -> None:
        """Do what is due, and move `due` on."""


def active_slots(scenario: Scenario) -> tuple[Ints, Ints]:
    """For each traffic class, its first slot and the one after its last."""
    starts = [whole_slots(c.start_s * 1e3, scenario.slot_ms) for c in scenario.traffic]
    stops = [
        whole_slots(c.stop_s * 1e3, scenario.slot_ms) if c.stop_s else NEVER
        for c in scenario.traffic
    ]
    return np.array(starts), np.array(stops)


class Switchboard:
    """Switches cells, and classes with full buffers, off and on."""

    def __init__(self, scenario: Scenario) -> None:
        ordered = sorted(scenario.events, key=lambda event: event.time_s)
        self._events = [(whole_slots(e.time_s * 1e3, scenario.slot_ms), e) for e in ordered]
        self._start, self._stop = active_slots(scenario)
        # A finite queue needs no switch: it drains after its arrivals stop.
        self._queued = np.array([traffic.kind != "full_buffer" for traffic in scenario.traffic])
        self._priority = np.array([traffic.priority for traffic in scenario.traffic])
        self.due = 0

    def act(self, world: Simulation, logs: Logs) -> None:
        slot, attachment = self.due, world.attachment
        active = self._queued | ((self._start <= slot) & (slot < self._stop))
        world.weigher.priority[:] = (self._priority * active)[world.member_of]
        if attachment:
            while self._events and self._events[0][0] == slot:
                event = self._events.pop(0)[1]
                attachment.switch(slot, event.cell, event.action == "on", world.channel.mean_gain)
            world.weigher.priority[~attachment.on[attachment.serving_cell]] = 0
            world.update_scene()
        times = [
            *self._start.tolist(),
            *self._stop.tolist(),
            *(time for time, _ in self._events[:1]),
        ]
        self.due = min((time for time in times if time > slot), default=NEVER)


class Movement:
    """Moves the users, updates their gains, and then looks for handovers."""

    def __init__(self, drop: Drop) -> None:
        scenario, propagation = drop.setting.scenario, drop.setting.propagation
        assert propagation
        assert drop.xy is not None
        assert drop.surroundings
        config = scenario.mobility
        self.walk = WALKS[config.kind](
            config, propagation.geometry, drop.xy, drop.streams.generator("mobility")
        )
        self._propagation = propagation
        self._surroundings = MovingSurroundings(propagation, drop.surroundings, drop.streams)
        self._period_slots = max(round(config.update_ms / scenario.slot_ms), 1)
        self._period_s = self._period_slots * scenario.slot_ms / 1e3
        self.due = self._period_slots

    def act(self, world: Simulation, logs: Logs) -> None:
        assert world.attachment
        moved_m, xy = self.walk.move(self._period_s), self.walk.xy
        world.channel.move(self._propagation.mean_gain(xy, self._surroundings.move(xy, moved_m)))
        world.attachment.hand_over(self.due, world.channel.mean_gain)
        world.attachment.reselect(self.due, world.channel.mean_gain)
        world.update_scene()
        self.due += self._period_slots


class Source:
    """The arrivals of one traffic class. It sleeps through slots without any."""

    def __init__(self, members: Ints) -> None:
        self._members = members
        self.due = 0

    def act(self, world: Simulation, logs: Logs) -> None:
        assert world.buffers
        self.due = world.buffers.admit(self._members, self.due, logs)
