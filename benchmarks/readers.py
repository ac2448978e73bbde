"""Reading a large site list and trace, against `pandas.read_csv`."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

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


def _read_s(kind: str, path: str) -> float:
    """To a deployment, so with the choice of the 100 nearest sites."""
    began = time.process_time()
    sites = {"layout": {"kind": "sites", "file": path, "nearest": 100, "sectors": 3}}
    load_deployment(
        {"traffic": {"kind": "trace", "file": path}} if kind == "trace" else sites, None
    )
    return time.process_time() - began


def _peak_mb(kind: str, path: str) -> float:
    """Of a process of its own. It needs Linux."""
    code = f"from benchmarks.readers import _read_s; _read_s({kind!r}, {path!r});"
    code += "print(open('/proc/self/status').read())"
    status = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    return float(status.partition("VmHWM:")[2].split()[0]) / 1e3 if "VmHWM" in status else np.nan


def main() -> None:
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
                f"{_peak_mb(kind, large):.0f} against {_peak_mb(kind, small):.0f} MB"
            )
