"""The default observation: each cell's best users, in figures that mean the same in any drop."""

import math

import numpy as np

from ..compiled import inline, kernel
from ..contract.slot import Slot
from ..tools.arrays import Array, Floats, Floats2, Floats3, Gains, Ints, Ints2

FEATURES = 8
PRESENT, WORTH, RELATIVE_WEIGHT, SNR, LEAKAGE, HARM, BACKLOG, DELAY = range(FEATURES)


@inline
def _level(ratio: float) -> float:
    """From 0 for a ratio of 0 to 1 for 60 dB and more."""
    return min(math.log1p(ratio) / math.log(1e6), 1.0)


@kernel
def _rank(
    gain: Gains,
    serving_cell: Ints,
    max_power_w: Floats,
    noise_w: float,
    weights: Floats,
    best: Ints2,
    worth: Floats2,
) -> None:
    for k in range(len(serving_cell)):
        cell, place = serving_cell[k], best.shape[1] - 1
        value = weights[k] * math.log1p(gain[cell, k] * max_power_w[k] / noise_w)
        if value > worth[cell, place]:
            while place > 0 and value > worth[cell, place - 1]:
                best[cell, place], worth[cell, place] = (
                    best[cell, place - 1],
                    worth[cell, place - 1],
                )
                place -= 1
            best[cell, place], worth[cell, place] = k, value


def candidates_of(slot: Slot, count: int) -> tuple[Ints2, Floats2]:
    """`[cell, rank]`: the users with the best weight x ln(1 + SNR), or -1; and those values."""
    best, worth = np.full((slot.cells, count), -1), np.zeros((slot.cells, count))
    _rank.run(
        slot.gain, slot.serving_cell, slot.max_power_w, slot.noise_w, slot.weight, best, worth
    )
    return best, worth


@inline
def _top(
    best: Ints2, worth: Floats2, weights: Floats, first: int, stop: int
) -> tuple[float, float]:
    """The largest worth and weight among the candidates of these cells."""
    top_worth = top_weight = 0.0
    for cell in range(first, stop):
        top_worth = max(top_worth, worth[cell, 0])
        for k in best[cell]:
            top_weight = max(top_weight, weights[k] * (k >= 0))
    return top_worth, top_weight


@kernel
def _describe(
    gain: Gains,
    cross_gain: Gains,
    max_power_w: Floats,
    noise_w: float,
    bits_per_nat: float,
    weights: Floats,
    backlog_bits: Floats,
    head_delay_ms: Floats,
    best: Ints2,
    worth: Floats2,
    local: bool,
    out: Floats3,
) -> None:
    cells = len(best)
    top_worth, top_weight = _top(best, worth, weights, 0, cells)
    for cell in range(cells):
        if local:
            top_worth, top_weight = _top(best, worth, weights, cell, cell + 1)
        for rank in range(best.shape[1]):
            k = best[cell, rank]
            if k < 0:
                break
            unit, weight = max_power_w[k] / noise_w, weights[k]
            leakage = harm = 0.0
            for other in range(cells):
                if other != cell:
                    inr, victim = cross_gain[other, k] * unit, best[other, 0]
                    leakage += inr
                    if local or victim >= 0:
                        harm += (weight if local else weights[victim]) * math.log1p(inr)
            snr, row = gain[cell, k] * unit, out[cell, rank]
            row[PRESENT], row[WORTH] = 1.0, worth[cell, rank] / top_worth
            row[RELATIVE_WEIGHT] = max(1 + math.log10(weight / top_weight) / 3, 0.0)
            row[SNR], row[LEAKAGE], row[HARM] = (
                _level(snr),
                _level(leakage),
                harm / (harm + worth[cell, rank]),
            )
            row[BACKLOG] = _level(1e3 * backlog_bits[k] / (bits_per_nat * math.log1p(snr)))
            row[DELAY] = _level(head_delay_ms[k] ** 2)


def features(slot: Slot, best: Ints2, worth: Floats2, local: bool) -> Array:
    """`[cell, feature]`, from 0 to 1: those of each candidate, then the cell's last interference.

    A `local` cell knows its own users, and from their reports their mean gains to other cells.
    """
    rows, bits_per_nat = (
        np.zeros((*best.shape, FEATURES)),
        slot.bandwidth_mhz * slot.slot_ms * 1e3 / math.log(2),
    )
    cross_gain = slot.mean_gain if local else slot.gain
    _describe.run(
        slot.gain,
        cross_gain,
        slot.max_power_w,
        slot.noise_w,
        bits_per_nat,
        slot.weight,
        slot.backlog_bits,
        slot.head_of_line_delay_ms,
        best,
        worth,
        local,
        rows,
    )
    found = np.zeros((len(best), rows[0].size + 1), np.float32)
    found[:, :-1] = rows.reshape(len(best), -1)
    found[:, -1] = np.minimum(np.log1p(slot.interference_w / slot.noise_w) / math.log(1e6), 1)
    return found
