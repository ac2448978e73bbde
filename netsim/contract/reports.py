"""The parts of a slot that change from one slot to the next."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, Floats, Gains, frozen


class ChannelState:
    """The channel of one subband in one slot: the true one, or what is known of it.

    Attributes:
        amplitude: complex, `[cell, user, cell antenna, user antenna]`; None with one antenna at
            each end.
    """

    __slots__ = ("amplitude", "gain", "has_antennas")

    def __init__(self, gain: Gains, amplitude: Array | None = None) -> None:
        self.gain = frozen(gain)
        self.amplitude = amplitude
        self.has_antennas = amplitude is not None

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy goes through the constructor, which makes it read-only again."""
        return ChannelState, (self.gain, self.amplitude)

    @classmethod
    def of_amplitudes(cls, amplitude: Array) -> "ChannelState":
        """The gain is the mean square over the antennas."""
        parts = amplitude.reshape(*amplitude.shape[:2], -1).view(float)
        gain = np.asfortranarray(np.einsum("cka,cka->ck", parts, parts) * (2 / parts.shape[2]))
        return cls(gain, amplitude if amplitude[0, 0].size > 1 else None)


@dataclass(slots=True)
class QueueReport:
    """What the cells know of their users' queues, `[user]`."""

    backlog_bits: Floats
    head_of_line_delay_ms: Floats


@dataclass(slots=True)
class LinkReport:
    """What the cells know of their users' outer loops and failed blocks, `[user]`."""

    offset_db: Floats
    retransmission_bits: Floats
    retransmission_sinr: Floats


def full_buffers(users: int) -> QueueReport:
    return QueueReport(frozen(np.full(users, np.inf)), frozen(np.zeros(users)))


def no_link_adaptation(users: int) -> LinkReport:
    zeros = frozen(np.zeros(users))
    return LinkReport(zeros, zeros, zeros)
