"""TDD patterns, such as "DDDSU": a letter for each slot, repeated from slot 0.

Only the U slots carry uplink data.
"""

import math


def is_uplink(pattern: str, slot: int) -> bool:
    return pattern[slot % len(pattern)] == "U"


def next_uplink(pattern: str, slot: int) -> int:
    """This slot, or the first uplink slot after it."""
    while not is_uplink(pattern, slot):
        slot += 1
    return slot


def uplink_slots_before(pattern: str, slot: int) -> int:
    periods, rest = divmod(slot, len(pattern))
    return periods * pattern.count("U") + pattern.count("U", 0, rest)


def uplink_slots_between(pattern: str, first_slot: int, slots: float) -> float:
    """Among that many slots from the first on. A fraction is of an uplink slot under way."""
    stop = first_slot + int(slots)
    return uplink_slots_before(pattern, stop) - uplink_slots_before(pattern, first_slot) + slots % 1


def fitting_offsets(pattern: str, period_slots: int) -> list[int]:
    """The offsets within a period from which every period's slot is an uplink slot.

    Steps of the period visit every g-th letter, where g is the greatest common divisor of the
    period and the pattern's length.
    """
    stride = math.gcd(period_slots, len(pattern))
    fits = [set(pattern[start::stride]) == {"U"} for start in range(stride)]
    return [offset for offset in range(period_slots) if fits[offset % stride]]
