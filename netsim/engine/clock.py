"""Time, kept by SimPy.

A process has all its state in attributes, with `due` for the next slot before which it acts. Only
the SimPy loops around the processes are lost in a copy or a checkpoint, and they are made again.
"""

import math
from collections.abc import Generator
from typing import Any, Protocol

import simpy

from ..units import NEVER

# SimPy's time is in ticks. A slot's steps take none, and the gap between two slots has this many.
# Each process acts at a tick of its own, so their order does not depend on when the environment
# was built. The gap before slot n starts at n x SLOT_TICKS:
#
#     steps of  | the packets of slot n - 1 | deadlines, outages and  | steps of
#     slot n - 1| arrive                    | movement prepare slot n | slot n
#               0                      END_OF_SLOT              START_OF_SLOT
#
# A run stops at END_OF_SLOT, and so can be extended.
SLOT_TICKS = 256
END_OF_SLOT = 128
START_OF_SLOT = SLOT_TICKS


class Process(Protocol):
    due: int
    """The next slot before which it acts, or NEVER."""

    def act(self) -> None:
        """Do what is due, and move `due` on."""


def _loop(
    env: simpy.Environment, process: Process, tick: int
) -> Generator[simpy.Event, None, None]:
    now = 0
    while process.due < NEVER:
        then, now = now, process.due * SLOT_TICKS + tick
        yield env.timeout(now - then)
        process.act()


class Clock:
    def __init__(self, processes: dict[int, Process]) -> None:
        """`processes` holds each process under the tick at which it acts."""
        self._processes = processes
        self._env: simpy.Environment | None = None
        self._loops: list[Generator[simpy.Event, None, None]] = []
        self.next_due_slot: float = min(
            (process.due for process in processes.values()), default=NEVER
        )
        """Before this slot no process is due, and the clock need not be run."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Clock, (self._processes,)

    def __del__(self) -> None:
        for loop in self._loops:
            loop.close()  # Left waiting, it would keep its process until a garbage collection.

    def run_until(self, slot: int, tick: int) -> None:
        """Let the processes act that are due before this tick of the gap before `slot`."""
        if (env := self._env) is None:
            env = simpy.Environment()
            self._loops = [_loop(env, process, at) for at, process in self._processes.items()]
            for loop in self._loops:
                env.process(loop)
        self._env = None  # A process that raises ends its loop, so the loops are then made anew.
        until = slot * SLOT_TICKS + tick
        while (time := env.peek()) < until:
            env.step()
        self._env, self.next_due_slot = env, time // SLOT_TICKS if time < math.inf else NEVER
