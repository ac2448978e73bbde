"""What users have to send: always enough, or the packets in their queues."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from ..arrays import Array, Bools, Floats, Ints
from ..contract.reports import QueueReport, full_buffers
from ..contract.transmissions import Transmissions
from ..deployment.drop import Drop
from ..metrics import Columns, Pool, ratio
from ..scenario.schema import Scenario
from ..traffic import expiry, queues, tally
from ..traffic.arrivals import new_arrivals
from ..traffic.own import Packets
from ..traffic.packet_log import PacketLog
from ..units import NEVER, NS_PER_MS, whole_slots


def active_slots(scenario: Scenario) -> Ints:
    """`[2, class]`: each traffic class's first slot, and the one after its last."""
    spans = [(c.start_s, c.stop_s or math.inf) for c in scenario.traffic]
    return np.array(
        [
            [whole_slots(s * 1e3, scenario.slot_ms) if s < math.inf else NEVER for s in span]
            for span in spans
        ]
    ).T


def is_queued(scenario: Scenario) -> Bools:
    """`[class]`: whether its users have queues, and not full buffers."""
    return np.array([traffic.kind != "full_buffer" for traffic in scenario.traffic])


class PacketSink(Protocol):
    """Where the fates of packets are logged."""

    packets: PacketLog

    def spill_packets(self) -> None:
        """Make room in `packets`."""


class Activity(NamedTuple):
    """When each user had something to send, `[user]`."""

    first_backlog_slot: Ints
    """-1 if it never had; likewise `last_backlog_slot`."""
    last_backlog_slot: Ints
    active_slots: Ints


class FullBuffers:
    """Every user always has more to send.

    It also shows what all buffers do. The methods that are empty here have work in `Queues`.
    """

    def __init__(self, drop: Drop) -> None:
        self._drop, self._report = drop, full_buffers(drop.deployment.users)
        self.backlog_bits = self._report.backlog_bits
        """`[user]`: what it truly has to send, at this moment."""

    def report(self, weight: Floats, index: int) -> QueueReport:
        """What the cells know of the queues. It sets `weight` to 0 where the queue is empty."""
        return self._report

    def serve(self, sent: Transmissions, index: int) -> None:
        """Take what was carried off the queues, and cut `served_bits` to that."""

    def end_warm_up(self) -> None:
        """Count only the packets that arrive from now on."""

    def _active_slots(self, span: range) -> Ints:
        """`[2, user]`: its first active slot within the span, and the one after its last."""
        deployment = self._drop.deployment
        of_its_class = active_slots(deployment.scenario)[:, self._drop.member_of]
        return np.clip(np.clip(of_its_class, *deployment.presence_slots), span.start, span.stop)

    def activity(self, span: range, last_sent: Ints) -> Activity:
        """Of the slots that the figures cover. `last_sent` is each user's last transmission."""
        first, stop = self._active_slots(range(span.stop))
        had_data = first < stop
        start, stop_in_span = self._active_slots(span)
        return Activity(
            np.where(had_data, first, -1), np.where(had_data, stop - 1, -1), stop_in_span - start
        )

    def figures(self, pool: Pool, span: range) -> Columns:
        return {}

    def tables(self, traffic_class: Array) -> dict[str, Columns]:
        """The closing tables that only queues have."""
        return {}


class Queues(FullBuffers):
    """Packets arrive, wait and leave. Some users may still have full buffers."""

    def __init__(self, drop: Drop, logs: PacketSink) -> None:
        super().__init__(drop)
        deployment, scenario = drop.deployment, drop.deployment.scenario
        traces = deployment.traces
        slots = deployment.presence_slots
        present_ns = np.where(slots < NEVER, slots * (scenario.slot_ms * NS_PER_MS), np.inf)
        self._arrivals = new_arrivals(
            scenario.traffic, traces, drop.member_of, drop.streams, present_ns
        )
        self._queues = queues.new_queues(scenario, traces, self._arrivals, present_ns[1])
        self._tally, self._tally_room_slots = tally.new_tally(deployment.users), 1
        self._room_bits = np.full(deployment.cells * scenario.layout.antennas, -1.0)
        self._logs, self.backlog_bits = logs, self._queues.backlog_bits
        self.slot_ns = self._queues.slot_ns
        self.sends_files = np.array([t.kind == "ftp" for t in scenario.traffic])[drop.member_of]

    def admit(self, members: Ints, index: int) -> int:
        """Queue what the built-in models have sent before the slot, and return when to go on."""
        while True:
            due = queues.admit.run(
                self._queues, self._arrivals, self._tally, self._logs.packets, members, index
            )
            if due >= 0:
                return due
            self._logs.spill_packets()

    def admit_listed(self, packets: Packets) -> None:
        """Queue those of a user's model, but for the packets of users who are absent."""
        user, time_ns, bits = packets
        start_ns, stop_ns = self._arrivals.start_ns[user], self._arrivals.stop_ns[user]
        counts = (start_ns <= time_ns) & (time_ns < stop_ns)
        user, time_ns, bits = user[counts], time_ns[counts], bits[counts]
        self._queues = queues.with_room_for(
            self._queues, np.bincount(user, minlength=len(self.sends_files))
        )
        while True:
            taken = queues.admit_listed.run(
                self._queues, self._tally, self._logs.packets, user, time_ns, bits
            )
            if taken == len(user):
                return
            self._logs.spill_packets()
            user, time_ns, bits = user[taken:], time_ns[taken:], bits[taken:]

    def expire(self, index: int) -> tuple[Floats, float]:
        """Drop what is too late. Return each user's bits among it, and the next deadline."""
        self._queues.expired_bits.fill(0)
        while True:
            due_ns = expiry.expire.run(
                self._queues, self._arrivals, self._tally, self._logs.packets, index
            )
            if due_ns >= 0:
                return self._queues.expired_bits, due_ns
            self._logs.spill_packets()

    def report(self, weight: Floats, index: int) -> QueueReport:
        backlog_bits, head_delay_ms = np.empty(len(weight)), np.empty(len(weight))
        queues.report.run(self._queues, index, weight, backlog_bits, head_delay_ms)
        return QueueReport(backlog_bits, head_delay_ms)

    def _make_room_for_delays(self, longest_slots: int) -> None:
        self._tally_room_slots = 2 * (longest_slots + 1)
        self._tally = tally.with_room_for(self._tally, self._tally_room_slots)

    def serve(self, sent: Transmissions, index: int) -> None:
        if index >= self._tally_room_slots:
            self._make_room_for_delays(index)
        logs = self._logs
        # The kernel stops when the packet log is full, and goes on when it is called again.
        while not queues.serve.run(
            self._queues, self._arrivals, self._tally, logs.packets, index, sent, self._room_bits
        ):
            logs.spill_packets()

    def end_warm_up(self) -> None:
        users = self._queues.users
        users["warm_up_packets"], users["warm_up_bits"] = users["packets"], users["bits"]
        self._tally = tally.new_tally(len(users), self._tally_room_slots)

    def activity(self, span: range, last_sent: Ints) -> Activity:
        users, by_class = self._queues.users, super().activity(span, last_sent)
        first, last = (
            np.where(users["always_full"], getattr(by_class, name), users[name])
            for name in ("first_backlog_slot", "last_backlog_slot")
        )
        start, stop = self._active_slots(span)
        # Bits served after the arrivals have stopped need their time too.
        stop = np.where(users["bits"] > 0, span.stop, np.maximum(stop, last_sent + 1))
        return Activity(first, last, stop - start)

    def _file_mbps(self, pool: Pool, age_ms: Array, slot_ms: float) -> Array:
        """As in TR 36.889, an unfinished file counts with what was sent of it since it arrived.

        Those behind it, and dropped ones, count as 0.
        """
        users, counts = self._queues.users, self._tally.users
        has_head = (users["packets"] > 0) & (users["warm_up_packets"] == 0)
        sent_bits = (users["head_bits"] - users["head_unsent_bits"]) * has_head
        unfinished = np.nan_to_num(ratio(sent_bits, age_ms))
        total_mbps = (counts["total_bits_per_slot"] / slot_ms + unfinished) / 1e3
        files = counts["arrived_packets"] * self.sends_files
        return ratio(pool(np.add, total_mbps * self.sends_files), pool(np.add, files))

    def figures(self, pool: Pool, span: range) -> Columns:
        users, slot_ms = self._queues.users, self._drop.deployment.scenario.slot_ms
        queued_packets = users["packets"] - users["warm_up_packets"]
        columns = tally.packet_figures(self._tally, queued_packets, pool, len(span), slot_ms)
        for name in "arrived_bits", "served_bits", "dropped_bits":
            columns[name] = pool(np.add, self._tally.users[name])
        columns["queued_bits"] = pool(np.add, users["bits"] - users["warm_up_bits"])
        age_ms = np.maximum(span.stop * self.slot_ns - users["head_ns"], 0) / NS_PER_MS
        age_ms = np.where(users["packets"] > 0, age_ms, 0.0)
        columns["oldest_queued_ms"] = pool(np.maximum, age_ms)
        return columns | {"file_throughput_mbps": self._file_mbps(pool, age_ms, slot_ms)}

    def tables(self, traffic_class: Array) -> dict[str, Columns]:
        slot_ms = self._drop.deployment.scenario.slot_ms
        return {"delays": tally.delay_rows(self._tally, traffic_class, slot_ms)}
