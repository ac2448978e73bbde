"""The CPU time of a scheduler's calls.

The CPU clock costs a system call, which is too much for every slot. The wall clock is ten times
cheaper, and over a short time the two agree: a process that sleeps, or loses its core to another,
is away for longer. So short calls count by the wall clock. The CPU clock is read only after a long
call and after a long gap between calls, so that time away is taken from the one in which it fell.

The CPU clock is that of the process, since a call may wait for other threads to do its work. But no
call counts for more than its wall time, since idle BLAS threads spin.
"""

import math
import sys
import time
from collections.abc import Callable
from time import perf_counter
from typing import Any, TypeVar

from ..compiled.interruptions import interrupted_s

R = TypeVar("R")

# Linux's shortest sleep is 50 us.
SHORT_S = 40e-6
# Around compiling, a call spends some milliseconds on imports and on code that runs for the first
# time. What is beyond this must be the scheduler's own work.
_COLD_START_S = 0.05
# The CPU clock of Windows moves in steps of 16 ms, in which a whole drop may pass.
_cpu_s = perf_counter if sys.platform == "win32" else time.process_time


class Stopwatch:
    """It adds up the CPU time of the calls that are made through it."""

    __slots__ = ("_cold_s", "_ended_s", "_longest_s", "_marks", "cold_calls", "sum_s")

    def __init__(
        self, sum_s: float = 0.0, longest_s: float = 0.0, cold_s: float = 0.0, cold_calls: int = 0
    ) -> None:
        self.sum_s, self._longest_s, self._cold_s = sum_s, longest_s, cold_s
        self.cold_calls = cold_calls
        """How many calls were interrupted, as by compiling. Their time is kept apart."""
        self._ended_s = -math.inf
        self._marks = 0.0, 0.0, 0.0  # The clocks of interruptions, CPU and wall, as last read.

    def __reduce__(self) -> tuple[Any, ...]:
        """Leave the clocks' readings behind, since they mean nothing in another process."""
        return Stopwatch, (self.sum_s, self._longest_s, self._cold_s, self.cold_calls)

    @property
    def total_s(self) -> float:
        """The time of all calls, in which a cold one counts at most as the longest other does."""
        return self.sum_s + min(self._cold_s, self.cold_calls * self._longest_s)

    def call(self, method: Callable[[Any], R], argument: Any) -> R:
        began_s = perf_counter()
        if began_s - self._ended_s > SHORT_S:
            began_s = self.mark()
        answer = method(argument)
        self._ended_s = ended_s = perf_counter()
        if ended_s - began_s > SHORT_S:
            self._ended_s = self.count_long_call(began_s, ended_s)
        else:
            self.sum_s += ended_s - began_s
        return answer

    def mark(self) -> float:
        """Read all clocks after a long gap, and return the wall time."""
        self._marks = interrupted_s(), _cpu_s(), perf_counter()
        return self._marks[2]

    def count_long_call(self, began_s: float, ended_s: float) -> float:
        """Count the CPU time of a call that has just ended, and return the wall time."""
        interrupted_before_s, cpu_before_s, marked_s = self._marks
        now_s = self.mark()
        interruption_s = self._marks[0] - interrupted_before_s
        cpu_s = self._marks[1] - cpu_before_s - (began_s - marked_s)
        spent_s = max(min(cpu_s, ended_s - began_s - interruption_s), 0.0)
        if interruption_s and spent_s < _COLD_START_S:
            self._cold_s += spent_s
            self.cold_calls += 1
        else:
            self.sum_s += spent_s
            self._longest_s = max(self._longest_s, spent_s)
        return now_s
