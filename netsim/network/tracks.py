"""Users who follow a table of times and positions."""

import numpy as np

from ..arrays import Array, Floats, Floats2, Ints
from ..inputs.source import Source
from .geometry import Geometry


class Tracks:
    """Straight lines between a user's rows. It stands still before its first and after its last."""

    def __init__(
        self, source: Source, who: Array, time_s: Floats, xy: Floats2, lines: Ints
    ) -> None:
        labels = list(dict.fromkeys(who))
        if all(label.isdecimal() for label in labels):
            labels.sort(key=int)
        number = {label: n for n, label in enumerate(labels)}
        user = np.array([number[label] for label in who])
        order = np.lexsort((time_s, user))
        user, self._time_s, self._xy = user[order], time_s[order] - time_s.min(), xy[order]
        twice = (
            (np.diff(user) == 0)
            & (np.diff(self._time_s) == 0)
            & np.diff(self._xy, axis=0).any(axis=1)
        )
        if twice.any():
            raise source.error(
                f"a user is at two places at once. Check {source.table}.columns.user and .time.",
                lines[order[twice.argmax() + 1]],
            )
        self._first, self.users = np.searchsorted(user, np.arange(len(labels) + 1)), len(labels)
        # Rising over all rows, so that one search finds every user's.
        self._span_s = self._time_s.max() + 1
        self._key = user * self._span_s + self._time_s

    def at(self, time_s: float) -> Floats2:
        wanted = np.arange(self.users) * self._span_s + min(time_s, self._span_s - 1)
        first, last = self._first[:-1], self._first[1:] - 1
        after = np.searchsorted(self._key, wanted, "right")
        before, after = np.clip(after - 1, first, last), np.clip(after, first, last)
        gap_s = self._time_s[after] - self._time_s[before]
        share = np.divide(
            time_s - self._time_s[before], gap_s, out=np.zeros(self.users), where=gap_s > 0
        )
        return self._xy[before] + share.clip(0, 1)[:, None] * (self._xy[after] - self._xy[before])


class TrackWalk:
    def __init__(self, tracks: Tracks, geometry: Geometry, slot_ms: float) -> None:
        self._tracks, self._geometry, self._slot_ms = tracks, geometry, slot_ms
        self.xy = tracks.at(0)

    def move(self, time_s: float, slot: int) -> Floats:
        before, self.xy = self.xy, self._tracks.at(slot * self._slot_ms / 1e3)
        return np.hypot(*self._geometry.shortest_way(before, self.xy).T)
