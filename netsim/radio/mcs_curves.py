"""The modulation and coding schemes that a link chooses among, with their block-error curves."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..compiled import inline
from ..contract.link import McsTable
from ..errors import InputError
from ..inputs.curves import Curve
from ..scenario.sections import Mcs
from .mcs_tables import spectral_efficiencies

# The built-in block-error curve is logistic in dB, and falls from 90% to 10% over this span.
WATERFALL_DB = 1.5
_SLOPE_PER_DB = 2 * math.log(9) / WATERFALL_DB
# What a measured rate of 0 counts as.
_LEAST_BLER = 1e-9


class McsCurves(NamedTuple):
    gap_db: float
    min_sinr: float  # below it, even all attempts at the lowest MCS are not worth making
    # [scheme]
    number: Ints  # its MCS index
    efficiency: Floats  # of the data part of the slot, in bit/s/Hz
    shannon_db: Floats  # the SINR at which it reaches capacity
    threshold_db: Floats  # from which it meets the block-error target
    # A user's own curves, one after the other; empty for the built-in one.
    curve_first: Ints  # [scheme + 1]
    curve_db: Floats
    curve_log_bler: Floats


@inline
def block_error_rate(excess_db: float, gap_db: float) -> float:
    """At `excess_db` above the SINR at which the MCS reaches Shannon's capacity."""
    return (
        1.0 if excess_db < 0 else 1 / (1 + math.exp(min(_SLOPE_PER_DB * (excess_db - gap_db), 700)))
    )


@inline
def error_rate(curves: McsCurves, scheme: int, sinr_db: float) -> float:
    """An own curve is straight in log(BLER) between its points and beyond, but 1 before them."""
    if len(curves.curve_db) == 0:
        return block_error_rate(sinr_db - curves.shannon_db[scheme], curves.gap_db)
    at, last = curves.curve_first[scheme], curves.curve_first[scheme + 1] - 1
    if sinr_db < curves.curve_db[at]:
        return 1.0
    while at + 1 < last and curves.curve_db[at + 1] <= sinr_db:
        at += 1
    slope = (curves.curve_log_bler[at + 1] - curves.curve_log_bler[at]) / (
        curves.curve_db[at + 1] - curves.curve_db[at]
    )
    return math.exp(curves.curve_log_bler[at] + slope * (sinr_db - curves.curve_db[at]))


def _log_bler(curve: Curve) -> Floats:
    """Made to fall, since measured curves are noisy."""
    return np.log(np.minimum.accumulate(curve.bler).clip(_LEAST_BLER))


def _threshold_db(curve: Curve, config: Mcs) -> float:
    log_bler, wanted = _log_bler(curve), math.log(config.bler_target)
    if log_bler[-1] > wanted and config.index is None:
        raise InputError(
            f"{config.file}: the curve of MCS {curve.mcs} ends above mcs.bler_target = "
            f"{config.bler_target:g}. Extend it, or raise the target."
        )
    end = int((log_bler > wanted).sum()) + 1
    return float(np.interp(-wanted, -log_bler[:end], curve.sinr_db[:end]))


def make_mcs_curves(config: Mcs, curves: list[Curve]) -> McsCurves:
    standard = dict(enumerate(spectral_efficiencies(config.table)))
    own = {
        c.mcs: standard.get(c.mcs, np.nan) if np.isnan(c.efficiency) else c.efficiency
        for c in curves
    }
    known = own or standard
    if config.index is not None:
        if config.index not in known:
            raise InputError(
                f"mcs.index must be one of {config.file or config.table}'s, from {min(known)} to "
                f"{max(known)}, not {config.index}."
            )
        known = {config.index: known[config.index]}
    number, efficiency = np.array(list(known)), np.array(list(known.values()))
    if np.isnan(efficiency).any():
        raise InputError(
            f"{config.file}: {config.table} has no MCS {number[np.isnan(efficiency)][0]}. Add a "
            "column efficiency, or set mcs.table."
        )
    if curves:  # The first is the lowest, whatever its index.
        order = np.argsort(efficiency, kind="stable")
        number, efficiency = number[order], efficiency[order]
        curves = [next(c for c in curves if c.mcs == index) for index in number]
    shannon_db = 10 * np.log10(2**efficiency - 1)
    margin_db = math.log((1 - config.bler_target) / config.bler_target) / _SLOPE_PER_DB
    threshold_db = (
        np.array([_threshold_db(c, config) for c in curves])
        if curves
        else shannon_db + config.gap_db + margin_db
    )
    # With a fixed MCS, errors are what is studied, so only a block that must fail is not sent.
    if config.index is not None:
        least_db = curves[0].sinr_db[0] if curves else shannon_db[0]
    else:
        least_db = threshold_db[0] if curves else shannon_db[0] + max(config.gap_db + margin_db, 0)
    return McsCurves(
        config.gap_db,
        10 ** (least_db / 10) / (config.max_retransmissions + 1),
        number,
        efficiency * (1 - config.overhead),
        shannon_db,
        threshold_db,
        np.cumsum([0, *(len(curve.bler) for curve in curves)]),
        np.concatenate([np.empty(0), *(curve.sinr_db for curve in curves)]),
        np.concatenate([np.empty(0), *map(_log_bler, curves)]),
    )


def mcs_table(curves: McsCurves, overhead: float) -> McsTable:
    """What a scheduler may know of the schemes."""
    return McsTable(
        curves.number.copy(),
        curves.efficiency.copy(),
        curves.threshold_db.copy(),
        curves.min_sinr,
        overhead,
    )
