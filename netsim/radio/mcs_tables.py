"""The MCS index tables of 3GPP TS 38.214, which the uplink uses without transform precoding."""

import numpy as np

from ..arrays import Floats

# Bits per symbol -> target code rates x 1024, in the order of the MCS index.
_TABLES: dict[str, dict[int, list[float]]] = {
    "qam64": {  # Table 5.1.3.1-1
        2: [120, 157, 193, 251, 308, 379, 449, 526, 602, 679],
        4: [340, 378, 434, 490, 553, 616, 658],
        6: [438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948],
    },
    "qam256": {  # Table 5.1.3.1-2
        2: [120, 193, 308, 449, 602],
        4: [378, 434, 490, 553, 616, 658],
        6: [466, 517, 567, 616, 666, 719, 772, 822, 873],
        8: [682.5, 711, 754, 797, 841, 885, 916.5, 948],
    },
    "qam64_low_se": {  # Table 5.1.3.1-3
        2: [30, 40, 50, 64, 78, 99, 120, 157, 193, 251, 308, 379, 449, 526, 602],
        4: [340, 378, 434, 490, 553, 616],
        6: [438, 466, 517, 567, 616, 666, 719, 772],
    },
}


def spectral_efficiencies(table: str) -> Floats:
    """Bit/s/Hz by MCS index."""
    return np.array(
        [bits * rate / 1024 for bits, rates in _TABLES[table].items() for rate in rates]
    )
