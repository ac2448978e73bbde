"""The `link_curve` of stored slots: five numbers that sum up an MCS table.

They describe a smooth curve through the middle of the table's steps, in nats a symbol:

    share x min(ln(1 + SINR / gap), most)

Nothing is sent below `floor`, and `least` is the lowest scheme's. A slot that was stored with the
curve alone gets a table of evenly spaced steps along it.
"""

import math
from collections.abc import Sequence

import numpy as np

from .link import McsTable

_SHANNON = 1.0, 1.0, 0.0, 0.0, math.inf
_STEPS = 29


def curve_of(table: McsTable | None) -> tuple[float, ...]:
    """`gap`, `share`, `floor`, `least` and `most`."""
    if table is None:
        return _SHANNON
    share = 1 - table.overhead
    nats = table.efficiency / share * math.log(2)
    step_db = np.ptp(table.threshold_db) / max(len(nats) - 1, 1)
    gap_db = np.median(table.threshold_db - 10 * np.log10(np.expm1(nats))) + step_db / 2
    gap = float(10 ** (gap_db / 10))
    return gap, share, math.log1p(table.min_sinr / gap), float(nats.min()), float(nats.max())


def table_along(curve: Sequence[float]) -> McsTable | None:
    gap, share, floor, least, most = curve
    if most == math.inf:
        return None
    nats = np.linspace(least, most, _STEPS if most > least else 1)
    return McsTable(
        index=np.arange(len(nats)),
        efficiency=share * nats / math.log(2),
        threshold_db=10 * np.log10(gap * np.expm1(nats)),
        min_sinr=gap * math.expm1(floor),
        overhead=1 - share,
    )
