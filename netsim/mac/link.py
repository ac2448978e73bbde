"""How SINR becomes bits: at Shannon's rate, or in blocks of a modulation and coding scheme."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..compiled import kernel
from ..contract.network_state import NetworkState
from ..contract.reports import ChannelState, LinkReport, no_link_adaptation
from ..contract.transmissions import Grants, Transmissions
from ..deployment.drop import Drop
from ..metrics import Columns, Pool, ratio
from ..radio.mcs_curves import McsCurves, error_rate
from ..radio.receiver import make_receiver
from ..streams import uniform
from .adaptation import LinkAdaptation, choose_scheme, count_first_attempt, new_link_adaptation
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
from .reachability import (
    Reachability,
    cancel_hopeless,
    count_delivery,
    exclude_unreachable,
    new_reachability,
)


@kernel
def _shannon_rates(sent: Transmissions, bandwidth_mhz: float, slot_ms: float) -> None:
    for n in range(len(sent)):
        sent[n].rate_mbps = math.log1p(sent[n].sinr) * (bandwidth_mhz / math.log(2))
        sent[n].served_bits = sent[n].rate_mbps * (slot_ms * 1e3)


class ShannonLink:
    """The rate adapts perfectly to the true channel, and nothing is lost.

    It also shows what every link does. The methods that are empty here have work in `McsLink`.
    """

    def __init__(self, network: NetworkState) -> None:
        self._bandwidth_mhz, self._slot_ms = network.bandwidth_mhz, network.slot_ms
        self._report = no_link_adaptation(len(network.serving_cell))

    def report(
        self, weight: Floats, network: NetworkState, known: ChannelState, index: int, subband: int
    ) -> LinkReport:
        """What the cells know of the links. It sets `weight` to 0 for users who cannot send now."""
        return self._report

    def form_blocks(self, grants: Grants, known: ChannelState, index: int, subband: int) -> None:
        """Decide what each grant carries, from the channel as it is known."""

    def decode(self, sent: Transmissions, index: int, subband: int) -> bool:
        """From each transmission's true SINR, fill in its rate and the bits that get through.

        It returns whether HARQ gave up on any block, whose bits are then lost.
        """
        _shannon_rates.run(sent, self._bandwidth_mhz, self._slot_ms)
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

    bandwidth_mhz: float  # of a subband
    bits_per_mbps: float  # in one slot
    curves: McsCurves
    adaptation: LinkAdaptation
    harq: Harq
    reach: Reachability
    # [user]
    backlog_bits: Floats  # the buffers' own array, and so always current
    error_key: Ints  # of its random stream of block errors
    error_draws: Ints  # how many numbers it has taken from that


@kernel
def _report_retransmissions(
    harq: Harq,
    threshold_db: Floats,
    min_sinr: float,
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
            threshold = 10 ** (threshold_db[block.scheme] / 10)
            bits[k], sinr[k] = block.bits, max(threshold - block.sinr, min_sinr)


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
    cancel_hopeless(state.reach, sent, index, subband)
    for n in range(len(sent)):
        one, user = sent[n], sent[n].user
        if user < 0:
            continue
        process = due_process(state.harq, user, index)
        if process < 0:
            scheme = choose_scheme(state.adaptation, user, one.sinr)
            rate_mbps = state.curves.efficiency[scheme] * state.bandwidth_mhz
            room_bits = np.floor(rate_mbps * state.bits_per_mbps)
            process = open_block(state.harq, user, scheme, room_bits, state.backlog_bits[user])
        one.harq_process, one.scheme = process, state.harq.blocks[user, process].scheme


@kernel
def _decode(state: _McsState, sent: Transmissions, index: int, subband: int) -> bool:
    """With the true SINRs in `sent`: draw each block's fate. Return whether any was given up on."""
    any_lost = False
    for n in range(len(sent)):
        one, user = sent[n], sent[n].user
        if user < 0:
            continue
        block = state.harq.blocks[user, one.harq_process]
        block.sinr += one.sinr
        chance = error_rate(state.curves, one.scheme, 10 * math.log10(max(block.sinr, 1e-30)))
        state.error_draws[user] += 1
        failed = uniform(state.error_key[user], state.error_draws[user]) < chance
        if block.attempts == 0:
            count_first_attempt(state.adaptation, user, one.scheme, failed)
        if not failed:
            count_delivery(state.reach, user, subband)
        one.mcs, one.attempt = state.curves.number[one.scheme], block.attempts + 1
        one.rate_mbps = state.curves.efficiency[one.scheme] * state.bandwidth_mhz
        one.decoded, one.served_bits = not failed, 0.0 if failed else block.bits
        one.lost_bits = end_attempt(state.harq, user, one.harq_process, failed, index)
        any_lost |= one.lost_bits > 0
    return any_lost


class McsLink(ShannonLink):
    """The MCS is chosen from the known channel, and its block meets the true one."""

    def __init__(self, drop: Drop, network: NetworkState, backlog_bits: Floats) -> None:
        super().__init__(network)
        scenario, curves = drop.deployment.scenario, drop.deployment.mcs_curves
        assert curves
        assert network.mcs_table
        users, subbands = drop.deployment.users, scenario.radio.subbands
        harq = new_harq(scenario.mcs.max_retransmissions, users, subbands)
        self._receiver = make_receiver(network, scenario.has_antennas)
        self._state = _McsState(
            network.bandwidth_mhz,
            scenario.slot_ms * 1e3,
            curves,
            new_link_adaptation(scenario.mcs, network.mcs_table, users),
            harq,
            new_reachability(curves.min_sinr, harq.max_attempts, subbands, users),
            backlog_bits,
            error_key=drop.streams.keys("block errors", users),
            error_draws=np.zeros(users, np.int64),
        )

    def report(
        self, weight: Floats, network: NetworkState, known: ChannelState, index: int, subband: int
    ) -> LinkReport:
        state, curves = self._state, self._state.curves
        bits, sinr = np.zeros(len(weight)), np.zeros(len(weight))
        _report_retransmissions.run(
            state.harq,
            curves.threshold_db,
            curves.min_sinr,
            state.backlog_bits,
            index,
            weight,
            bits,
            sinr,
        )
        exclude_unreachable.run(
            state.reach,
            known.gain,
            self._receiver.array_gain(known, network.serving_cell),
            network.max_power_w,
            network.noise_w,
            network.serving_cell,
            network.cell_sizes,
            index,
            subband,
            weight,
        )
        return LinkReport(state.adaptation.offset_db.copy(), bits, sinr)

    def form_blocks(self, grants: Grants, known: ChannelState, index: int, subband: int) -> None:
        if subband > 0:
            _silence_those_awaiting_feedback.run(self._state, grants.sent, index)
        # On the known channel, this gives the SINRs that the cells expect.
        self._receiver.receive(grants, known)
        _form_blocks.run(self._state, grants.sent, index, subband)

    def decode(self, sent: Transmissions, index: int, subband: int) -> bool:
        return _decode.run(self._state, sent, index, subband)

    def forget_dropped(self, sent: Transmissions) -> None:
        forget_dropped.run(self._state.harq, sent, self._state.backlog_bits)

    def forget_expired(self, expired_bits: Floats) -> None:
        forget_expired.run(self._state.harq, expired_bits)

    def end_warm_up(self) -> None:
        adaptation, reach = self._state.adaptation, self._state.reach
        adaptation.first_errors[:] = adaptation.first_attempts[:] = 0
        reach.grants[:] = reach.cancelled_grants[:] = 0

    def figures(self, pool: Pool) -> Columns:
        adaptation, reach = self._state.adaptation, self._state.reach
        errors, attempts = adaptation.first_errors, adaptation.first_attempts
        cancelled = pool(np.add, reach.cancelled_grants)
        return {
            "bler": ratio(pool(np.add, errors), pool(np.add, attempts)),
            "cancelled_grants": cancelled,
            "cancelled_percent": 100 * ratio(cancelled, pool(np.add, reach.grants)),
        }


def make_link(drop: Drop, network: NetworkState, backlog_bits: Floats) -> ShannonLink:
    has_mcs = network.mcs_table is not None
    return McsLink(drop, network, backlog_bits) if has_mcs else ShannonLink(network)
