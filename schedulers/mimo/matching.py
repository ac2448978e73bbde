"""A cell's users to its streams, for the largest sum of scores."""

from typing import NamedTuple

import numpy as np

from netsim.arrays import Floats, Floats2, Ints
from netsim.compiled import inline
from netsim.compiled.lanes import WIDTH, aligned_zeros, count_from, load, maximum, splat, where

from ..vector.tiles import winner


class Matching(NamedTuple):
    score: Floats2  # [stream, seat]; -inf for a seat without a candidate
    seat: Ints  # [stream], the answer; -1 for none
    candidates: Ints
    # The Hungarian method's, counting from 1.
    row_price: Floats
    column_price: Floats
    slack: Floats
    row_of: Ints
    way: Ints
    used: Ints


def new_matching(streams: int, seats: int) -> Matching:
    size = max(streams, seats) + 1
    real, whole = np.zeros((3, size)), np.zeros((4, size), np.int64)
    score = aligned_zeros(streams * seats).reshape(streams, seats)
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
def _augment(w: Matching, row: int, columns: int, by_stream: bool) -> None:
    """Give one more row a column, along the cheapest path of changes."""
    w.row_of[0], column = row, 0
    for n in range(columns + 1):
        w.slack[n], w.used[n] = np.inf, 0
    while w.row_of[column] != 0:
        w.used[column], now, step, nearest = 1, w.row_of[column], np.inf, 0
        for n in range(1, columns + 1):
            if w.used[n] == 0:
                stream, candidate = (now, n) if by_stream else (n, now)
                cost = (
                    -w.score[stream - 1, w.candidates[candidate - 1]]
                    - w.row_price[now]
                    - w.column_price[n]
                )
                if not cost >= w.slack[n]:
                    w.slack[n], w.way[n] = cost, column
                if nearest == 0 or w.slack[n] < step:
                    step, nearest = w.slack[n], n
        for n in range(columns + 1):
            if w.used[n]:
                w.row_price[w.row_of[n]] += step
                w.column_price[n] -= step
            else:
                w.slack[n] -= step
        column = nearest
    while column != 0:
        w.row_of[column], column = w.row_of[w.way[column]], w.way[column]


@inline
def _hungarian(w: Matching, seats: int) -> None:
    streams, count = len(w.seat), 0
    for seat in range(seats):
        w.candidates[count] = seat
        count += w.score[0, seat] > -np.inf
    by_stream, columns = streams <= count, max(streams, count)
    for n in range(columns + 1):
        w.row_price[n], w.column_price[n], w.row_of[n] = 0.0, 0.0, 0
    for row in range(1, min(streams, count) + 1):
        _augment(w, row, columns, by_stream)
    for stream in range(streams):
        w.seat[stream] = -1
    for n in range(1, columns + 1):
        if w.row_of[n] != 0:
            stream, candidate = (w.row_of[n], n) if by_stream else (n, w.row_of[n])
            w.seat[stream - 1] = w.candidates[candidate - 1]


@inline
def match(w: Matching, seats: int) -> None:
    """Fill `w.seat`. Mostly each stream's best user is another, and that is the answer."""
    clash = False
    for stream in range(len(w.seat)):
        best, places = splat(-np.inf), splat(-1.0)
        for tile in range(0, seats, WIDTH):
            score = load(w.score, stream * w.score.shape[1] + tile)
            best, places = maximum(score, best), where(score > best, count_from(tile), places)
        w.seat[stream] = seat = winner(best, places)
        for earlier in range(stream):
            clash |= w.seat[earlier] == seat >= 0
    if clash:
        _hungarian(w, seats)
