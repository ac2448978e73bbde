"""The MAC stands between what is true and what the scheduler knows."""

import numpy as np

from ..arrays import StridedFloats
from ..contract.allocation import FEASIBLE, Allocation, InfeasibleError, explain_fault, unpack
from ..contract.network_state import NetworkState
from ..contract.reports import ChannelState
from ..contract.slot import Slot
from ..contract.transmissions import Grants
from ..deployment.drop import Drop
from .buffers import FullBuffers, PacketSink, Queues
from .csi import make_csi
from .grants import BlankTransmissions, enter_grants
from .link import make_link
from .weights import make_weights


class Mac:
    """It tells the scheduler what the cells know, and carries out what the scheduler decides.

    Its methods are the stages of a step, in their order. Throughout this package, `slot` is a
    `Slot`, and `index` the number of a slot.
    """

    def __init__(self, drop: Drop, network: NetworkState, packet_sink: PacketSink) -> None:
        scenario, cells = drop.deployment.scenario, drop.deployment.cells
        self.weights = make_weights(drop, network)
        self.buffers = Queues(drop, packet_sink) if scenario.has_queues else FullBuffers(drop)
        self.link = make_link(drop, network, self.buffers.backlog_bits)
        self._csi = make_csi(drop)
        self._cells, self._blanks = cells, BlankTransmissions(cells * scenario.layout.antennas)
        # By subband: the channel as it is known, and the interference that was last measured.
        self._known: list[ChannelState] = []
        self._interference_w: list[StridedFloats] = [np.zeros(cells)] * scenario.radio.subbands

    def measure_channel(self, true: list[ChannelState]) -> None:
        """A slot begins, with this true channel on each subband."""
        self._known = self._csi.known(true)

    def report(self, network: NetworkState, index: int, subband: int) -> Slot:
        """What the scheduler knows.

        A user who cannot send gets a weight of 0. Each part enters its own reasons, in place:

        - weights: the user's cell is off, or its traffic class is not active;
        - buffers: its queue is empty;
        - link: its bits all await HARQ feedback, or no grant would serve it (`reachability.py`).
        """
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
        """What the users transmit for an allocation. One that breaks a rule raises.

        A user who is given no beam aims by the `true` channel, which it knows best.
        """
        serving_cell, max_power_w, sent = slot.serving_cell, slot.max_power_w, self._blanks.take()
        try:
            user, power_w, beams = unpack(allocation, true)
            fault = enter_grants.run(
                user,
                power_w,
                self._cells,
                serving_cell,
                max_power_w,
                slot.weight,
                self.buffers.backlog_bits,
                sent,
            )
            if fault != FEASIBLE:
                raise explain_fault(fault, user, power_w, self._cells, serving_cell, max_power_w)
        except InfeasibleError as error:
            raise error.at(slot.drop, index, subband, slot.subbands) from None
        grants = Grants(user, power_w, beams, sent)
        self.link.form_blocks(grants, self._known[subband], index, subband)
        return grants

    def deliver(self, slot: Slot, grants: Grants, index: int, subband: int) -> None:
        """Decode what was received, take it off the queues, and feed back what came of it."""
        sent = grants.sent
        any_lost = self.link.decode(sent, index, subband)
        self.buffers.serve(sent, index)
        if any_lost:
            self.link.forget_dropped(sent)
        self.weights.feed_back(slot, grants)
        self._interference_w[subband] = sent["interference_w"]
