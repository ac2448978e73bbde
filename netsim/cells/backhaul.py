"""Messages on their way along the edges of the cell graph."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import simpy

from ..contract.backhaul import BackhaulState
from ..units import whole_slots
from .base import Message


class Parcel(NamedTuple):
    """A message, and the cells that it reaches in the same slot."""

    message: Message
    receivers: Sequence[int]


class Backhaul:
    """Each parcel is a SimPy event at its arrival slot.

    The environment is the backhaul's own, because cells decide a grant delay ahead of the engine's
    clock. Parcels of one slot arrive in the order in which they were sent.
    """

    def __init__(self, state: BackhaulState, slot_ms: float, cells: int) -> None:
        self._delay_ms, self._jitter_ms, self._loss = state.delay_ms, state.jitter_ms, state.loss
        self._slot_ms = slot_ms
        # A stream for each sender, so that the fate of its messages depends on no one else's.
        self._rngs = [state.streams.generator(f"backhaul {cell}") for cell in range(cells)]
        self._begin([])

    def _begin(self, on_their_way: list[Parcel]) -> None:
        self._env = simpy.Environment()
        self._on_their_way: dict[simpy.Event, Parcel] = {}
        self._fired: list[simpy.Event] = []
        for parcel in on_their_way:
            self._dispatch(parcel)

    def __getstate__(self) -> tuple[dict[str, Any], list[Parcel]]:
        """SimPy's objects stay behind, and are made again from the parcels."""
        left_out = ("_env", "_on_their_way", "_fired")
        plain = {name: value for name, value in vars(self).items() if name not in left_out}
        return plain, list(self._on_their_way.values())

    def __setstate__(self, state: tuple[dict[str, Any], list[Parcel]]) -> None:
        vars(self).update(state[0])
        self._begin(state[1])

    def _dispatch(self, parcel: Parcel) -> None:
        event = self._env.timeout(parcel.message.arrival_slot - self._env.now)
        event.callbacks.append(self._fired.append)
        self._on_their_way[event] = parcel

    def _delay_slots(self, jitter_ms: float) -> int:
        return max(whole_slots(self._delay_ms + jitter_ms, self._slot_ms), 1)

    def post(self, sender: int, receivers: Sequence[int], payload: Any, slot: int) -> None:
        """Each receiver's copy has its own chance of loss, and its own uniform jitter."""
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
            self._dispatch(Parcel(Message(sender, payload, slot, slot + delay_slots), cells))

    def arrivals(self, last_slot: int) -> Iterator[Parcel]:
        """The parcels that arrive up to that slot, with those that are posted meanwhile."""
        while self._on_their_way and self._env.peek() <= last_slot:
            self._env.step()
            yield self._on_their_way.pop(self._fired.pop())
