"""The step with full buffers, Shannon rates and one antenna, as one call and not five.

That is the paper's case, whose whole slot takes so little that each call shows.
"""

from ..arrays import Floats, Floats2, Gains, Ints, StridedFloats, StridedInts
from ..compiled import inline, kernel
from ..contract.allocation import FEASIBLE
from ..contract.transmissions import Transmissions, fill_sinr, grant
from ..radio.receiver import fill_rates
from .totals import SlotLog, Totals, record_slot

_grant, _record_slot = inline(grant.function), inline(record_slot.function)


@kernel
def plain_step(
    user: StridedInts,
    power_w: StridedFloats,
    serving_cell: Ints,
    max_power_w: Floats,
    state: Floats2,
    sent: Transmissions,
    gain: Gains,
    noise_w: float,
    bandwidth_mhz: float,
    slot_ms: float,
    scratch: Floats,
    totals: Totals,
    log: SlotLog,
    slot: int,
    subband: int,
) -> int:
    """Returns what `grant` does, and does nothing more at a fault."""
    fault = _grant(user, power_w, len(sent), serving_cell, max_power_w, state, sent)
    if fault == FEASIBLE:
        fill_sinr(gain, noise_w, sent, scratch)
        fill_rates(sent, bandwidth_mhz, slot_ms)
        _record_slot(totals, log, sent, state, slot, subband)
    return fault
