"""How SINR becomes bits: at Shannon's rate, or in blocks of a modulation and coding scheme."""

import numpy as np

from ..arrays import Array, Floats, Floats2, Gains
from ..contract.allocation import Aim
from ..contract.network_state import NetworkState
from ..contract.transmissions import Transmissions
from ..metrics import Columns, Pool, ratio
from . import harq
from .receiver import Receiver


class ShannonLink:
    """The rate adapts perfectly to the true channel, and nothing is lost."""

    def __init__(self, receiver: Receiver) -> None:
        self._receiver = receiver

    def forget(self, expired_bits: Floats) -> None:
        """Bits have left the heads of their queues unsent."""

    def exclude_unreachable(
        self, state: Floats2, network: NetworkState, known: Gains, slot: int
    ) -> Floats2:
        """The users' state, without the weights of those who cannot send a block now."""
        return state

    def transmit(
        self,
        sent: Transmissions,
        aim: Aim | None,
        known: Array,
        true: Array,
        state: Floats2,
        slot: int,
    ) -> None:
        """Fill in each transmission's SINR, rate and bits."""
        self._receiver.receive(sent, aim, true)

    def figures(self, pool: Pool) -> Columns:
        return {}


class McsLink(ShannonLink):
    """The MCS is chosen from the known channel, and its block meets the true one."""

    def __init__(self, receiver: Receiver, state: harq.Harq) -> None:
        super().__init__(receiver)
        self._harq = state

    def forget(self, expired_bits: Floats) -> None:
        harq.forget_expired.run(self._harq, expired_bits)

    def exclude_unreachable(
        self, state: Floats2, network: NetworkState, known: Gains, slot: int
    ) -> Floats2:
        state = state.copy()
        harq.exclude_unreachable.run(
            self._harq,
            known,
            network.max_power_w,
            network.noise_w,
            network.serving_cell,
            slot,
            state,
        )
        return state

    def transmit(
        self,
        sent: Transmissions,
        aim: Aim | None,
        known: Array,
        true: Array,
        state: Floats2,
        slot: int,
    ) -> None:
        self._receiver.receive(sent, aim, known)
        if harq.cancel_hopeless.run(self._harq, sent) or known is not true:
            self._receiver.receive(sent, aim, true)
        harq.decode.run(self._harq, sent, slot, state)

    def figures(self, pool: Pool) -> Columns:
        errors, attempts = self._harq.first_errors, self._harq.first_attempts
        return {"bler": ratio(pool(np.add, errors), pool(np.add, attempts))}
