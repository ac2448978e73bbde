"""The MAC whose view is older than the truth.

The truth moves on at once: a block is decoded, and a queue served, in the slot of the
transmission. At the start of a slot the MAC takes a snapshot of what the cells know, and it
decides from that `age` slots later:

    snapshot                                      decision and transmission
       |-------- the cells' own grants are on their way --------|
    slot n - age                                              slot n

A `Slot` is made of that snapshot, the grants since, and who serves whom. Nothing else goes in.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from ...arrays import Floats, Ints, StridedFloats
from ...compiled import kernel
from ...contract.allocation import Allocation
from ...contract.network_state import NetworkState
from ...contract.reports import ChannelState, QueueReport
from ...contract.slot import Slot
from ...contract.transmissions import Grants
from ...deployment.drop import Drop
from ...metrics import Columns, Pool
from ...tdd import is_uplink
from ..buffers import FullBuffers, PacketSink
from ..csi import make_csi
from ..mac import Mac, Step
from .averages import LateAverages, PastAverages
from .blocks import BlockStore
from .configured import ConfiguredGrants, NoConfiguredGrants
from .delay_line import DelayLine
from .delivery import BlockQueues
from .harq import PastLink
from .link import TimedMcsLink, TimedShannonLink
from .occasions import draw_occasions
from .queue_reports import FullBufferReports, PastQueues, QueueReports


class _Snapshot(NamedTuple):
    """All that the cells knew at the start of a slot, but for the fading."""

    network: NetworkState
    averages: PastAverages
    queues: PastQueues | None
    link: PastLink | None
    interference_w: list[StridedFloats]  # by subband


@kernel
def _exclude_empty(backlog_bits: Floats, weight: Floats) -> None:
    for k in range(len(weight)):
        weight[k] *= backlog_bits[k] > 0


class TimedMac(Mac):
    def __init__(self, drop: Drop, network: NetworkState, packet_sink: PacketSink) -> None:
        super().__init__(drop, network)
        scenario = drop.deployment.scenario
        self._pattern, self._age_slots = network.tdd_pattern, network.age_slots
        self._channel_age_slots = network.age_slots + scenario.channel.csi_delay_slots
        self._subbands_per_block = network.subbands if scenario.has_user_blocks else 1
        self._averages = LateAverages(self.weights.averages, scenario.slot_ms)
        self._csi = make_csi(drop, delay_slots=0)  # for its errors; the delay is `_channels`'
        self._configured = NoConfiguredGrants()
        self.reports = FullBufferReports(drop.deployment.users)
        if scenario.has_queues:
            self.buffers, occasions = BlockQueues(drop, packet_sink), draw_occasions(drop)
            self.reports, store = QueueReports(self.buffers, occasions), self.buffers.store
            if occasions.configured_bits.any():
                self._configured = ConfiguredGrants(occasions, network)
        else:
            self.buffers = FullBuffers(drop)
            store = BlockStore(self.buffers.backlog_bits)
        link_class = TimedMcsLink if network.mcs_table else TimedShannonLink
        self.link: TimedShannonLink = link_class(drop, network, store)

        self._channels: DelayLine[list[ChannelState]] = DelayLine()
        self._snapshots: DelayLine[_Snapshot] = DelayLine()
        # The first decisions are made before anything has arrived or been measured.
        self._past = self._snapshot(0, network)
        self._snapshots.put(-1, self._past)
        self._uplink_index = -1
        self._known_networks: dict[str, NetworkState] = {}
        self._undecoded: list[Step] = []
        self._unobserved: deque[Step] = deque()  # by the weight rule

    def _snapshot(self, index: int, network: NetworkState) -> _Snapshot:
        return _Snapshot(
            network,
            self._averages.snapshot(index),
            self.reports.snapshot(),
            self.link.snapshot(),
            self._interference_w.copy(),
        )

    def needs_channel(self, index: int) -> bool:
        return index == 0 or is_uplink(self._pattern, index + self._channel_age_slots)

    def measure(self, index: int, network: NetworkState, true: list[ChannelState]) -> None:
        is_decided = is_uplink(self._pattern, index)
        is_decided_from = is_uplink(self._pattern, index + self._age_slots)
        if self.needs_channel(index):
            self._channels.put(index, true)
        if is_decided or is_decided_from:
            self._averages.begin_slot(index)
        if is_decided_from:
            self._snapshots.put(index, self._snapshot(index, network))
        if is_decided:
            self._begin_uplink_slot(index)

    def _begin_uplink_slot(self, index: int) -> None:
        self._uplink_index += 1
        self._past = self._snapshots.as_of(index - self._age_slots)
        self._known = self._csi.known(self._channels.as_of(index - self._channel_age_slots))
        self.reports.begin_uplink_slot(index)
        self._configured.begin_uplink_slot()
        while self._unobserved and self._unobserved[0][0].index < index - self._age_slots:
            self.weights.observe(*self._unobserved.popleft())

    def _known_network(self, present: NetworkState) -> NetworkState:
        """Old positions and mean gains, with the present serving cells.

        It stays the same object while those do, so that schedulers' caches hold.
        """
        past, known = self._past.network, self._known_networks.get(present.power_limit, present)
        if known.mean_gain is not past.mean_gain or known.serving_cell is not present.serving_cell:
            known = replace(present, mean_gain=past.mean_gain, user_xy_m=past.user_xy_m)
        self._known_networks[present.power_limit] = known
        return known

    def report(self, network: NetworkState, index: int, subband: int) -> Slot:
        past, network, channel = self._past, self._known_network(network), self._known[subband]
        weight, average_rate_mbps = self._averages.report(
            past.averages, index, network.serving_cell
        )
        backlog_bits = self.reports.backlog_bits(past.queues)
        link_report = self.link.report(past.link, backlog_bits, index, subband)
        head_delay_ms = self.reports.head_delay_ms(past.queues, backlog_bits, index)
        self._configured.offer(backlog_bits, network.serving_cell, index)
        _exclude_empty.run(backlog_bits, weight)
        self.link.exclude_unreachable(
            past.link, weight, network, channel, self._uplink_index, subband
        )
        return self.weights.finish(
            Slot(
                network,
                channel,
                weight,
                average_rate_mbps,
                QueueReport(backlog_bits, head_delay_ms),
                link_report,
                past.interference_w[subband],
                index,
                subband,
            )
        )

    def grant(
        self, slot: Slot, allocation: Allocation, true: ChannelState, index: int, subband: int
    ) -> Grants:
        """A late grant also names the user's beam, which then follows the known channel."""
        known, backlog_bits = self._known[subband], slot.backlog_bits
        grants = self._desk.enter(
            slot, allocation, known if self._age_slots else true, backlog_bits
        )
        self.link.expect(grants, known, self._past.interference_w[subband])
        self.link.issue(self._past.link, grants.sent, index, self._uplink_index, subband)
        self._averages.count_grants(grants.sent, backlog_bits)
        self.reports.count_grants(grants.sent)
        self._configured.count_grants(slot, grants.sent)
        return grants

    def deliver(self, slot: Slot, grants: Grants, index: int, subband: int) -> Sequence[Step]:
        self.link.gather(grants.sent)
        self._interference_w[subband] = grants.sent["interference_w"]
        self._undecoded.append((slot, grants))
        if len(self._undecoded) < self._subbands_per_block:
            # The scheduler may use its arrays again before these grants are logged.
            grants.user, grants.power_w = grants.user.copy(), grants.power_w.copy()
            grants.is_pending = True
            return ()
        steps, self._undecoded = self._undecoded, []
        for answered, received in steps:
            sent, received.is_pending = received.sent, False
            self.link.decode(sent, index, answered.subband)
            self.buffers.serve(sent, index)
            self.reports.take_reports(sent, index)
            self._averages.count_served(sent)
        if self.weights.observes:
            self._unobserved += steps
        return steps

    def welcome(self, users: Ints, index: int) -> None:
        self._averages.restart(users, index)

    def end_warm_up(self) -> None:
        super().end_warm_up()
        self.reports.end_warm_up()

    def figures(self, pool: Pool, span: range) -> Columns:
        return super().figures(pool, span) | self.reports.figures(pool)
