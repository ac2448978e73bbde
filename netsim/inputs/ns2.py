"""Movement in the form of ns-2, as BonnMotion, `setdest` and SUMO's trace exporter write it.

    $node_(0) set X_ 329.8
    $node_(0) set Y_ 66.0
    $ns_ at 2.0 "$node_(0) setdest 378.3 45.5 0.57"

From the time of a `setdest`, the node heads for that point at that speed in m/s. It stops there,
or turns where it is when its next `setdest` comes.
"""

import math

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..arrays import Floats, Floats2, Floats3, Ints
from ..compiled import kernel
from .cells import Cells, cells_of, groups, matches, values_of
from .source import Source

_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
_NODE = r"\$node_\(\d{1,9}\)"
_START = rf"(?i)^\$node_\((?P<node>\d{{1,9}})\) set (?P<axis>[XYZ])_ (?P<at>{_NUMBER})$"
_MOVE = rf"(?i)^\$ns_? at {_NUMBER} {_NODE} setdest {_NUMBER} {_NUMBER} {_NUMBER}$"
_NO_MOVEMENT = r"^$|^#|\$god_"


def _numbers(cells: Cells) -> Floats:
    return np.array(pc.ascii_ltrim(cells, "+").cast(pa.float64()))


@kernel
def _follow(node: Ints, moves: Floats2, at: Floats2, corners: Floats3) -> None:
    """Fill in the time and place at which each move starts and ends, `[move, 2, (time, x, y)]`.

    `moves` has the time, x, y and speed of each, by node and time. `at[node]` follows the nodes.
    """
    for n in range(len(node)):
        k, time_s, speed = node[n], moves[n, 0], moves[n, 3]
        is_last = n + 1 == len(node) or node[n + 1] != k
        east_m, north_m = moves[n, 1] - at[k, 0], moves[n, 2] - at[k, 1]
        distance_m = math.hypot(east_m, north_m)
        needed_s = distance_m / speed if speed > 0 else 0.0
        until_s = min(time_s + needed_s, np.inf if is_last else moves[n + 1, 0])
        share = (until_s - time_s) / needed_s if needed_s > 0 else 0.0
        corners[n, 0, 0], corners[n, 0, 1], corners[n, 0, 2] = time_s, at[k, 0], at[k, 1]
        at[k, 0] += share * east_m
        at[k, 1] += share * north_m
        corners[n, 1, 0], corners[n, 1, 1], corners[n, 1, 2] = until_s, at[k, 0], at[k, 1]


def _starts(source: Source, lines: Cells, nodes: Ints) -> tuple[Ints, Floats2]:
    """All nodes, among them these that move, and where each starts."""
    node, axis, value = groups(lines, _START)
    placed = _numbers(node).astype(np.int64)
    every = np.union1d(placed, nodes)
    at = np.full((len(every), 2), np.nan)
    for column, name in enumerate("xy"):
        is_axis = values_of(pc.equal(pc.utf8_lower(axis), name))
        at[np.searchsorted(every, placed[is_axis]), column] = _numbers(value)[is_axis]
    if (unplaced := np.isnan(at).any(axis=1)).any():
        raise source.error(
            f"node {every[unplaced][0]} has no place to start. Add its lines set X_ and set Y_."
        )
    return every, at


def _tidy_lines(text: str) -> Cells:
    """Without quotes and backslashes, and with single spaces."""
    text = text.replace('"', "").replace("\\", "").replace("\t", " ")
    while "  " in text:
        text = text.replace("  ", " ")
    return pc.utf8_trim(pc.split_pattern(cells_of([text]), "\n").flatten(), " ;")


def ns2_corners(source: Source, text: str) -> tuple[Ints, Floats2, Ints]:
    """The node, the (time, x, y) and the line of each corner of the nodes' paths.

    All nodes are there from time 0 until the last one stops.
    """
    lines = _tidy_lines(text)
    is_move = matches(lines, _MOVE)
    others = lines.filter(~is_move)
    is_start = matches(others, _START)
    if (unknown := ~(is_start | matches(others, _NO_MOVEMENT))).any():
        raise source.error(
            'only "$node_(n) set X_ x" and "$ns_ at t $node_(n) setdest x y speed" are read. Mend '
            "or remove the line.",
            np.flatnonzero(~is_move)[unknown][0] + 1,
        )
    parts, numbers = pc.split_pattern(lines.filter(is_move), " "), np.flatnonzero(is_move) + 1
    moves = np.column_stack([_numbers(pc.list_element(parts, n)) for n in (2, 5, 6, 7)])
    if (wrong := (~np.isfinite(moves)).any(axis=1) | (moves[:, [0, 3]] < 0).any(axis=1)).any():
        raise source.error("a time or speed is negative or too large. Mend it.", numbers[wrong][0])
    moving = _numbers(pc.utf8_slice_codeunits(pc.list_element(parts, 3), 7, -1)).astype(np.int64)
    nodes, at = _starts(source, others.filter(is_start), moving)
    order, first = np.lexsort((moves[:, 0], moving)), at.copy()
    corners = np.empty((len(order), 2, 3))
    _follow.run(np.searchsorted(nodes, moving[order]), moves[order], at, corners)
    end_s = corners[..., 0].max(initial=0)
    ends = [np.column_stack([np.full(len(at), s), xy]) for s, xy in ((0, first), (end_s, at))]
    rows = np.vstack([ends[0], corners.reshape(-1, 3), ends[1]])
    node = np.concatenate([nodes, np.repeat(moving[order], 2), nodes])
    line = np.concatenate([0 * nodes + 1, np.repeat(numbers[order], 2), 0 * nodes + len(lines)])
    # Most moves start where and when the one before has ended.
    is_new = np.r_[True, (np.diff(node) != 0) | (np.diff(rows[:, 0]) != 0)]
    return node[is_new], rows[is_new], line[is_new]
