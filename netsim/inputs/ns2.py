"""Movement in the form of ns-2, as BonnMotion, `setdest` and SUMO's trace exporter write it.

    $node_(0) set X_ 329.8
    $node_(0) set Y_ 66.0
    $ns_ at 2.0 "$node_(0) setdest 378.3 45.5 0.57"

From the time of a `setdest`, the node heads for that point at that speed in m/s. It stops there,
or turns where it is when its next `setdest` comes.
"""

import math
import re
from array import array

import numpy as np

from ..tools.arrays import Floats2
from .source import Source

_NUMBER = r" +([+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?)"
_NODE = r"\$node_\((\d{1,9})\)"
_START = re.compile(rf"{_NODE} +set +([XYZ])_{_NUMBER}", re.I)
_MOVE = re.compile(rf"\$ns_? +at{_NUMBER} +{_NODE} +setdest{_NUMBER * 3}", re.I)


def _commands(source: Source, text: str) -> tuple[dict[tuple[int, str], float], Floats2]:
    """Read the starts by node and axis, and the moves as (time, node, x, y, speed, line)."""
    starts, moves = {}, array("d")
    text = text.replace('"', "").replace("\\", "").replace("\t", " ")
    for number, line in enumerate((line.strip(" ;") for line in text.split("\n")), 1):
        if found := _MOVE.fullmatch(line):
            moves.extend([*map(float, found.groups()), number])
        elif found := _START.fullmatch(line):
            starts[int(found[1]), found[2].lower()] = float(found[3])
        elif line and line[0] != "#" and "$god_" not in line:
            raise source.error(
                'only "$node_(n) set X_ x" and "$ns_ at t $node_(n) setdest x y speed" are read. '
                "Mend or remove the line.",
                number,
            )
    table = np.reshape(moves, (-1, 6))
    for line in table[~np.isfinite(table).all(axis=1) | (table[:, [0, 4]] < 0).any(axis=1), 5]:
        raise source.error("a time or speed is negative or too large. Mend it.", int(line))
    return starts, table[np.lexsort((table[:, 0], table[:, 1]))]


def _path(x: float, y: float, moves: Floats2) -> Floats2:
    """Follow one node, with a corner at time 0, two for each move, and one for the end."""
    corners, next_s = [(0.0, x, y, 1, 0)], [*moves[1:, 0].tolist(), math.inf]
    for (time_s, _, to_x, to_y, speed, line), until_s in zip(moves.tolist(), next_s, strict=False):
        corners.append((time_s, x, y, line, 2))
        needed_s = math.hypot(to_x - x, to_y - y) / speed if speed > 0 else 0.0
        until_s = min(until_s, time_s + needed_s)
        share = (until_s - time_s) / needed_s if needed_s > 0 else 0.0
        x, y = x + share * (to_x - x), y + share * (to_y - y)
        corners.append((until_s, x, y, line, 2))
    # The steps differ at both ends: before and after its moves, the node may not be there.
    return np.array([*corners, (*corners[-1][:4], 0)])


def ns2_paths(source: Source, text: str) -> tuple[list[int], list[Floats2]]:
    """Return the nodes, and the (time, x, y, line, `TrackRows.step`) of each one's corners."""
    starts, moves = _commands(source, text)
    nodes = sorted({node for node, _ in starts} | {*map(int, moves[:, 1])})
    by_node, paths = np.split(moves, moves[:, 1].searchsorted(nodes[1:])), []
    # SUMO sends a node to its own start when it enters, and on in each step until it leaves.
    gaps_s = np.diff(moves[:, 0])[np.diff(moves[:, 1]) == 0]
    is_sampled = len(gaps_s) > 1 and np.isclose(gaps_s, gaps_s.min()).mean() >= 0.75
    for node, own in zip(nodes, by_node, strict=True):
        if not {(node, "x"), (node, "y")} <= starts.keys():
            raise source.error(f"node {node} has no place to start. Add its set X_ and set Y_.")
        paths.append(_path(x := starts[node, "x"], y := starts[node, "y"], own))
        is_sampled &= own[:1, 2:4].tolist() == [[x, y]]
    end_s, times_s = max(path[-1, 0] for path in paths), np.unique(moves[:, 0])
    for path in paths:
        path[-1, 0] = end_s
        if is_sampled:
            path[:, 4] = -1
            path[1:-1:2, 4] = times_s.searchsorted(path[1:-1:2, 0])
    return nodes, paths
