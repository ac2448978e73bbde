"""Messages on their way along the edges of the cell graph."""

import heapq
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import simpy

from ..contract.backhaul import BackhaulState
from ..tools.units import whole_slots
from .base import Message


class Parcel(NamedTuple):
    """A message, and the cells that it reaches in the same slot. Parcels sort by their arrival."""

    arrival_slot: int
    number: int  # in the order of sending
    message: Message
    receivers: Sequence[int]


class BackhaulLinks:
    """A parcel travels as an event in the drop's SimPy environment, and then waits to be read.

    The parcels belong to the cells' scheduler, and go along when it is copied. So they are handed
    to whichever environment its latest slot came from. Outside a simulation there is none, and
    they only wait for a slot with a late enough number.
    """

    def __init__(self, state: BackhaulState, slot_ms: float, cells: int) -> None:
        self._delay_ms, self._jitter_ms, self._loss = state.delay_ms, state.jitter_ms, state.loss
        self._slot_ms, self._env = slot_ms, state.env
        # A stream for each sender, so that the fate of its messages depends on no one else's.
        self._rngs = [state.streams.generator(f"backhaul {cell}") for cell in range(cells)]
        self._parcels_sent = 0
        self._travelling: dict[int, Parcel] = {}  # by number
        self._arrived: list[Parcel] = []  # a heap

    def __getstate__(self) -> dict[str, Any]:
        parcels = sorted([*self._arrived, *self._travelling.values()])
        return vars(self) | {"_env": None, "_travelling": {}, "_arrived": parcels}

    def join(self, env: simpy.Environment | None) -> None:
        """Let the parcels travel in this environment from now on."""
        if env is not self._env:
            parcels = [*self._arrived, *self._travelling.values()]
            self._env, self._travelling, self._arrived = env, {}, []
            for parcel in parcels:
                self._dispatch(parcel)

    def _dispatch(self, parcel: Parcel) -> None:
        if self._env is None or parcel.arrival_slot <= self._env.now:
            heapq.heappush(self._arrived, parcel)
            return
        self._travelling[parcel.number] = parcel
        event = self._env.timeout(parcel.arrival_slot - self._env.now)
        event.callbacks.append(partial(self._arrive, parcel))

    def _arrive(self, parcel: Parcel, event: simpy.Event) -> None:
        if event.env is self._env and parcel.number in self._travelling:
            del self._travelling[parcel.number]
            heapq.heappush(self._arrived, parcel)

    def _delay_slots(self, jitter_ms: float) -> int:
        return max(whole_slots(self._delay_ms + jitter_ms, self._slot_ms), 1)

    def post(self, sender: int, receivers: Sequence[int], payload: Any, slot: int) -> None:
        """Send a message. Each receiver's copy has its own chance of loss, and its own jitter."""
        by_delay: dict[int, list[int]] = {}
        if self._loss or self._jitter_ms:
            draws = self._rngs[sender].random((len(receivers), 2)).tolist()
            for receiver, (luck, share) in zip(receivers, draws, strict=True):
                if luck >= self._loss:
                    delay_slots = self._delay_slots(share * self._jitter_ms)
                    by_delay.setdefault(delay_slots, []).append(receiver)
        else:
            by_delay[self._delay_slots(0.0)] = list(receivers)
        for delay_slots, cells in by_delay.items():
            message = Message(sender, payload, slot, slot + delay_slots)
            self._parcels_sent += 1
            self._dispatch(Parcel(message.arrival_slot, self._parcels_sent, message, cells))

    def arrivals(self, last_slot: int) -> Iterator[Parcel]:
        """Give the parcels that arrive up to that slot, with those that are posted meanwhile."""
        while self._arrived and self._arrived[0].arrival_slot <= last_slot:
            yield heapq.heappop(self._arrived)
