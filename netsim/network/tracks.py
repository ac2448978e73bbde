"""Users who follow a table of times and positions."""

import numpy as np

from ..inputs.source import Source
from ..inputs.tracks import TrackRows
from ..tools.arrays import Bools, Floats, Floats2, Ints
from .geometry import Geometry

# A hop shorter than this may be the noise of a GPS receiver, however quick it is.
_NOISE_M = 30.0
# Two fixes with one time stamp may in truth be this far apart.
_ROUNDED_S = 0.25
# However a track is sampled, it has a gap if it pauses for this long and for this many usual hops.
_PAUSE_S, _PAUSE_HOPS = 300.0, 50


def _is_out_of_step(user: Ints, start_s: Floats, stop_s: Floats) -> Bools:
    """Mark the hops between two rows of a user that are too long for the way it is sampled.

    Where the rows come at a fixed period, a user who keeps to it is away if it misses a time at
    which others have rows, or ten periods.
    """
    hop_s, times_s = stop_s - start_s, np.union1d(start_s, stop_s)
    period_s = np.median(hop_s)
    _, own, hops = np.unique(user, return_inverse=True, return_counts=True)
    is_period = np.isclose(hop_s, period_s, rtol=0.05)
    keeps_period = (np.bincount(own, is_period) >= hops / 2)[own] & (is_period.mean() >= 0.75)
    misses_others = times_s.searchsorted(stop_s) - times_s.searchsorted(start_s) > 1
    is_missing = hop_s > np.where(misses_others, 1.5, 10.5) * period_s
    usual_s = hop_s[np.lexsort((hop_s, own))][hops.cumsum() - hops // 2 - 1][own]
    return (keeps_period & is_missing) | (hop_s > np.maximum(_PAUSE_S, _PAUSE_HOPS * usual_s))


def _gaps(user: Ints, time_s: Floats, step: Ints) -> tuple[Ints, Floats, Floats]:
    """Return the user, start and end of each gap in rows that are sorted by user and time."""
    hops = np.flatnonzero((np.diff(user) == 0) & (np.diff(time_s) > 0))
    if len(hops):
        is_long = _is_out_of_step(user[hops], time_s[hops], time_s[hops + 1])
        hops = hops[is_long | (np.abs(np.diff(step))[hops] > 1)]
    return user[hops], time_s[hops], time_s[hops + 1]


class Tracks:
    """Straight lines between a user's rows. It stands still before its first and after its last.

    Attributes:
        labels: each user's name in the file.
        span_s: `[2, user]`, the times of its first and last rows.
        gaps: the user, start and end in seconds of each stretch in which a user seems to be away.
    """

    def __init__(self, source: Source, rows: TrackRows, xy: Floats2, max_speed_kmh: float) -> None:
        self.labels, user, time_s = rows.labels, rows.user, rows.time_s
        if all(label.isdecimal() and len(label) < 100 for label in self.labels):
            rising = sorted(range(len(self.labels)), key=lambda n: int(rows.labels[n]))
            self.labels, user = [rows.labels[n] for n in rising], np.argsort(rising)[user]
        order, self.users = np.lexsort((time_s, user)), len(self.labels)
        user, self._time_s, self._xy = user[order], time_s[order] - time_s.min(), xy[order]
        lines, step = rows.positions.lines[order], rows.step[order]
        self._refuse_jumps(source, user, lines, max_speed_kmh)
        listed, listed_s = user[step >= 0], self._time_s[step >= 0]
        starts = np.searchsorted(listed, np.arange(self.users + 1))
        self.span_s = listed_s[np.array([starts[:-1], starts[1:] - 1])]
        self.gaps = _gaps(listed, listed_s, step[step >= 0])
        user = user[self._merge_fixes(source, user, lines)]
        self._first = np.searchsorted(user, np.arange(self.users + 1))
        self._refuse_hurried_tracks(source, max_speed_kmh)
        # Rising over all rows, so that one search finds every user's.
        self._stride_s = self._time_s.max() + 1
        self._key = user * self._stride_s + self._time_s

    def _refuse_jumps(self, source: Source, user: Ints, lines: Ints, max_speed_kmh: float) -> None:
        hop_m, gap_s = np.hypot(*np.diff(self._xy, axis=0).T), np.diff(self._time_s)
        most_s = np.where(gap_s == 0, _ROUNDED_S, gap_s)
        is_too_fast = (hop_m > _NOISE_M) & (3.6 * hop_m > most_s * max_speed_kmh)
        jumps = (np.diff(user) == 0) & is_too_fast
        if not jumps.any():
            return
        hop, table = int(jumps.argmax()), source.table
        who = f'"{label}"' if (label := self.labels[user[hop]]) else "a user"
        if self.labels == [""]:
            cause = f"If the rows are of several users, name their column in {table}.columns.user."
        elif gap_s[hop] == 0:
            cause = f"Check {table}.columns.user and .time."
        elif jumps.mean() > 0.2:
            cause = f"Check {table}.time_unit, the unit of the positions, and {table}.columns.user."
        else:
            cause = (
                "It may be a faulty fix, a teleport or a name that is used twice. Remove the row."
            )
        if gap_s[hop] == 0:
            raise source.error(
                f"{who} is at two places at once, {hop_m[hop]:,.0f} m apart. {cause} If the times "
                f"are rounded, raise {table}.max_speed_kmh.",
                lines[hop + 1],
            )
        raise source.error(
            f"{who} moves {hop_m[hop]:,.0f} m in {gap_s[hop]:g} s, which is "
            f"{3.6 * hop_m[hop] / gap_s[hop]:,.0f} km/h. {cause} If that speed is meant, raise "
            f"{table}.max_speed_kmh.",
            lines[hop + 1],
        )

    def _merge_fixes(self, source: Source, user: Ints, lines: Ints) -> Bools:
        """Keep the first of a user's rows that share a time, and return which rows are kept."""
        is_new = np.r_[True, (np.diff(user) != 0) | (np.diff(self._time_s) != 0)]
        has_moved = np.r_[False, np.hypot(*np.diff(self._xy, axis=0).T) > 1e-6]
        what = "skipped for giving a user a second place at one time"
        if self.labels == [""]:
            what += f"; if the rows are of several users, set {source.table}.columns.user"
        source.warn_rows(np.sort(lines[~is_new & has_moved]), what)
        self._time_s, self._xy = self._time_s[is_new], self._xy[is_new]
        return is_new

    def _refuse_hurried_tracks(self, source: Source, max_speed_kmh: float) -> None:
        """Each hop may be as short as noise, and the whole way still be far too quick."""
        starts = self._first[:-1]
        extent = np.maximum.reduceat(self._xy, starts) - np.minimum.reduceat(self._xy, starts)
        extent_m = extent.max(axis=1)
        duration_s = self._time_s[self._first[1:] - 1] - self._time_s[starts]
        if (hurried := (extent_m > _NOISE_M) & (extent_m > duration_s * max_speed_kmh / 3.6)).any():
            user = hurried.argmax()
            raise source.error(
                f"a user covers {extent_m[user]:,.0f} m in {duration_s[user]:.3g} s. If the times "
                f'are a spreadsheet\'s days, set {source.table}.time_unit = "days". '
                f"If that speed is meant, raise {source.table}.max_speed_kmh."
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
