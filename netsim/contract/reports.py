"""The parts of a slot that change from one slot to the next."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, Floats, Gains, frozen


class ChannelState(NamedTuple):
    """The channel of one subband in one slot: the true one, or what is known of it."""

    gain: Gains
    amplitude: Array | None = None
    """Complex, `[cell, user, cell antenna, user antenna]`; None with one antenna at each end."""

    @classmethod
    def of_amplitudes(cls, amplitude: Array) -> "ChannelState":
        """The gain is the mean square over the antennas."""
        parts = amplitude.reshape(*amplitude.shape[:2], -1).view(float)
        gain = np.asfortranarray(np.einsum("cka,cka->ck", parts, parts) * (2 / parts.shape[2]))
        return cls(gain, amplitude if amplitude[0, 0].size > 1 else None)


class QueueReport(NamedTuple):
    """What the cells know of their users' queues, `[user]`."""

    backlog_bits: Floats
    head_of_line_delay_ms: Floats


class LinkReport(NamedTuple):
    """What the cells know of their users' outer loops and failed blocks, `[user]`."""

    offset_db: Floats
    retransmission_bits: Floats
    retransmission_sinr: Floats


def full_buffers(users: int) -> QueueReport:
    return QueueReport(frozen(np.full(users, np.inf)), frozen(np.zeros(users)))


def no_link_adaptation(users: int) -> LinkReport:
    zeros = frozen(np.zeros(users))
    return LinkReport(zeros, zeros, zeros)
