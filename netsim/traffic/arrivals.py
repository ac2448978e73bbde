"""When packets arrive.

A user's arrivals are a pure function of its key, and a cursor (packet number, time) steps through
them. A queue can therefore replay its waiting packets instead of storing them, and overload needs
no memory.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..compiled import inline
from ..inputs.trace import Trace
from ..scenario.sections import Traffic
from ..tools.arrays import Floats, Floats2, Ints
from ..tools.streams import Streams, uniform
from ..tools.units import NS_PER_MS, NS_PER_S

FULL_BUFFER, POISSON, PERIODIC, ON_OFF, TRACE, LISTED = range(6)
_KINDS = {
    "full_buffer": FULL_BUFFER,
    "poisson": POISSON,
    "ftp": POISSON,  # FTP model 3: files are packets of a Poisson process.
    "periodic": PERIODIC,
    "on_off": ON_OFF,
    "trace": TRACE,
}


class Arrivals(NamedTuple):
    # [user]
    member_of: Ints
    key: Ints
    phase: Floats  # how far into its period or trace the user starts, in [0, 1)
    entry: Ints  # the trace's packet that the user sends first
    start_ns: Floats
    stop_ns: Floats
    # [class]
    kind: Ints
    gap_ns: Floats  # the mean; for a trace, the length of a pass
    packet_bits: Ints
    on_ns: Floats
    off_ns: Floats
    max_packets: Ints
    trace_first: Ints  # [class + 1], into the two below
    trace_ns: Floats
    trace_bits: Ints


def is_own(traffic: Traffic) -> bool:
    """Say whether a user's model or application lists the class's packets."""
    return traffic.kind not in _KINDS


def packet_bits(traffic: Traffic) -> int:
    return 8 * (traffic.file_bytes if traffic.kind == "ftp" else traffic.packet_bytes)


def mean_gap_ns(traffic: Traffic) -> float:
    if traffic.kind == "periodic" and traffic.period_ms:
        return traffic.period_ms * NS_PER_MS
    if traffic.kind == "ftp" and traffic.files_per_s:
        return NS_PER_S / traffic.files_per_s
    return packet_bits(traffic) / traffic.rate_mbps * 1e3


def packets_per_slot(traffic: Traffic, trace: Trace | None, slot_ms: float) -> float:
    """Of one user, while it is on; 0 if that cannot be known."""
    if traffic.kind == "full_buffer" or is_own(traffic):
        return 0.0
    return (
        slot_ms * NS_PER_MS / (trace.period_ns / len(trace.bits) if trace else mean_gap_ns(traffic))
    )


def class_sizes(classes: Sequence[Traffic], users: int) -> Ints:
    """Users in each class, by largest remainder."""
    shares = np.array([traffic.share for traffic in classes])
    exact = np.round(shares / shares.sum() * users, 9)
    sizes = np.floor(exact).astype(np.int64)
    sizes[np.argsort(sizes - exact, kind="stable")[: users - sizes.sum()]] += 1
    return sizes


def assign_classes(classes: Sequence[Traffic], users: int, streams: Streams) -> Ints:
    if len(classes) == 1:
        return np.zeros(users, np.int64)
    ordered = np.repeat(np.arange(len(classes)), class_sizes(classes, users))
    return ordered[streams.generator("classes").permutation(users)]


def new_arrivals(
    classes: Sequence[Traffic],
    traces: Sequence[Trace | None],
    member_of: Ints,
    streams: Streams,
    present_ns: Floats2,
) -> Arrivals:
    """`present_ns` is `[2, user]`: when each user enters and leaves."""
    start_ns = np.array([round(c.start_s * NS_PER_S) for c in classes], np.float64)
    stop_ns = np.array([round(c.stop_s * NS_PER_S) if c.stop_s else math.inf for c in classes])
    phase = streams.generator("phases").random(len(member_of))
    entry = np.zeros(len(member_of), np.int64)
    for index, (traffic, trace) in enumerate(zip(classes, traces, strict=True)):
        if trace:
            members = member_of == index
            phase[members] *= traffic.random_offset
            entry[members] = np.searchsorted(trace.time_ns, phase[members] * trace.period_ns)
    played = [trace for trace in traces if trace]
    pairs = list(zip(classes, traces, strict=True))
    return Arrivals(
        member_of,
        streams.keys("arrivals", len(member_of)),
        phase,
        entry,
        start_ns=np.maximum(start_ns[member_of], present_ns[0]),
        stop_ns=np.minimum(stop_ns[member_of], present_ns[1]),
        kind=np.array([_KINDS.get(c.kind, LISTED) for c in classes]),
        gap_ns=np.array([trace.period_ns if trace else mean_gap_ns(c) for c, trace in pairs]),
        packet_bits=np.array([packet_bits(c) for c in classes]),
        on_ns=np.array([c.on_ms * NS_PER_MS for c in classes]),
        off_ns=np.array([c.off_ms * NS_PER_MS for c in classes]),
        max_packets=np.array([len(t.bits) if t and not c.loop else 2**62 for c, t in pairs]),
        trace_first=np.cumsum([0, *(len(trace.bits) if trace else 0 for trace in traces)]),
        trace_ns=np.concatenate([np.empty(0), *(trace.time_ns for trace in played)]),
        trace_bits=np.concatenate([np.empty(0, np.int64), *(trace.bits for trace in played)]),
    )


@inline
def _on_off_gap(arrivals: Arrivals, k: int, number: int) -> float:
    """A constant rate while on. On times are memoryless, so each gap can draw its own."""
    c = arrivals.member_of[k]
    key = int(uniform(arrivals.key[k], number) * 2.0**62)
    needed_ns = arrivals.gap_ns[c] * (arrivals.phase[k] if number == 0 else 1.0)
    gap_ns, draw = needed_ns, 2
    if (
        number == 0
        and uniform(key, 0) * (arrivals.on_ns[c] + arrivals.off_ns[c]) < arrivals.off_ns[c]
    ):
        gap_ns -= arrivals.off_ns[c] * math.log(uniform(key, 1))
    while True:
        needed_ns += arrivals.on_ns[c] * math.log(uniform(key, draw))
        if needed_ns <= 0:
            return gap_ns
        gap_ns -= arrivals.off_ns[c] * math.log(uniform(key, draw + 1))
        draw += 2


@inline
def packet(arrivals: Arrivals, k: int, number: int, previous_ns: float) -> tuple[float, int]:
    """The time and bits of user k's packet `number`; the time is infinite past the last one."""
    c = arrivals.member_of[k]
    kind, bits = arrivals.kind[c], arrivals.packet_bits[c]
    since_ns = previous_ns if number > 0 else arrivals.start_ns[k]
    if kind == POISSON:
        time_ns = since_ns - arrivals.gap_ns[c] * math.log(uniform(arrivals.key[k], number))
    elif kind == PERIODIC:
        time_ns = arrivals.start_ns[k] + (number + arrivals.phase[k]) * arrivals.gap_ns[c]
    elif kind == ON_OFF:
        time_ns = since_ns + _on_off_gap(arrivals, k, number)
    elif kind == TRACE:
        passes, row = divmod(
            arrivals.entry[k] + number, arrivals.trace_first[c + 1] - arrivals.trace_first[c]
        )
        row += arrivals.trace_first[c]
        time_ns = arrivals.start_ns[k] + (
            arrivals.trace_ns[row] + (passes - arrivals.phase[k]) * arrivals.gap_ns[c]
        )
        bits = arrivals.trace_bits[row]
    else:
        time_ns = np.inf
    if time_ns >= arrivals.stop_ns[k] or number >= arrivals.max_packets[c]:
        time_ns = np.inf
    return time_ns, bits
