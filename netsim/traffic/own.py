"""The packets of a user's own traffic model."""

import math

import numpy as np

from ..contract.models import TrafficWindow
from ..plugins.guard import GuardedModel
from ..scenario.sections import Traffic
from ..tools import limits
from ..tools.arrays import Floats, Ints
from ..tools.units import NS_PER_S

# Fixed, so that a model's random draws depend on neither the slot length nor the run's.
WINDOW_NS = 1e8
_WATCHED_NS = 1e10
Packets = tuple[Ints, Floats, Ints]  # user, time in ns, and bits


class OwnArrivals:
    """Asks the model for one window after another, and hands out their packets in time order."""

    def __init__(
        self, own: GuardedModel, traffic: Traffic, members: Ints, rng: np.random.Generator
    ) -> None:
        self._own, self._members, self._rng = own, members, rng
        self._end_ns = float(round(traffic.start_s * NS_PER_S))
        self._stop_ns = round(traffic.stop_s * NS_PER_S) if traffic.stop_s else math.inf
        self._waiting: Packets = np.empty(0, np.int64), np.empty(0), np.empty(0, np.int64)

    @property
    def next_ns(self) -> float:
        """No packet arrives before this."""
        if len(time_ns := self._waiting[1]):
            return time_ns[0]
        return self._end_ns if self._end_ns < self._stop_ns and len(self._members) else math.inf

    def _ask(self, slot: int) -> Packets:
        own, start_ns, self._end_ns = self._own, self._end_ns, self._end_ns + WINDOW_NS
        window = TrafficWindow(
            len(self._members), start_ns / NS_PER_S, self._end_ns / NS_PER_S, self._rng
        )
        found = own.call(slot, "arrivals", window)
        if not (
            isinstance(found, tuple | list) and len(found) == 3 and hasattr(found[0], "__len__")
        ):
            raise own.fault(slot, "arrivals must give three arrays: user, time_s and bits.")
        shape = (len(found[0]),)
        user = own.numbers(slot, "arrivals, for user,", found[0], shape, 0, window.users - 1)
        slack_s = 1e-9 + 1e-15 * window.end_s
        span = window.start_s - slack_s, window.end_s + slack_s
        time_s = own.numbers(slot, "arrivals, for time_s,", found[1], shape, *span)
        sizes = np.full(shape, found[2]) if np.isscalar(found[2]) else found[2]
        bits = own.numbers(slot, "arrivals, for bits,", sizes, shape, 1, limits.PACKET_BITS)
        if (user % 1).any() or (bits % 1).any():
            raise own.fault(slot, "arrivals must give whole numbers for user and bits. Round them.")
        if self._end_ns < _WATCHED_NS and (time_s > window.end_s - 1e-12).any():
            own.warn(
                "it gives a packet at end_s, which belongs to the next window. Is it sent twice?"
            )
        time_ns = np.clip(time_s * NS_PER_S, start_ns, self._end_ns)
        # Decimal times such as 0.003 s must not miss their slot by a rounding error.
        time_ns = np.round(time_ns)
        order = np.argsort(time_ns, kind="stable")[: np.count_nonzero(time_ns < self._stop_ns)]
        return (
            self._members[user[order].astype(np.int64)],
            time_ns[order],
            bits[order].astype(np.int64),
        )

    def take(self, until_ns: float, slot: int) -> Packets:
        """Some of the packets up to `until_ns`; all have been taken once `next_ns` is later."""
        if not len(self._waiting[0]):
            self._waiting = self._ask(slot)
        (user, time_ns, bits), count = (
            self._waiting,
            self._waiting[1].searchsorted(until_ns, "right"),
        )
        self._waiting = user[count:], time_ns[count:], bits[count:]
        return user[:count], time_ns[:count], bits[:count]
