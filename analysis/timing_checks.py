"""A lone user's mean delay, beside its closed forms and a testbed's measurements.

python analysis/timing_checks.py [--out DIR] [--drops N] [--slots N]

Each drop has 50 cells with one user each, who do not hear one another. Packets are small and
Poisson, one every 2,000 slots, so that they seldom meet.
"""

import math
import tempfile
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import parser, publish, start
from matplotlib.figure import Figure

import netsim
from netsim.plots.style import COLUMN_IN, theme

LINKS, PACKET_BYTES, SLOTS_BETWEEN_PACKETS = 50, 40, 2000
# Means in ms from an srsRAN testbed at EPFL (github.com/aygong/srsRAN_Project_Low_Latency), with
# DDSU and slots of 0.5 ms. The grant delays are our reading of its example configuration.
EPFL = {
    "As it comes": (7.44, {"mac.grant_delay_slots": 7, "mac.request_period_slots": 4}),
    "Pipeline four slots shorter": (
        5.45,
        {"mac.grant_delay_slots": 3, "mac.request_period_slots": 4},
    ),
    "Without requests": (3.32, {"mac.grant_delay_slots": 7, "traffic.grant_period_slots": 4}),
}
FITTED_PROCESSING_MS = 1.9  # One constant, fitted to those three means.

Settings = dict[str, Any]


def timing(uplink_every: int, grant_delay: int, request_period: int | None = None) -> Settings:
    pattern = "D" * (uplink_every - 1) + "U"
    requests = {"mac.request_period_slots": request_period} if request_period else {}
    return {"mac.tdd_pattern": pattern, "mac.grant_delay_slots": grant_delay} | requests


def closed_forms(folder: Path) -> Iterator[tuple[str, float, Settings]]:
    """Each case, with its mean delay in slots and its settings. docs/timing.md has the letters."""
    for q, g in (1, 3), (5, 4), (10, 7):
        yield f"Seen queue, Q={q} G={g}", q / 2 + g + 1, timing(q, g)
    for p, g in (1, 0), (5, 2), (20, 8):
        yield f"Requests, P={p} G={g}", p / 2 + g + 2, timing(1, g, p)
    for q, g in (4, 3), (4, 4), (5, 12):
        slots = q / 2 + q * math.ceil((1 + g) / q) + 1
        yield f"Requests in every uplink slot, Q={q} G={g}", slots, timing(q, g, q)
    for q, t in (1, 1), (4, 4), (5, 20):
        settings = timing(q, 4) | {"traffic.grant_period_slots": t}
        yield f"Configured grant, Q={q} T={t}", t / 2 + 1, settings
    for e, round_trip in (0.1, 8), (0.2, 4), (0.3, 10):
        curve = folder / f"errors_{e}.csv"
        curve.write_text(f"mcs,sinr_db,bler\n10,-20,{e}\n10,80,{e}\n")
        mcs = {"file": str(curve), "index": 10, "max_retransmissions": 40}
        settings = {"radio.link": "mcs", "mcs": mcs, "mac.harq_round_trip_slots": round_trip}
        slots = 1 / 2 + 2 + 1 + round_trip * e / (1 - e)
        yield f"Errors, G=2 e={e} R={round_trip}", slots, timing(1, 2) | settings


def mean_delay_ms(folder: Path, settings: Settings, slot_ms: float = 1) -> float:
    np.save(gains := folder / "gains.npy", 1e-9 * np.eye(LINKS))
    rate_mbps = 8 * PACKET_BYTES / (SLOTS_BETWEEN_PACKETS * slot_ms * 1e3)
    layout = {"kind": "gains", "file": str(gains), "axes": ["cell", "user"], "unit": "linear_gain"}
    scenario = {
        "slot_ms": slot_ms,
        "schedulers": ["round_robin"],
        "layout": layout,
        "traffic": {"kind": "poisson", "packet_bytes": PACKET_BYTES, "rate_mbps": rate_mbps},
        "log": {"slots": False},
    }
    results = netsim.run(scenario, folder / "run", settings, overwrite=True)
    return float(results.summary["mean_delay_ms"].mean())


def draw(forms: pd.DataFrame, epfl: pd.DataFrame) -> Figure:
    with theme():
        figure = Figure(figsize=(2 * COLUMN_IN, 2.6), layout="constrained")
        left, right = figure.subplots(1, 2)
        left.axline((0, 0), slope=1, color="0.6", linewidth=0.8)
        kinds = forms.groupby(forms["case"].str.partition(",")[0], sort=False)
        for (kind, rows), marker in zip(kinds, "osD^v", strict=True):
            left.plot(rows["closed_form_slots"], rows["netsim_slots"], marker, label=kind)
        left.set(xlabel="Mean delay by the closed form (slots)", ylabel="In netsim (slots)")
        left.legend(frameon=False, handletextpad=0.1)
        at = np.arange(len(epfl))
        right.bar(at - 0.18, epfl["testbed_ms"], 0.34, color="0.7", label="Testbed")
        right.bar(at + 0.18, epfl["netsim_ms"], 0.34, label="netsim, one constant fitted")
        right.set_xticks(at, [textwrap.fill(case, 14) for case in epfl["case"]])
        right.set(ylabel="Mean delay (ms)")
        right.grid(False, axis="x")
        right.legend(frameon=False)
    return figure


def main() -> None:
    arguments = parser(__doc__, "timing_checks", drops=4, slots=50_000).parse_args()
    size = {"drops": arguments.drops, "slots": arguments.slots}
    testbed = size | {"mac.tdd_pattern": "DDSU", "mac.processing_ms": FITTED_PROCESSING_MS}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        forms = pd.DataFrame(
            [(c, slots, mean_delay_ms(folder, size | s)) for c, slots, s in closed_forms(folder)],
            columns=["case", "closed_form_slots", "netsim_slots"],
        )
        epfl = pd.DataFrame(
            [(c, ms, mean_delay_ms(folder, testbed | s, 0.5)) for c, (ms, s) in EPFL.items()],
            columns=["case", "testbed_ms", "netsim_ms"],
        )
    forms["gap_percent"] = 100 * (forms["netsim_slots"] / forms["closed_form_slots"] - 1)
    tables = {"closed_forms": forms, "epfl": epfl}
    publish(arguments.out, tables, {"timing_checks": draw(forms, epfl)})


if __name__ == "__main__":
    start(main)
