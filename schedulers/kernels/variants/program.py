"""A variant's coefficients as a list of steps, and the code that runs those within a kernel."""

import math
from typing import NamedTuple

import numpy as np

from netsim.compiled import inline, kernel
from netsim.compiled.lanes import (
    WIDTH,
    Lanes,
    aligned_zeros,
    fma,
    load,
    log1p_ratio,
    maximum,
    some,
    splat,
    sqrt,
    store,
    where,
)
from netsim.tools.arrays import Floats, Floats2, Ints, Ints2

from ...numpy_forms.coefficients import NO_POWER
from ..one_antenna.tiles import TINY
from .options import Read

# A register holds a number for each cell or stream, and a truth value is 0 or 1. These come first.
WEIGHT, WANTED, INTERFERENCE, HAS_POWER = ARGUMENTS = range(4)

# The operations. The first rows work on whole lanes, and the next on one entry at a time.
ADD, SUBTRACT, MULTIPLY, DIVIDE, SQRT, LOG1P, WHERE = range(7)
LESS, LESS_EQUAL, EQUAL, MAXIMUM, MINIMUM, ABSOLUTE, FLOOR, CEIL = range(7, 15)
POWER, EXP, EXPM1, LOG, LOG2, LOG10, TANH, ARCTAN = range(15, 23)
# These reduce their first operand, over the entries at which the second is true.
SUM, LARGEST, SMALLEST = range(23, 26)

# Why a program has no answer. The NumPy form then takes the slot, and raises what is to be raised.
INVALID, NEGATIVE_PENALTY = 1, 2
# A penalty is a difference of terms near W / I. This share of them below 0 is put down to rounding.
_ROUNDING = 1e-12


class Program(NamedTuple):
    steps: Ints2  # [step, 5]: the operation, and where its result and three operands start
    answers: Ints  # where the reward, penalty, price and offset start
    registers: Floats  # [register x entry]
    fault: Ints  # [1]: 0, or why there is no answer


class Formula(NamedTuple):
    """A program for any number of entries. It names registers by their numbers."""

    steps: tuple[tuple[int, ...], ...]
    answers: tuple[int, ...]
    constants: tuple[float, ...]
    """The first value of each register."""
    options: tuple[tuple[int, Read], ...]
    """The registers that are filled from the scheduler in each slot."""

    def program(self, entries: int) -> Program:
        """Lay out the registers for that many cells or streams, which must fill whole lanes."""
        steps = np.array(self.steps, np.int64).reshape(-1, 5)
        steps[:, 1:] *= entries
        registers = aligned_zeros(len(self.constants) * entries)
        registers.reshape(-1, entries).T[:] = self.constants
        return Program(steps, np.array(self.answers) * entries, registers, np.zeros(1, np.int64))

    def prepare(self, program: Program, entries: int, scheduler: object) -> Program:
        """Give the program the scheduler's present options, and clear its fault."""
        for register, read in self.options:
            program.registers[register * entries : (register + 1) * entries] = read(scheduler)
        program.fault[0] = 0
        return program


@inline
def _of_one_entry(operation: int, a: float, b: float) -> float:
    if operation == LESS:
        return 1.0 * (a < b)
    if operation == LESS_EQUAL:
        return 1.0 * (a <= b)
    if operation == EQUAL:
        return 1.0 * (a == b)
    if operation == MAXIMUM:  # As in NumPy, a NaN on either side gives NaN.
        return a if a > b or a != a else b
    if operation == MINIMUM:
        return a if a < b or a != a else b
    if operation == ABSOLUTE:
        return abs(a)
    if operation == FLOOR:
        return np.floor(a)
    if operation == CEIL:
        return np.ceil(a)
    if operation == POWER:
        return math.pow(a, b)
    if operation == EXP:
        return math.exp(a)
    if operation == EXPM1:
        return math.expm1(a)
    if operation == LOG:
        return math.log(a)
    if operation == LOG2:
        return np.log2(a)
    if operation == LOG10:
        return math.log10(a)
    if operation == TANH:
        return math.tanh(a)
    if operation == ARCTAN:
        return math.atan(a)
    return math.log1p(a)


@inline
def _reduced(program: Program, operation: int, values: int, mask: int, entries: int) -> float:
    found, is_empty = 0.0, True
    for n in range(entries):
        if program.registers[mask + n] > 0:
            value = program.registers[values + n]
            if operation == SUM:
                found += value
            elif (
                is_empty
                or value != value
                or (value > found if operation == LARGEST else value < found)
            ):
                found = value
            is_empty = False
    if is_empty and operation != SUM:
        program.fault[0] = max(program.fault[0], INVALID)
    return found


@inline
def _run(program: Program, weight: Floats, wanted: Floats, interference: Floats) -> None:
    """Fill the registers. Entries without power get harmless arguments, and count for nothing."""
    registers, steps, entries = program.registers, program.steps, len(wanted)
    for at in range(0, entries, WIDTH):
        has_power = load(wanted, at) > NO_POWER
        store(registers, WEIGHT * entries + at, where(has_power, load(weight, at), 1.0))
        store(registers, WANTED * entries + at, where(has_power, load(wanted, at), 1.0))
        store(registers, INTERFERENCE * entries + at, where(has_power, load(interference, at), 1.0))
        store(registers, HAS_POWER * entries + at, where(has_power, 1.0, 0.0))
    for step in range(len(steps)):
        operation, result, first, second = (
            steps[step, 0],
            steps[step, 1],
            steps[step, 2],
            steps[step, 3],
        )
        reduced = _reduced(program, operation, first, second, entries) if operation >= SUM else 0.0
        for at in range(0, entries, WIDTH):
            a, b = load(registers, first + at), load(registers, second + at)
            if operation == MULTIPLY:
                found: Lanes = a * b
            elif operation == DIVIDE:
                found = a / b
            elif operation == ADD:
                found = a + b
            elif operation == SUBTRACT:
                found = a - b
            elif operation == SQRT:
                found = sqrt(a)
            elif operation == WHERE:
                found = where(a == 0.0, load(registers, steps[step, 4] + at), b)
            elif operation == LOG1P and not some(where(a > 0.0, a, np.inf) > 1e300):
                found = log1p_ratio(a, 1.0)
            elif operation >= SUM:
                found = splat(reduced)
            else:
                for n in range(at, at + WIDTH):
                    registers[result + n] = _of_one_entry(
                        operation, registers[first + n], registers[second + n]
                    )
                continue
            store(registers, result + at, found)


@inline
def _answer(program: Program, which: int, wanted: Floats, at: int) -> Lanes:
    found = load(program.registers, program.answers[which] + at)
    return where(load(wanted, at) > NO_POWER, found, 0.0)


@inline
def fill_coefficients(
    program: Program,
    now: tuple[Floats, Floats, Floats],
    into: tuple[Floats, Floats, Floats, Floats],
) -> None:
    """From W, A and I, fill sqrt(reward), the penalty, the price and the offset.

    The kernels need a penalty above 0. After a fault they get no reward, and so switch all off.
    """
    weight, wanted, interference = now
    _run(program, weight, wanted, interference)
    for at in range(0, len(wanted), WIDTH):
        reward, penalty = _answer(program, 0, wanted, at), _answer(program, 1, wanted, at)
        price, offset = _answer(program, 2, wanted, at), _answer(program, 3, wanted, at)
        zero_if_finite = 0.0 * reward + 0.0 * penalty + (0.0 * price + 0.0 * offset)
        is_invalid = some(where(zero_if_finite == 0.0, price, -1.0) < 0.0) or some(reward < 0.0)
        margin = fma(penalty, load(interference, at), _ROUNDING * load(weight, at))
        if is_invalid or some(margin < 0.0):
            program.fault[0] = INVALID if is_invalid else NEGATIVE_PENALTY
        if program.fault[0]:
            reward = penalty = price = offset = splat(0.0)
        store(into[0], at, sqrt(reward))
        store(into[1], at, maximum(penalty, TINY))
        store(into[2], at, price)
        store(into[3], at, offset)


@kernel
def evaluate(program: Program, now: Floats2, into: Floats2) -> None:
    """`fill_coefficients`, for a caller in Python."""
    fill_coefficients(program, (now[0], now[1], now[2]), (into[0], into[1], into[2], into[3]))
