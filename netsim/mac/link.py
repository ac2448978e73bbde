"""How SINR becomes bits: at Shannon's rate, or in blocks of a modulation and coding scheme."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, StridedFloats
from ..compiled import kernel
from ..contract.network_state import NetworkState
from ..contract.reports import ChannelState, LinkReport, no_link_adaptation
from ..contract.transmissions import Grants, Transmissions
from ..deployment.drop import Drop
from ..metrics import Columns, Pool
from ..radio.mcs_curves import McsCurves
from ..radio.receiver import make_receiver
from .adaptation import choose_scheme, count_first_attempt
from .coding import (
    Coding,
    block_figures,
    draw_failure,
    is_mendable,
    missing_sinr,
    new_coding,
    note_attempt,
    restart_counts,
    room_bits,
)
from .harq import (
    Harq,
    awaits_feedback,
    due_process,
    end_attempt,
    forget_dropped,
    forget_expired,
    new_harq,
    open_block,
)
from .reachability import cancel_hopeless, count_delivery, exclude_unreachable


@kernel
def shannon_rates(sent: Transmissions, bandwidth_mhz: float, slot_ms: float) -> None:
    for n in range(len(sent)):
        sent[n].rate_mbps = math.log1p(sent[n].sinr) * (bandwidth_mhz / math.log(2))
        sent[n].served_bits = sent[n].rate_mbps * (slot_ms * 1e3)


class ShannonLink:
    """The rate adapts perfectly to the true channel, and nothing is lost.

    It also shows what every link does. The methods that are empty here have work in `McsLink`.
    """

    def __init__(self, network: NetworkState) -> None:
        self._bandwidth_mhz, self._slot_ms = network.data_mhz, network.slot_ms
        self._report = no_link_adaptation(len(network.serving_cell))

    def report(
        self, weight: Floats, network: NetworkState, known: ChannelState, index: int, subband: int
    ) -> LinkReport:
        """What the cells know of the links. It sets `weight` to 0 for users who cannot send now."""
        return self._report

    def form_blocks(
        self,
        grants: Grants,
        known: ChannelState,
        measured_w: StridedFloats,
        index: int,
        subband: int,
    ) -> None:
        """Decide what each grant carries, from the known channel and the measured interference."""

    def decode(self, sent: Transmissions, index: int, subband: int) -> bool:
        """From each transmission's true SINR, fill in its rate and the bits that get through.

        It returns whether HARQ gave up on any block, whose bits are then lost.
        """
        shannon_rates.run(sent, self._bandwidth_mhz, self._slot_ms)
        return False

    def forget_dropped(self, sent: Transmissions) -> None:
        """The queues of these users have dropped the packets that lost blocks touched."""

    def forget_expired(self, expired_bits: Floats) -> None:
        """These bits of each user have missed their deadline."""

    def end_warm_up(self) -> None:
        """Count only the grants and blocks from now on."""

    def figures(self, pool: Pool) -> Columns:
        return {}


class _McsState(NamedTuple):
    """All that `McsLink`'s kernels work on."""

    coding: Coding
    harq: Harq
    backlog_bits: Floats  # [user]: the buffers' own array, and so always current


@kernel
def _report_retransmissions(
    harq: Harq,
    curves: McsCurves,
    backlog_bits: Floats,
    index: int,
    weight: Floats,
    bits: Floats,
    sinr: Floats,
) -> None:
    """Fill in the bits of each due block and the SINR that it still needs, in arrays of zeros.

    A user whose bits all await feedback loses its weight.
    """
    for k in range(len(weight)):
        if harq.waiting_bits[k] == 0:
            continue
        process = due_process(harq, k, index)
        if awaits_feedback(harq, k, backlog_bits[k], index):
            weight[k] = 0.0
        elif process >= 0:
            block = harq.blocks[k, process]
            bits[k], sinr[k] = block.bits, missing_sinr(curves, block.scheme, block.sinr)


@kernel
def _silence_those_awaiting_feedback(state: _McsState, sent: Transmissions, index: int) -> None:
    """An earlier subband of this slot may have taken all of a user's bits, and failed.

    A scheduler that decided the whole band at once could not know that.
    """
    for n in range(len(sent)):
        user = sent[n].user
        if user >= 0 and awaits_feedback(state.harq, user, state.backlog_bits[user], index):
            sent[n].user, sent[n].power_w = -1, 0.0


@kernel
def _form_blocks(state: _McsState, sent: Transmissions, index: int, subband: int) -> None:
    """With the expected SINRs in `sent`: give each grant a due block, or else a new one."""
    coding, harq, adaptation = state.coding, state.harq, state.coding.adaptation
    cancel_hopeless(coding.reach, sent, index, subband)
    for n in range(len(sent)):
        one, user = sent[n], sent[n].user
        if user < 0:
            continue
        process = due_process(harq, user, index)
        if process < 0:
            one.adapted_scheme = choose_scheme(adaptation, one.sinr, adaptation.offset_db[user])
            scheme = one.scheme if one.has_own_scheme else one.adapted_scheme
            room = room_bits(coding, scheme, 1)
            process = open_block(harq, user, scheme, room, state.backlog_bits[user])
        one.harq_process, one.scheme = process, harq.blocks[user, process].scheme


@kernel
def _decode(state: _McsState, sent: Transmissions, index: int, subband: int) -> bool:
    """With the true SINRs in `sent`: draw each block's fate. Return whether any was given up on."""
    coding, any_lost = state.coding, False
    for n in range(len(sent)):
        one, user = sent[n], sent[n].user
        if user < 0:
            continue
        block = state.harq.blocks[user, one.harq_process]
        block.sinr += one.sinr
        failed = draw_failure(coding, user, one.scheme, block.sinr)
        if block.attempts == 0:
            count_first_attempt(coding.adaptation, user, one.adapted_scheme, failed)
        if not failed or is_mendable(coding, one):
            count_delivery(coding.reach, user, subband)
        note_attempt(coding, one, one.scheme, block.attempts + 1, not failed)
        one.served_bits = 0.0 if failed else block.bits
        one.lost_bits = end_attempt(state.harq, user, one.harq_process, failed, index)
        any_lost |= one.lost_bits > 0
    return any_lost


class McsLink(ShannonLink):
    """The MCS is chosen from the known channel, and its block meets the true one."""

    def __init__(self, drop: Drop, network: NetworkState, backlog_bits: Floats) -> None:
        super().__init__(network)
        scenario = drop.deployment.scenario
        harq = new_harq(scenario.mcs.max_retransmissions, len(backlog_bits), network.subbands)
        self._receiver = make_receiver(network, scenario.has_antennas)
        self._goes_by_measurement = scenario.mcs.interference == "measured"
        self._coding = new_coding(drop, network)
        self._state = _McsState(self._coding, harq, backlog_bits)

    def report(
        self, weight: Floats, network: NetworkState, known: ChannelState, index: int, subband: int
    ) -> LinkReport:
        state, coding = self._state, self._coding
        bits, sinr = np.zeros(len(weight)), np.zeros(len(weight))
        _report_retransmissions.run(
            state.harq, coding.curves, state.backlog_bits, index, weight, bits, sinr
        )
        exclude_unreachable.run(
            coding.reach,
            coding.reach.fruitless_grants,
            known.gain,
            self._receiver.array_gain(known, network.serving_cell),
            network.max_power_w,
            network.noise_w,
            network.serving_cell,
            network.cell_sizes,
            index,
            subband,
            network.context.backhaul.cells_decide,
            weight,
        )
        return LinkReport(coding.adaptation.offset_db.copy(), bits, sinr)

    def form_blocks(
        self,
        grants: Grants,
        known: ChannelState,
        measured_w: StridedFloats,
        index: int,
        subband: int,
    ) -> None:
        if subband > 0:
            _silence_those_awaiting_feedback.run(self._state, grants.sent, index)
        # On the known channel, either call gives the SINRs that the cells expect.
        if self._goes_by_measurement:
            self._receiver.expect_alone(grants, known, measured_w)
        else:
            self._receiver.receive(grants, known)
        _form_blocks.run(self._state, grants.sent, index, subband)

    def decode(self, sent: Transmissions, index: int, subband: int) -> bool:
        return _decode.run(self._state, sent, index, subband)

    def forget_dropped(self, sent: Transmissions) -> None:
        forget_dropped.run(self._state.harq, sent, self._state.backlog_bits)

    def forget_expired(self, expired_bits: Floats) -> None:
        forget_expired.run(self._state.harq, expired_bits)

    def end_warm_up(self) -> None:
        restart_counts(self._coding)

    def figures(self, pool: Pool) -> Columns:
        return block_figures(self._coding, pool)


def make_link(drop: Drop, network: NetworkState, backlog_bits: Floats) -> ShannonLink:
    has_mcs = network.mcs_table is not None
    return McsLink(drop, network, backlog_bits) if has_mcs else ShannonLink(network)
