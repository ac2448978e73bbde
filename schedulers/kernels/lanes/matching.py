"""A cell's users to its streams, for the largest sum of scores."""

from typing import NamedTuple

import numpy as np

from netsim.compiled import inline
from netsim.compiled.lanes import (
    WIDTH,
    aligned_zeros,
    count_from,
    load,
    maximum,
    splat,
    where,
)
from netsim.tools.arrays import Floats, Floats2, Ints

from ..one_antenna.tiles import winner


class Matching(NamedTuple):
    score: Floats2  # [stream, member]; -inf for a member that is no candidate
    member: Ints  # [stream], the answer; -1 for none
    candidates: Ints
    # The Hungarian method's, counting from 1.
    row_price: Floats
    column_price: Floats
    slack: Floats
    row_of: Ints
    way: Ints
    used: Ints


def new_matching(streams: int, members: int) -> Matching:
    size = max(streams, members) + 1
    real, whole = np.zeros((3, size)), np.zeros((4, size), np.int64)
    score = aligned_zeros(streams * members).reshape(streams, members)
    return Matching(
        score,
        np.zeros(streams, np.int64),
        whole[0],
        real[0],
        real[1],
        real[2],
        whole[1],
        whole[2],
        whole[3],
    )


@inline
def _augment(matching: Matching, row: int, columns: int, by_stream: bool) -> None:
    """Give one more row a column, along the cheapest path of changes."""
    matching.row_of[0], column = row, 0
    for n in range(columns + 1):
        matching.slack[n], matching.used[n] = np.inf, 0
    while matching.row_of[column] != 0:
        matching.used[column], now, step, nearest = 1, matching.row_of[column], np.inf, 0
        for n in range(1, columns + 1):
            if matching.used[n] == 0:
                stream, candidate = (now, n) if by_stream else (n, now)
                cost = (
                    -matching.score[stream - 1, matching.candidates[candidate - 1]]
                    - matching.row_price[now]
                    - matching.column_price[n]
                )
                if not cost >= matching.slack[n]:
                    matching.slack[n], matching.way[n] = cost, column
                if nearest == 0 or matching.slack[n] < step:
                    step, nearest = matching.slack[n], n
        for n in range(columns + 1):
            if matching.used[n]:
                matching.row_price[matching.row_of[n]] += step
                matching.column_price[n] -= step
            else:
                matching.slack[n] -= step
        column = nearest
    while column != 0:
        matching.row_of[column], column = (
            matching.row_of[matching.way[column]],
            matching.way[column],
        )


@inline
def _hungarian(matching: Matching, members: int) -> None:
    streams, count = len(matching.member), 0
    for member in range(members):
        matching.candidates[count] = member
        count += matching.score[0, member] > -np.inf
    by_stream, columns = streams <= count, max(streams, count)
    for n in range(columns + 1):
        matching.row_price[n], matching.column_price[n], matching.row_of[n] = 0.0, 0.0, 0
    for row in range(1, min(streams, count) + 1):
        _augment(matching, row, columns, by_stream)
    for stream in range(streams):
        matching.member[stream] = -1
    for n in range(1, columns + 1):
        if matching.row_of[n] != 0:
            stream, candidate = (matching.row_of[n], n) if by_stream else (n, matching.row_of[n])
            matching.member[stream - 1] = matching.candidates[candidate - 1]


@inline
def match(matching: Matching, members: int) -> None:
    """Fill `matching.member`. Mostly each stream's best user is another, and that is the answer."""
    clash = False
    for stream in range(len(matching.member)):
        best, places = splat(-np.inf), splat(-1.0)
        for tile in range(0, members, WIDTH):
            score = load(matching.score, stream * matching.score.shape[1] + tile)
            best, places = maximum(score, best), where(score > best, count_from(tile), places)
        matching.member[stream] = member = winner(best, places)
        for earlier in range(stream):
            clash |= matching.member[earlier] == member >= 0
    if clash:
        _hungarian(matching, members)
