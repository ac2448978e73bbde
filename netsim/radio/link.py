"""How SINR becomes bits: at Shannon's rate, or in blocks of a modulation and coding scheme."""

import numpy as np

from ..arrays import Array, Floats, Floats2, Gains
from ..compiled import inline, kernel
from ..contract.allocation import Aim
from ..contract.network_state import NetworkState
from ..contract.transmissions import Transmissions, fill_sinr
from ..metrics import Columns, Pool, ratio
from . import harq
from .receiver import Receiver

_cancel_hopeless, _decode = inline(harq.cancel_hopeless.function), inline(harq.decode.function)


class ShannonLink:
    """The rate adapts perfectly to the true channel, and nothing is lost."""

    def __init__(self, receiver: Receiver) -> None:
        self._receiver = receiver

    def forget(self, expired_bits: Floats) -> None:
        """Bits have left the heads of their queues unsent."""

    def exclude_unreachable(
        self,
        state: Floats2,
        network: NetworkState,
        known: Gains,
        channel: Array,
        slot: int,
        subband: int,
    ) -> None:
        """Take the weight from those who cannot send a block now."""

    def transmit(
        self,
        sent: Transmissions,
        aim: Aim | None,
        known: Array,
        true: Array,
        state: Floats2,
        slot: int,
        subband: int,
    ) -> None:
        """Fill in each transmission's SINR, rate and bits."""
        self._receiver.receive(sent, aim, true)

    def end_warm_up(self) -> None:
        """Count only the grants and blocks from now on."""

    def figures(self, pool: Pool) -> Columns:
        return {}


@kernel
def _send_blocks(
    h: harq.Harq,
    sent: Transmissions,
    known: Gains,
    true: Gains,
    known_differs: bool,
    noise_w: float,
    scratch: Floats,
    slot: int,
    subband: int,
    state: Floats2,
) -> None:
    """`McsLink.transmit` with one antenna, as one call."""
    fill_sinr(known, noise_w, sent, scratch)
    if _cancel_hopeless(h, sent, slot, subband) or known_differs:
        fill_sinr(true, noise_w, sent, scratch)
    _decode(h, sent, slot, subband, state)


class McsLink(ShannonLink):
    """The MCS is chosen from the known channel, and its block meets the true one."""

    def __init__(self, receiver: Receiver, state: harq.Harq) -> None:
        super().__init__(receiver)
        self._harq = state

    def forget(self, expired_bits: Floats) -> None:
        harq.forget_expired.run(self._harq, expired_bits)

    def exclude_unreachable(
        self,
        state: Floats2,
        network: NetworkState,
        known: Gains,
        channel: Array,
        slot: int,
        subband: int,
    ) -> None:
        harq.exclude_unreachable.run(
            self._harq,
            known,
            self._receiver.array_gain(channel, network.serving_cell),
            network.max_power_w,
            network.noise_w,
            network.serving_cell,
            network.cell_sizes,
            slot,
            subband,
            state,
        )

    def transmit(
        self,
        sent: Transmissions,
        aim: Aim | None,
        known: Array,
        true: Array,
        state: Floats2,
        slot: int,
        subband: int,
    ) -> None:
        receiver = self._receiver
        if known.ndim == 2:
            _send_blocks.run(
                self._harq,
                sent,
                known,
                true,
                known is not true,
                receiver.noise_w,
                receiver.scratch,
                slot,
                subband,
                state,
            )
            return
        receiver.receive(sent, aim, known)
        if harq.cancel_hopeless.run(self._harq, sent, slot, subband) or known is not true:
            receiver.receive(sent, aim, true)
        harq.decode.run(self._harq, sent, slot, subband, state)

    def end_warm_up(self) -> None:
        state = self._harq
        state.first_errors[:] = state.first_attempts[:] = state.grants[:] = 0
        state.cancelled_grants[:] = 0

    def figures(self, pool: Pool) -> Columns:
        errors, attempts = self._harq.first_errors, self._harq.first_attempts
        cancelled = pool(np.add, self._harq.cancelled_grants)
        return {
            "bler": ratio(pool(np.add, errors), pool(np.add, attempts)),
            "cancelled_grants": cancelled,
            "cancelled_percent": 100 * ratio(cancelled, pool(np.add, self._harq.grants)),
        }
