"""Links whose grants are decided from old knowledge, and met by the truth."""

import math

import numpy as np

from ...arrays import Floats, StridedFloats
from ...compiled import kernel
from ...contract.network_state import NetworkState
from ...contract.reports import ChannelState, LinkReport, no_link_adaptation
from ...contract.transmissions import Grants, Transmissions
from ...deployment.drop import Drop
from ...metrics import Columns, Pool
from ...radio.receiver import make_receiver
from ..coding import block_figures, new_coding, restart_counts
from ..link import shannon_rates
from ..reachability import exclude_unreachable
from . import harq
from .blocks import DECODED, Blocks, BlockStore, open_block, unsent_bits


@kernel
def _issue_at_capacity(blocks: Blocks, sent: Transmissions, bits_per_nat: float) -> None:
    """With the expected SINRs in `sent`: say what each grant has room for, and who stays silent."""
    for n in range(len(sent)):
        one = sent[n]
        one.granted_user = one.user
        if one.user >= 0:
            one.room_bits = math.log1p(one.sinr) * bits_per_nat
            if unsent_bits(blocks, one.user) == 0:
                one.user, one.power_w = -1, 0.0


@kernel
def _fill_blocks(blocks: Blocks, sent: Transmissions, index: int) -> None:
    """Cut `served_bits` to whole bits that are waiting, and make them a decoded block."""
    for n in range(len(sent)):
        one, user = sent[n], sent[n].user
        if user < 0:
            continue
        one.served_bits, one.attempt = np.floor(one.served_bits), 1
        one.decoded = one.served_bits > 0
        if blocks.backlog_bits[user] < np.inf:
            block = blocks.table[user, open_block(blocks, user, one.served_bits, index)]
            block.fate, one.served_bits = DECODED, block.bits


class TimedShannonLink:
    """The rate adapts perfectly to the true channel, and nothing is lost.

    It also shows what every timed link does, in the order of a step. The methods that are empty
    here have work in `TimedMcsLink`.
    """

    def __init__(self, drop: Drop, network: NetworkState, store: BlockStore) -> None:
        scenario = drop.deployment.scenario
        self._store, self._has_queues = store, scenario.has_queues
        self._bandwidth_mhz, self._slot_ms = network.data_mhz, network.slot_ms
        self._receiver = make_receiver(network, scenario.has_antennas)
        self._backhaul = network.context.backhaul
        self._report = no_link_adaptation(drop.deployment.users)

    def snapshot(self) -> harq.PastLink | None:
        """What the cells know of the links at this moment."""
        return None

    def report(
        self, past: harq.PastLink | None, backlog_bits: Floats, index: int, subband: int
    ) -> LinkReport:
        """What the cells know of the links. It adds the blocks that are due to `backlog_bits`."""
        return self._report

    def exclude_unreachable(
        self,
        past: harq.PastLink | None,
        weight: Floats,
        network: NetworkState,
        known: ChannelState,
        uplink_index: int,
        subband: int,
    ) -> None:
        """Set `weight` to 0 for the users whom a grant is not expected to serve."""

    def _goes_by_measurement(self) -> bool:
        """Whether a cell expects the interference that it has measured, and not others' grants."""
        return self._backhaul.cells_decide

    def expect(self, grants: Grants, known: ChannelState, measured_w: StridedFloats) -> None:
        """Fill in the SINRs that the cells expect, since they cannot know who will stay silent."""
        if self._goes_by_measurement():
            self._receiver.expect_alone(grants, known, measured_w)
        else:
            self._receiver.receive(grants, known)

    def issue(
        self,
        past: harq.PastLink | None,
        sent: Transmissions,
        index: int,
        uplink_index: int,
        subband: int,
    ) -> None:
        """From the expected SINRs, say what each grant is for. Users with nothing stay silent."""
        bits_per_nat = self._bandwidth_mhz * self._slot_ms * 1e3 / math.log(2)
        _issue_at_capacity.run(self._store.blocks, sent, bits_per_nat)

    def gather(self, sent: Transmissions) -> None:
        """Take in the true SINRs of one subband."""

    def decode(self, sent: Transmissions, index: int, subband: int) -> None:
        """Fill in each transmission's rate, and the bits that get through."""
        shannon_rates.run(sent, self._bandwidth_mhz, self._slot_ms)
        if self._has_queues:
            _fill_blocks.run(self._store.blocks, sent, index)

    def forget_expired(self, expired_bits: Floats) -> None:
        """The queues themselves take expired bits out of their blocks."""

    def end_warm_up(self) -> None:
        """Count only the grants and blocks from now on."""

    def figures(self, pool: Pool) -> Columns:
        return {}


class TimedMcsLink(TimedShannonLink):
    """The MCS is chosen from what was known, and a failed block waits for its round trip."""

    def __init__(self, drop: Drop, network: NetworkState, store: BlockStore) -> None:
        super().__init__(drop, network, store)
        scenario = drop.deployment.scenario
        self._is_measured = scenario.mcs.interference == "measured"
        self._coding = new_coding(drop, network)
        self._harq = harq.new_harq(scenario, network, self._coding.curves)

    def _goes_by_measurement(self) -> bool:
        return self._is_measured

    def snapshot(self) -> harq.PastLink:
        coding = self._coding
        offset_db, fruitless_grants = coding.adaptation.offset_db, coding.reach.fruitless_grants
        return harq.PastLink(offset_db.copy(), fruitless_grants.copy())

    def report(
        self, past: harq.PastLink | None, backlog_bits: Floats, index: int, subband: int
    ) -> LinkReport:
        assert past
        bits, sinr = np.zeros(len(backlog_bits)), np.zeros(len(backlog_bits))
        harq.report_due.run(
            self._harq, self._store.blocks, self._coding.curves, index, backlog_bits, bits, sinr
        )
        return LinkReport(past.offset_db, bits, sinr)

    def exclude_unreachable(
        self,
        past: harq.PastLink | None,
        weight: Floats,
        network: NetworkState,
        known: ChannelState,
        uplink_index: int,
        subband: int,
    ) -> None:
        assert past
        exclude_unreachable.run(
            self._coding.reach,
            past.fruitless_grants,
            known.gain,
            self._receiver.array_gain(known, network.serving_cell),
            network.max_power_w,
            network.noise_w,
            network.serving_cell,
            network.cell_sizes,
            uplink_index,
            subband,
            self._backhaul.cells_decide,
            weight,
        )

    def issue(
        self,
        past: harq.PastLink | None,
        sent: Transmissions,
        index: int,
        uplink_index: int,
        subband: int,
    ) -> None:
        assert past
        harq.issue.run(
            self._harq,
            self._store.blocks,
            self._coding,
            past.offset_db,
            sent,
            index,
            uplink_index,
            subband,
        )

    def gather(self, sent: Transmissions) -> None:
        harq.gather.run(self._harq, sent)

    def decode(self, sent: Transmissions, index: int, subband: int) -> None:
        if harq.decode.run(self._harq, self._store.blocks, self._coding, sent, index, subband):
            self._store.grow()

    def end_warm_up(self) -> None:
        restart_counts(self._coding)

    def figures(self, pool: Pool) -> Columns:
        return block_figures(self._coding, pool)
