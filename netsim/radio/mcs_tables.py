"""The MCS index tables of 3GPP TS 38.214."""

import numpy as np

from ..tools.arrays import Floats, Ints

# What `mcs.table` offers: the tables that the uplink uses without transform precoding.
_NUMBERS = {"qam64": "5.1.3.1-1", "qam256": "5.1.3.1-2", "qam64_low_se": "5.1.3.1-3"}
# Bits per symbol -> target code rates x 1024, in the order of the MCS index.
_TABLES: dict[str, dict[int, list[float]]] = {
    "5.1.3.1-1": {
        2: [120, 157, 193, 251, 308, 379, 449, 526, 602, 679],
        4: [340, 378, 434, 490, 553, 616, 658],
        6: [438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948],
    },
    "5.1.3.1-2": {
        2: [120, 193, 308, 449, 602],
        4: [378, 434, 490, 553, 616, 658],
        6: [466, 517, 567, 616, 666, 719, 772, 822, 873],
        8: [682.5, 711, 754, 797, 841, 885, 916.5, 948],
    },
    "5.1.3.1-3": {
        2: [30, 40, 50, 64, 78, 99, 120, 157, 193, 251, 308, 379, 449, 526, 602],
        4: [340, 378, 434, 490, 553, 616],
        6: [438, 466, 517, 567, 616, 666, 719, 772],
    },
    # Only files of curves name the rest: the downlink's table with 1024-QAM, and the uplink's two
    # with transform precoding and without pi/2-BPSK.
    "5.1.3.1-4": {
        2: [120, 193, 449],
        4: [378, 490, 616],
        6: [466, 517, 567, 616, 666, 719, 772, 822, 873],
        8: [682.5, 711, 754, 797, 841, 885, 916.5, 948],
        10: [805.5, 853, 900.5, 948],
    },
    "6.1.4.1-1": {
        2: [120, 157, 193, 251, 308, 379, 449, 526, 602, 679],
        4: [340, 378, 434, 490, 553, 616, 658],
        6: [466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948],
    },
    "6.1.4.1-2": {
        2: [30, 40, 50, 64, 78, 99, 120, 157, 193, 251, 308, 379, 449, 526, 602, 679],
        4: [378, 434, 490, 553, 616, 658, 699, 772],
        6: [567, 616, 666, 772],
    },
}


def table_number(table: str) -> str:
    """Give the standard's number of a table that is named by that or as in `mcs.table`."""
    return _NUMBERS.get(table, table)


def modulation_orders(table: str) -> Ints:
    """List the bits per symbol, by MCS index."""
    return np.array([bits for bits, rates in _TABLES[table_number(table)].items() for _ in rates])


def spectral_efficiencies(table: str) -> Floats:
    """List the bit/s/Hz, by MCS index."""
    code_rates = np.concatenate(list(_TABLES[table_number(table)].values())) / 1024
    return modulation_orders(table) * code_rates
