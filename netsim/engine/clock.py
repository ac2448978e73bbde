"""Time, which one SimPy environment keeps for each drop. `env.now` counts slots.

Slot n is decided and received at the time n. Before that, the events of that time take their turns
by priority:

    arrivals of slot n - 1, | users' own processes, | slot n - 1 | deadlines, outages and
    warm-up's end, history  | backhaul messages     | ends       | movement prepare slot n
             below 0                 0 and 1              2              above 2

A step stops where the slot ends, so a run can be extended, and its figures are those of a run of
that length. The rest happens when the next slot is first looked at.

A built-in process has all its state in attributes. Only the SimPy generators around the processes
are lost in a copy or a checkpoint, and they are made again.
"""

from collections.abc import Generator, Iterator
from contextlib import contextmanager
from typing import Any, NoReturn, Protocol

import simpy
from simpy.events import NORMAL, EventPriority, Initialize

from ..contract.backhaul import BackhaulState
from ..plugins.blame import own_traceback
from ..tools.errors import InputError, NetsimError, RunError
from ..tools.units import NEVER

_END_OF_SLOT = EventPriority(2)
_RUNNING = (
    "A process cannot look at sim.slot, or step or copy its simulation. Do that in the loop that "
    "calls sim.step. A simulation that was interrupted between two slots cannot go on either."
)
Loop = Generator[simpy.Event, None, None]


class Process(Protocol):
    due: int
    """The next slot before which it acts, or NEVER."""

    def act(self) -> None:
        """Do what is due, and move `due` on."""


class DropEnvironment(simpy.Environment):
    """The environment that users see as `sim.env`. Only the simulation may run it."""

    def __init__(self, now: int) -> None:
        super().__init__(now)
        self.slot_has_ended, self.has_new_events = False, True
        self.live_processes = 0
        self.latest_failure: simpy.Process | None = None

    def schedule(
        self, event: simpy.Event, priority: EventPriority = NORMAL, delay: Any = 0
    ) -> None:
        """Schedule an event. SimPy also does so when a process starts, and when it ends."""
        if not delay >= 0:
            raise InputError(f"A timeout must be a number of slots from 0 up, not {delay!r}.")
        self.live_processes += isinstance(event, Initialize) - isinstance(event, simpy.Process)
        if isinstance(event, simpy.Process) and not event.ok:
            self.latest_failure = event
        self.has_new_events = True
        super().schedule(event, priority, delay)

    def step(self) -> NoReturn:
        raise RunError(
            "Time passes only as slots are decided. Call sim.step, and not sim.env.step."
        )

    def run(self, until: Any = None) -> NoReturn:
        raise RunError("Time passes only as slots are decided. Call sim.step, and not sim.env.run.")


_schedule, _step = simpy.Environment.schedule, simpy.Environment.step


def _turn(env: DropEnvironment) -> simpy.Event:
    """Make an event that a loop schedules again and again, since a timeout takes no priority."""
    event = env.event()
    event._ok, event._value = True, None
    return event


def _slot_clock(env: DropEnvironment) -> Loop:
    turn = _turn(env)
    while True:
        turn.callbacks = []
        _schedule(env, turn, _END_OF_SLOT, 1)
        yield turn
        env.slot_has_ended = True


def _loop(env: DropEnvironment, process: Process, priority: EventPriority) -> Loop:
    turn = _turn(env)
    while process.due < NEVER:
        turn.callbacks = []
        _schedule(env, turn, priority, process.due - env.now)
        yield turn
        process.act()
    yield env.event()  # It never ends, so that only users' processes change `live_processes`.


class Clock:
    """It runs a drop's environment up to the next decision.

    Args:
        closing: the processes that act before a slot ends, in their order.
        preparing: those that act after it, for the next slot.
        backhaul: it is given the environment, for the cells' messages.
    """

    def __init__(
        self,
        closing: list[Process],
        preparing: list[Process],
        backhaul: BackhaulState,
        now: int = 0,
    ) -> None:
        self._closing, self._preparing, self._backhaul = closing, preparing, backhaul
        self._refusal = ""  # It says why the clock cannot run now, if it cannot.
        self.env = backhaul.env = env = DropEnvironment(now)
        turns = *enumerate(closing, -len(closing)), *enumerate(preparing, _END_OF_SLOT + 1)
        self._loops = [
            *(_loop(env, process, EventPriority(n)) for n, process in turns),
            _slot_clock(env),
        ]
        self._own = [simpy.Process(env, loop) for loop in self._loops]
        env.live_processes, self._next_prepared_slot = 0, now

    def __reduce__(self) -> tuple[Any, ...]:
        if self._refusal or self.env.live_processes:
            raise RunError(
                self._refusal
                or "A simulation cannot be copied or pickled while a process of yours is alive, "
                "since Python cannot copy a generator. Copy it before the process starts, or after "
                "it has ended."
            )
        return Clock, (self._closing, self._preparing, self._backhaul, int(self.env.now))

    @contextmanager
    def leaving_processes_behind(self) -> Iterator[None]:
        """Allow a copy that has none of the user's processes."""
        live, self.env.live_processes = self.env.live_processes, 0
        try:
            yield
        finally:
            self.env.live_processes = live

    def __del__(self) -> None:
        for loop in self._loops:
            loop.close()  # Left waiting, it would keep its process until a garbage collection.

    def begin_slot(self, index: int) -> None:
        """Let all happen that comes before the present slot's decision."""
        env = self.env
        if self._refusal:
            raise RunError(self._refusal)
        if env.has_new_events or index >= self._next_prepared_slot:
            self._refusal = _RUNNING
            try:
                while env.peek() <= index:
                    _step(env)
            except BaseException as error:
                self._fail(error)
            self._refusal, env.has_new_events = "", False
            self._next_prepared_slot = min([NEVER, *(p.due for p in self._preparing)])

    def end_slot(self) -> int:
        """Let the present slot pass, and return the number of the next."""
        env, self._refusal = self.env, _RUNNING
        env.slot_has_ended = False
        try:
            while not env.slot_has_ended:
                _step(env)
        except BaseException as error:
            self._fail(error)
        self._refusal = ""
        return env.now  # type: ignore[return-value]

    def _fail(self, error: BaseException) -> NoReturn:
        fault = self._explained(error)
        self._refusal = f"This simulation cannot go on after an earlier error: {fault!r}"
        raise fault from fault.__cause__

    def _explained(self, error: BaseException) -> BaseException:
        """Find what a process raised, of which SimPy raises only a copy, and say whose it was."""
        process, whose = self.env.latest_failure, "An event of yours"
        if process and not process.defused:
            error, whose = process.value, f'Your process "{process.name}"'  # type: ignore[assignment]
            if process in self._own:
                return error
        elif (active := self.env.active_process) and isinstance(error, RuntimeError):
            return RunError(
                f'Your process "{active.name}" must yield one SimPy event at a time. For several, '
                f"yield env.all_of(events). {error}"
            )
        if not isinstance(error, Exception):
            return error
        where = f"{whose}, at the time {self.env.now:g} in slots"
        if isinstance(error, NetsimError):
            fault: Exception = type(error)(f"{where}: {error}")
        else:
            fault = RunError(f"{where}, raised {type(error).__name__}.\n{own_traceback(error)}")
        fault.__cause__ = error
        return fault
