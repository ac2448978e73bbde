"""Users who follow a table of times and positions."""

import numpy as np

from ..arrays import Floats, Floats2, Ints
from ..inputs.source import Source
from ..inputs.tracks import TrackRows
from .geometry import Geometry

# A hop shorter than this may be the noise of a GPS receiver, however quick it is.
_NOISE_M = 30.0


class Tracks:
    """Straight lines between a user's rows. It stands still before its first and after its last.

    Attributes:
        labels: each user's name in the file.
        span_s: `[2, user]`, the times of its first and last rows.
    """

    def __init__(self, source: Source, rows: TrackRows, xy: Floats2, max_speed_kmh: float) -> None:
        self.labels, user, time_s = rows.labels, rows.user, rows.time_s
        if all(label.isdecimal() and len(label) < 100 for label in self.labels):
            rising = sorted(range(len(self.labels)), key=lambda n: int(rows.labels[n]))
            self.labels, user = [rows.labels[n] for n in rising], np.argsort(rising)[user]
        order, self.users = np.lexsort((time_s, user)), len(self.labels)
        user, self._time_s, self._xy = user[order], time_s[order] - time_s.min(), xy[order]
        self._refuse_jumps(source, user, rows.positions.lines[order], max_speed_kmh)
        self._first = np.searchsorted(user, np.arange(self.users + 1))
        self.span_s = self._time_s[np.array([self._first[:-1], self._first[1:] - 1])]
        self._refuse_hurried_tracks(source, max_speed_kmh)
        # Rising over all rows, so that one search finds every user's.
        self._stride_s = self._time_s.max() + 1
        self._key = user * self._stride_s + self._time_s

    def _refuse_jumps(self, source: Source, user: Ints, lines: Ints, max_speed_kmh: float) -> None:
        hop_m, gap_s = np.hypot(*np.diff(self._xy, axis=0).T), np.diff(self._time_s)
        is_too_fast = (hop_m > _NOISE_M) & (hop_m > gap_s * (max_speed_kmh / 3.6))
        jumps = (np.diff(user) == 0) & (is_too_fast | ((gap_s == 0) & (hop_m > 0)))
        if not jumps.any():
            return
        hop, table = int(jumps.argmax()), source.table
        who = f'"{label}"' if (label := self.labels[user[hop]]) else "a user"
        if self.labels == [""]:
            cause = f"If the rows are of several users, name their column in {table}.columns.user."
        elif gap_s[hop] == 0:
            cause = f"Check {table}.columns.user and .time, and that the times are not rounded."
        elif jumps.mean() > 0.2:
            cause = f"Check {table}.time_unit, the unit of the positions, and {table}.columns.user."
        else:
            cause = (
                "It may be a faulty fix, a teleport or a name that is used twice. Remove the row."
            )
        if gap_s[hop] == 0:
            raise source.error(f"{who} is at two places at once. {cause}", lines[hop + 1])
        raise source.error(
            f"{who} moves {hop_m[hop]:,.0f} m in {gap_s[hop]:g} s, which is "
            f"{3.6 * hop_m[hop] / gap_s[hop]:,.0f} km/h. {cause} If that speed is meant, raise "
            f"{table}.max_speed_kmh.",
            lines[hop + 1],
        )

    def _refuse_hurried_tracks(self, source: Source, max_speed_kmh: float) -> None:
        """Each hop may be as short as noise, and the whole way still be far too quick."""
        starts = self._first[:-1]
        extent = np.maximum.reduceat(self._xy, starts) - np.minimum.reduceat(self._xy, starts)
        extent_m, duration_s = extent.max(axis=1), self.span_s[1] - self.span_s[0]
        if (hurried := (extent_m > _NOISE_M) & (extent_m > duration_s * max_speed_kmh / 3.6)).any():
            user = hurried.argmax()
            raise source.error(
                f"a user covers {extent_m[user]:,.0f} m in {duration_s[user]:.3g} s. If the times "
                "are in days, as a spreadsheet counts them, or in minutes, give them as dates or "
                f"seconds. If that speed is meant, raise {source.table}.max_speed_kmh."
            )

    def at(self, time_s: float) -> Floats2:
        wanted = np.arange(self.users) * self._stride_s + min(time_s, self._stride_s - 1)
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
