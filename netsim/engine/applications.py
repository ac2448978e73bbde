"""Packets that users' own processes send, and the events that tell them what became of each."""

import math
from collections import deque
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import simpy

from ..deployment.drop import Drop
from ..mac.buffers import PacketBuffers
from ..tools import limits
from ..tools.arrays import is_whole_number
from ..tools.errors import InputError
from ..tools.units import NS_PER_MS
from ..traffic.packet_log import new_packet_log, take_packets


class Delivery(NamedTuple):
    """What became of a packet of `Simulation.send`."""

    user: int
    size_bytes: int
    fate: str
    """As in the `packets` table: "delivered", "deadline", "harq", "buffer_full" or "left"."""
    delay_ms: float
    """It is NaN unless the packet was delivered."""


@dataclass
class _Packet:
    user: int
    size_bytes: int
    arrival_ns: float
    event: simpy.Event | None  # None once its fate has been announced

    def __reduce__(self) -> tuple[Any, ...]:
        """No one waits for the packet of a copy."""
        return _Packet, (self.user, self.size_bytes, self.arrival_ns, None)

    def announce(self, fate: str, delay_ms: float, wait_slots: float) -> None:
        event, self.event = self.event, None
        if event is None:
            return

        def succeed(_: simpy.Event) -> None:
            event.succeed(Delivery(self.user, self.size_bytes, fate, delay_ms))

        # Whole slots stay integers, so that `env.now` can serve as an index.
        event.env.timeout(wait_slots if wait_slots % 1 else int(wait_slots)).callbacks.append(
            succeed
        )


class FateLog:
    """It takes the place of the packet log, and keeps the fates until they are announced."""

    def __init__(self) -> None:
        self.packets = new_packet_log(256)
        self.fates: deque[tuple[int, str, float]] = deque()

    def spill_packets(self) -> None:
        if self.packets.used[0]:
            rows = take_packets(self.packets)
            self.fates += zip(
                *(rows[n].tolist() for n in ("user", "fate", "delay_ms")), strict=True
            )


class Applications:
    def __init__(self, drop: Drop, buffers: PacketBuffers, log: FateLog) -> None:
        self._drop, self._buffers, self._log = drop, buffers, log
        self._kinds = [drop.deployment.scenario.traffic[c].kind for c in drop.member_of]
        self._queued: dict[int, deque[_Packet]] = {}  # by user, in the order of its true queue

    def _check(self, user: Any, size_bytes: Any) -> None:
        if not is_whole_number(user) or not 0 <= user < len(self._kinds):
            raise InputError(
                f"send takes a user's index, from 0 to {len(self._kinds) - 1}, not {user!r}."
            )
        if self._kinds[user] != "application":
            raise InputError(
                f'user {user} has traffic.kind = "{self._kinds[user]}", and send needs '
                '"application". sim.users["traffic_class"] shows each user\'s class.'
            )
        is_whole = is_whole_number(size_bytes) or (
            isinstance(size_bytes, float | np.floating) and size_bytes.is_integer()
        )
        if not is_whole or not 1 <= size_bytes <= limits.PACKET_BITS // 8:
            raise InputError(
                f"size_bytes must be a whole number from 1 to {limits.PACKET_BITS // 8:,.0f}, not "
                f"{size_bytes!r}."
            )

    def send(self, env: simpy.Environment, user: int, size_bytes: int) -> simpy.Event:
        """Queue a packet now, and return the event of its fate."""
        self._check(user, size_bytes)
        event, queues = env.event(), self._buffers.user_queues
        packet = _Packet(int(user), int(size_bytes), env.now * self._buffers.slot_ns, event)
        # A refusal is told at the next slot, so that a process which tries again lets time pass.
        refusal_slots = math.floor(env.now) + 1 - env.now
        if not self._drop.deployment.is_present(int(env.now))[user]:
            packet.announce("left", math.nan, refusal_slots)
            return event
        earlier_packets = queues["packets"][user]
        listed = packet.user, packet.arrival_ns, 8 * packet.size_bytes
        self._buffers.admit_listed(*(np.array([value]) for value in listed))
        if queues["packets"][user] > earlier_packets:
            self._queued.setdefault(packet.user, deque()).append(packet)
        else:
            packet.announce("buffer_full", math.nan, refusal_slots)
        return event

    def announce_fates(self, index: int) -> None:
        """Tell of the packets that were decoded or dropped before this slot."""
        buffers, fates = self._buffers, self._log.fates
        processing_slots = buffers.processing_ns / buffers.slot_ns
        self._log.spill_packets()
        while fates:
            user, fate, delay_ms = fates.popleft()
            if fate != "buffer_full" and user in self._queued:
                wait_slots = processing_slots if fate == "delivered" else 0
                self._queued[user].popleft().announce(fate, delay_ms, wait_slots)
        # A packet does not wait for earlier ones, though it stays in the queue behind them.
        delivery_ns = index * buffers.slot_ns + buffers.processing_ns
        for user in buffers.store.users_with_decoded_blocks():
            queued = self._queued.get(user, ())
            for place in buffers.decoded_packets(user, (8 * p.size_bytes for p in queued)):
                delay_ms = (delivery_ns - queued[place].arrival_ns) / NS_PER_MS
                queued[place].announce("delivered", delay_ms, processing_slots)


class FateProcess:
    """Tells the applications of their packets in every slot."""

    def __init__(self, applications: Applications) -> None:
        self._applications, self.due = applications, 0

    def act(self) -> None:
        self._applications.announce_fates(self.due)
        self.due += 1
