"""Physical constants and conversions."""

import math

LIGHT_M_PER_S = 299_792_458.0
NS_PER_MS = 1e6
NS_PER_S = 1e9
# A slot index later than any horizon: "this does not happen".
NEVER = 2**52


def dbm_to_w(power_dbm: float) -> float:
    return 10 ** ((power_dbm - 30) / 10)


def kmh_to_m_per_s(speed_kmh: float) -> float:
    return speed_kmh / 3.6


def whole_slots(time_ms: float, slot_ms: float) -> int:
    """The first slot that starts at or after `time_ms`, forgiving decimal rounding."""
    return math.ceil(round(time_ms / slot_ms, 6))
