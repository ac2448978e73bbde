"""What users have to send: always enough, or the packets in their queues."""

import math

import numpy as np

from ..arrays import Array, Bools, Floats, Floats2, Ints
from ..contract.transmissions import Transmissions
from ..metrics import Columns, Pool, ratio
from ..scenario.schema import Scenario
from ..traffic import delays, queues
from ..traffic.arrivals import new_arrivals
from ..traffic.own import Packets
from ..units import NEVER, NS_PER_MS, whole_slots
from .drop import Drop
from .logs import Logs

_COUNTS = {
    "arrived_bits": queues.ARRIVED_BITS,
    "served_bits": queues.SERVED_BITS,
    "dropped_bits": queues.DROPPED_BITS,
    "queued_bits": queues.QUEUED_BITS,
    "arrived_packets": queues.ARRIVED_PACKETS,
    "dropped_packets": queues.DROPPED_PACKETS,
    "queued_packets": queues.QUEUED_PACKETS,
}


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
    """`[class]`."""
    return np.array([traffic.kind != "full_buffer" for traffic in scenario.traffic])


class FullBuffers:
    def __init__(self, drop: Drop) -> None:
        self._drop = drop

    def show(self, state: Floats2, slot: int) -> None:
        """Enter the backlogs in the users' state. An empty queue has no weight."""

    def serve(self, sent: Transmissions, slot: int) -> None:
        """Take what was carried off the queues, and cut `served_bits` to that."""

    def activity(self, slots: int, last_sent: Ints) -> tuple[Ints, Ints]:
        """The first and last slot with a backlog or -1, `[2, user]`; and the active slots."""
        spans = np.minimum(active_slots(self._drop.deployment.scenario), slots)
        start, stop = spans[:, self._drop.member_of]
        return np.where(start < stop, [start, stop - 1], -1), stop - start

    def figures(self, pool: Pool, slots: int) -> Columns:
        return {}


class Queues(FullBuffers):
    def __init__(self, drop: Drop, logs: Logs) -> None:
        super().__init__(drop)
        deployment, scenario = drop.deployment, drop.deployment.scenario
        classes = scenario.traffic, deployment.traces
        self._arrivals = new_arrivals(*classes, drop.member_of, drop.streams)
        self._queues = queues.new_queues(*classes, self._arrivals, scenario.slot_ms)
        self._delays = delays.with_room_for(delays.new_delays(deployment.users), 1)
        self._delay_room_slots = 1
        self._unsent = np.full(deployment.cells * scenario.layout.antennas, -1.0)
        self._logs = logs
        self.slot_ns = self._queues.slot_ns
        self.sends_files = np.array([t.kind == "ftp" for t in scenario.traffic])[drop.member_of]

    def admit(self, members: Ints, slot: int) -> int:
        """Queue what the built-in models have sent before the slot, and return when to go on."""
        logs = self._logs
        while (
            due := queues.admit.run(self._queues, self._arrivals, logs.packets, members, slot)
        ) < 0:
            logs.spill_packets()
        return due

    def admit_listed(self, packets: Packets) -> None:
        user, time_ns, bits = packets
        self._queues = queues.with_room_for(
            self._queues, np.bincount(user, minlength=len(self.sends_files))
        )
        while (
            taken := queues.admit_listed.run(self._queues, self._logs.packets, user, time_ns, bits)
        ) < len(user):
            self._logs.spill_packets()
            user, time_ns, bits = user[taken:], time_ns[taken:], bits[taken:]

    def expire(self, slot: int) -> tuple[Floats, float]:
        """Drop what is too late. Return each user's bits among it, and the next deadline."""
        self._queues.expired_bits.fill(0)
        while (
            due_ns := queues.expire.run(self._queues, self._arrivals, self._logs.packets, slot)
        ) < 0:
            self._logs.spill_packets()
        return self._queues.expired_bits, due_ns

    def show(self, state: Floats2, slot: int) -> None:
        queues.show.run(self._queues, self._arrivals, slot, state)

    def serve(self, sent: Transmissions, slot: int) -> None:
        if slot >= self._delay_room_slots:
            self._delay_room_slots = 2 * (slot + 1)
            self._delays = delays.with_room_for(self._delays, self._delay_room_slots)
        logs = self._logs
        while not queues.serve.run(
            self._queues, self._arrivals, self._delays, logs.packets, slot, sent, self._unsent
        ):
            logs.spill_packets()

    def activity(self, slots: int, last_sent: Ints) -> tuple[Ints, Ints]:
        scenario, member_of, counts = (
            self._drop.deployment.scenario,
            self._drop.member_of,
            self._queues.counts,
        )
        marks = counts[:, [queues.FIRST_BACKLOG_SLOT, queues.LAST_BACKLOG_SLOT]].T
        backlog = np.where(
            is_queued(scenario)[member_of], marks, super().activity(slots, last_sent)[0]
        )
        start, stop = np.minimum(active_slots(scenario), slots)[:, member_of]
        # Bits served after the arrivals have stopped need their time too.
        stop = np.where(counts[:, queues.QUEUED_BITS] > 0, slots, np.maximum(stop, last_sent + 1))
        return backlog, stop - start

    def _file_mbps(self, pool: Pool, age_ms: Array, slot_ms: float) -> Array:
        """As in TR 36.889, an unfinished file counts with what was sent of it since it arrived.

        Those behind it, and dropped ones, count as 0.
        """
        unfinished = np.nan_to_num(ratio(queues.head_served_bits(self._queues), age_ms))
        total_mbps = (self._delays.total_bits_per_slot / slot_ms + unfinished) / 1e3
        files = self._queues.counts[:, queues.ARRIVED_PACKETS]
        return ratio(
            pool(np.add, total_mbps * self.sends_files), pool(np.add, files * self.sends_files)
        )

    def figures(self, pool: Pool, slots: int) -> Columns:
        q, d, slot_ms = self._queues, self._delays, self._drop.deployment.scenario.slot_ms
        columns = {name: pool(np.add, q.counts[:, column]) for name, column in _COUNTS.items()}
        columns["delivered_packets"] = pool(np.add, d.packets)
        columns["mean_delay_ms"] = ratio(pool(np.add, d.total), pool(np.add, d.packets)) * slot_ms
        pooled = (
            pool(np.add, d.histogram),
            pool(np.minimum, d.shortest),
            pool(np.maximum, d.longest),
        )
        for percent in 50, 95, 99:
            columns[f"p{percent}_delay_ms"] = delays.percentile(*pooled, percent) * slot_ms
        age_ms = np.maximum(slots * q.slot_ns - q.head_ns, 0) / NS_PER_MS
        age_ms = np.where(q.counts[:, queues.QUEUED_PACKETS] > 0, age_ms, 0.0)
        columns["oldest_queued_ms"] = pool(np.maximum, age_ms)
        return columns | {"file_throughput_mbps": self._file_mbps(pool, age_ms, slot_ms)}
