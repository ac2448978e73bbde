"""Reading a large site list, trace and track, against `pandas.read_csv`."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from netsim.simulation import load_deployment

from .measure import spread

ROUNDS = 3


def _table(kind: str, rows: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    if kind == "trace":
        time_s = np.cumsum(rng.exponential(0.01, rows)).round(6)
        return pd.DataFrame(
            {"time": time_s, "source": "10.0.0.2", "length": rng.integers(40, 1500, rows)}
        )
    lat, lon = rng.uniform((43, -1), (50, 7), (rows, 2)).round(6).T
    return pd.DataFrame(
        {"id": range(rows), "operator": "North", "lat": lat, "lon": lon, "height": 25}
    )


def _scenario(kind: str, path: str) -> dict[str, Any]:
    if kind == "trace":
        return {"traffic": {"kind": "trace", "file": path}}
    return {"layout": {"kind": "sites", "file": path, "nearest": 100, "sectors": 3}}


def _read_s(kind: str, path: str) -> float:
    began = time.process_time()
    load_deployment(_scenario(kind, path), None)
    return time.process_time() - began


def _peak_mb(scenario: dict[str, Any]) -> float:
    """Load the scenario in a process of its own, and return its peak memory. It needs Linux."""
    code = f"from netsim.simulation import load_deployment; load_deployment({scenario!r}, None);"
    code += "print(open('/proc/self/status').read())"
    status = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    return float(status.partition("VmHWM:")[2].split()[0]) / 1e3 if "VmHWM" in status else np.nan


def _write_tracks(folder: Path, users: int = 500, steps: int = 2000) -> None:
    """The same walks as CSV, as SUMO writes them, as GPX and as ns-2 movement."""
    xy = np.random.default_rng(0).normal(0, 1, (steps, users, 2)).cumsum(axis=0).round(2) + 200
    rows = [(t, k, *xy[t, k].tolist()) for t in range(steps) for k in range(users)]
    pd.DataFrame(rows, columns=["time_s", "id", "x", "y"]).to_csv(folder / "csv", index=False)
    further = 'angle="90.00" type="car" speed="1.20" pos="5.10" lane="a_0" slope="0.00"'
    sumo = (
        f'<timestep time="{t}.00">\n' * (k == 0)
        + f'<vehicle id="{k}" x="{x}" y="{y}" {further}/>\n'
        + "</timestep>" * (k == users - 1)
        for t, k, x, y in rows
    )
    (folder / "sumo").write_text(f"<fcd-export>{''.join(sumo)}</fcd-export>")
    gpx = (
        "</trkseg></trk><trk><trkseg>" * (t == 0)
        + f'<trkpt lat="{47 + y / 1e5:.7f}" lon="{8 + x / 1e5:.7f}">'
        + f"<time>2026-01-01T00:{t // 60:02}:{t % 60:02}Z</time></trkpt>\n"
        for t, _, x, y in sorted(rows, key=lambda row: row[1])
    )
    (folder / "gpx").write_text(f"<gpx><trk><trkseg>{''.join(gpx)}</trkseg></trk></gpx>")
    starts = [f"$node_({k}) set {axis}_ 200.0\n" for k in range(users) for axis in "XY"]
    moves = [f'$ns_ at {t}.0 "$node_({k}) setdest {x} {y} 1.0"\n' for t, k, x, y in rows]
    (folder / "ns-2").write_text("".join(starts + moves))
    # Each file's own rows as CSV.
    table = pd.read_csv(folder / "csv")
    table.assign(angle=90.0, type="car", speed=1.2, pos=5.1, lane="a_0", slope=0.0).to_csv(
        folder / "sumo.csv", index=False
    )
    moments = pd.to_datetime(table["time_s"], unit="s").astype(str)
    degrees = {"x": (8 + table["x"] / 1e5).round(7), "y": (47 + table["y"] / 1e5).round(7)}
    table.assign(time_s=moments, **degrees).to_csv(folder / "gpx.csv", index=False)
    table.assign(speed=1.0).to_csv(folder / "ns-2.csv", index=False)
    (folder / "site").write_text("lat,lon\n47,8\n")


def tracks() -> None:
    """A million rows, from the file to a deployment."""
    with tempfile.TemporaryDirectory() as name:
        _write_tracks(folder := Path(name))
        for kind in "csv", "sumo", "gpx", "ns-2":
            scenario = {
                "layout": {"kind": "sites", "file": str(folder / "site")} if kind == "gpx" else {},
                "mobility": {"kind": "trace", "file": str(folder / kind), "presence": "always"},
            }
            rounds = []
            for _ in range(ROUNDS):
                began = time.process_time()
                pd.read_csv(folder / (kind if kind == "csv" else f"{kind}.csv"))
                between = time.process_time()
                load_deployment(scenario, None)
                rounds.append((between - began, time.process_time() - between))
            theirs, ours = np.array(rounds).T
            print(
                f"tracks, {kind}: {spread(ours)} s, {spread(ours / theirs)} times pandas on CSV; "
                f"peak {_peak_mb(scenario):.0f} MB"
            )


def main() -> None:
    tracks()
    for kind in "sites", "trace":
        with tempfile.TemporaryDirectory() as folder:
            small, large = (str(Path(folder, name)) for name in ("small.csv", "large.csv"))
            _table(kind, 100_000).to_csv(small, index=False)
            _table(kind, 1_000_000).to_csv(large, index=False)
            _read_s(kind, small)
            rounds = []
            for _ in range(ROUNDS):
                began = time.process_time()
                pd.read_csv(large)
                rounds.append(
                    (time.process_time() - began, _read_s(kind, large), _read_s(kind, small))
                )
            theirs, ours, tenth = np.array(rounds).T
            print(
                f"{kind}: a million rows in {spread(ours)} s, {spread(ours / theirs)} times "
                f"pandas and {spread(ours / tenth)} times a tenth of them; peak "
                f"{_peak_mb(_scenario(kind, large)):.0f} against "
                f"{_peak_mb(_scenario(kind, small)):.0f} MB"
            )
