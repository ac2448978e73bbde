"""The MAC stands between what is true and what the scheduler knows."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ..arrays import Floats, Ints, StridedFloats
from ..contract.allocation import Allocation
from ..contract.network_state import NetworkState
from ..contract.reports import ChannelState
from ..contract.slot import Slot
from ..contract.transmissions import Grants
from ..deployment.drop import Drop
from ..metrics import Columns, Pool
from .buffers import FullBuffers, PacketSink, Queues
from .csi import make_csi
from .grants import GrantDesk
from .link import ShannonLink, make_link
from .weights import make_weights, restart_averages

Step = tuple[Slot, Grants]
"""A problem, and what came of its answer."""


class AnyLink(Protocol):
    """What the engine and its processes ask of a link."""

    def forget_expired(self, expired_bits: Floats) -> None: ...

    def end_warm_up(self) -> None: ...

    def figures(self, pool: Pool) -> Columns: ...


class Mac(ABC):
    """It tells the scheduler what the cells know, and carries out what the scheduler decides.

    Its methods are the stages of a step, in their order. There are two kinds: `InstantMac` below,
    and `timed.mac.TimedMac`, in which requests, grants and feedback take time. Throughout this
    package, `slot` is a `Slot`, and `index` the number of a slot.
    """

    buffers: FullBuffers
    link: AnyLink

    def __init__(self, drop: Drop, network: NetworkState) -> None:
        scenario, cells = drop.deployment.scenario, drop.deployment.cells
        self.weights = make_weights(drop, network)
        self._desk = GrantDesk(cells, streams=scenario.layout.antennas)
        # By subband: the channel as it is known, and the interference that was last measured.
        self._known: list[ChannelState] = []
        self._interference_w: list[StridedFloats] = [
            np.zeros(cells * scenario.layout.antennas)
        ] * scenario.radio.subbands

    def needs_channel(self, index: int) -> bool:
        """Whether `measure` looks at the channel of this slot."""
        return True

    @abstractmethod
    def measure(self, index: int, network: NetworkState, true: list[ChannelState]) -> None:
        """A slot begins, an uplink slot or not, with this true channel on each subband."""

    @abstractmethod
    def report(self, network: NetworkState, index: int, subband: int) -> Slot:
        """What the scheduler knows.

        A user who cannot send gets a weight of 0. Each part enters its own reasons, in place:

        - weights: the user is absent, its cell is off, or its traffic class is not active;
        - buffers: its queue is empty, as far as the cell knows;
        - link: its bits all await HARQ feedback, or no grant would serve it (`reachability.py`).
        """

    @abstractmethod
    def grant(
        self, slot: Slot, allocation: Allocation, true: ChannelState, index: int, subband: int
    ) -> Grants:
        """What the users transmit for an allocation. One that breaks a rule raises."""

    @abstractmethod
    def deliver(self, slot: Slot, grants: Grants, index: int, subband: int) -> Sequence[Step]:
        """Decode what was received, take it off the queues, and feed back what came of it.

        It returns the steps that were decoded. That is this one, unless blocks span subbands.
        """

    def welcome(self, users: Ints, index: int) -> None:
        """These users enter the network at the start of this slot."""
        restart_averages.run(self.weights.averages, users, index)

    def end_warm_up(self) -> None:
        """Count only the packets, grants and blocks from now on."""
        self.buffers.end_warm_up()
        self.link.end_warm_up()

    def figures(self, pool: Pool, span: range) -> Columns:
        """The columns of queues and links, over these slots."""
        return self.buffers.figures(pool, span) | self.link.figures(pool)


class InstantMac(Mac):
    """The cells see the queues, and learn of each outcome before the next step."""

    def __init__(self, drop: Drop, network: NetworkState, packet_sink: PacketSink) -> None:
        super().__init__(drop, network)
        scenario = drop.deployment.scenario
        self.buffers = Queues(drop, packet_sink) if scenario.has_queues else FullBuffers(drop)
        self.link: ShannonLink = make_link(drop, network, self.buffers.backlog_bits)
        self._csi = make_csi(drop, scenario.channel.csi_delay_slots)

    def measure(self, index: int, network: NetworkState, true: list[ChannelState]) -> None:
        self._known = self._csi.known(true)

    def report(self, network: NetworkState, index: int, subband: int) -> Slot:
        known = self._known[subband]
        weight, average_rate_mbps = self.weights.report(index, network.serving_cell)
        queue_report = self.buffers.report(weight, index)
        link_report = self.link.report(weight, network, known, index, subband)
        interference_w = self._interference_w[subband]
        return self.weights.finish(
            Slot(
                network,
                known,
                weight,
                average_rate_mbps,
                queue_report,
                link_report,
                interference_w,
                index,
                subband,
            )
        )

    def grant(
        self, slot: Slot, allocation: Allocation, true: ChannelState, index: int, subband: int
    ) -> Grants:
        """A user who is given no beam aims by the `true` channel, which it knows best."""
        grants = self._desk.enter(slot, allocation, true, self.buffers.backlog_bits)
        known, measured_w = self._known[subband], self._interference_w[subband]
        self.link.form_blocks(grants, known, measured_w, index, subband)
        return grants

    def deliver(self, slot: Slot, grants: Grants, index: int, subband: int) -> Sequence[Step]:
        sent = grants.sent
        any_lost = self.link.decode(sent, index, subband)
        self.buffers.serve(sent, index)
        if any_lost:
            self.link.forget_dropped(sent)
        self.weights.feed_back(slot, grants)
        self._interference_w[subband] = sent["interference_w"]
        return ((slot, grants),)
