"""What is on the air in one subband of one slot."""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from ..tools.arrays import Array, ArrayLayout, StridedFloats, StridedInts, record
from .allocation import Beams

# The stages of a step fill in these fields, in this order.
TRANSMISSION = record(
    # When it is granted.
    user=np.int64,  # -1 where no one transmits
    power_w=np.float64,
    weight=np.float64,
    scheme=np.int64,  # with MCS: its row in the MCS table
    has_own_scheme=np.int64,  # 1 if the scheduler chose that
    adapted_scheme=np.int64,  # what link adaptation chose, or would have
    # What the cell expects of the grant. The user may then have nothing to send.
    granted_user=np.int64,  # -1 where no grant went out
    room_bits=np.float64,  # for new data
    repeated_bits=np.float64,  # of a retransmission
    expected_bits=np.float64,  # that the average rate has counted ahead of the outcome
    # When it is received. The grant stage may first keep the expected values here.
    sinr=np.float64,
    interference_w=np.float64,  # at its cell, from other cells' users, even if the cell is idle
    # When it is decoded.
    rate_mbps=np.float64,
    served_bits=np.float64,
    lost_bits=np.float64,  # given up on by HARQ
    mcs=np.int64,  # the standard's index of `scheme`, for the log
    attempt=np.int64,  # 1 for a block's first transmission
    decoded=np.int64,  # 1 or 0
    effective_sinr=np.float64,  # with MCS: of this attempt, over all subbands of its block
)
# [cell x stream]: all streams of cell 0, then those of cell 1, and so on.
Transmissions = Annotated[NDArray[Any], ArrayLayout(TRANSMISSION, 1)]


def new_transmissions(count: int) -> Transmissions:
    return np.zeros(count, TRANSMISSION)


class Grants:
    """An allocation on its way through a step.

    Attributes:
        user: `[cell x stream]`, as the scheduler chose it; likewise `power_w`.
        sent: what the users really transmit. A user with nothing to send, or whose grant is
            cancelled, is in `user` but has -1 here.
        mcs: as the scheduler gave it, if it did.
        is_pending: whether its blocks wait for the slot's later subbands to be decoded.
    """

    __slots__ = ("beams", "is_pending", "mcs", "power_w", "sent", "user")

    def __init__(
        self, user: StridedInts, power_w: StridedFloats, beams: Beams | None, sent: Transmissions
    ) -> None:
        self.user = user
        self.power_w = power_w
        self.beams = beams
        self.sent = sent
        self.mcs: Array | None = None
        self.is_pending = False
