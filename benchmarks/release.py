"""This netsim against another release, in alternating rounds.

python -m benchmarks.release OTHER_PYTHON [CASE]...

OTHER_PYTHON is the interpreter of an environment with that release installed.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from typing import Any

import numpy as np

from .measure import HEX7, spread

ROUNDS = 5
CASES: dict[str, dict[str, Any]] = {
    "living": {
        "slots": 20_000,
        "channel": {"fading": "doppler"},
        "traffic": {"kind": "poisson", "rate_mbps": 2},
        "radio": {"link": "mcs"},
        "mobility": {"kind": "random_direction", "speed_kmh": 30},
    },
    "uma57": {
        "slots": 1000,
        "layout": {"rings": 2, "sectors": 3, "site_distance_m": 500},
        "users": {"per_cell": 10, "min_distance_m": 35},
        "radio": {"carrier_ghz": 3.5, "bandwidth_mhz": 20},
        "channel": {"path_loss": "uma"},
    },
    "antennas": {"slots": 500, "layout": {"antennas": 4}},
    "proportional_fair": {"slots": 10_000, "schedulers": ["proportional_fair"]},
    "sefp": {"slots": 20_000},
}
# It uses only what every release has. The first run loads and compiles, and does not count.
_TIMING = """
import tempfile, time, netsim
scenario, times = {scenario!r}, []
for _ in range(4):
    with tempfile.TemporaryDirectory() as out:
        began = time.process_time()
        netsim.run(scenario, out, jobs=1)
        times.append(time.process_time() - began)
print(min(times[1:]) / scenario["slots"] / scenario["drops"] * 1e6)
"""


def _slot_us(case: str, python: str) -> float:
    code = _TIMING.format(scenario={"schedulers": ["sefp"], "drops": 2} | CASES[case])
    return float(subprocess.run([python, "-P", "-c", code], capture_output=True, check=True).stdout)


def _first_run_s(python: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        command = [python, "-P", "-m", "netsim", str(HEX7), "--out", f"{folder}/out"]
        environment, began = os.environ | {"NUMBA_CACHE_DIR": folder}, time.perf_counter()
        subprocess.run(command, env=environment, capture_output=True, check=True)
        return time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("python")
    parser.add_argument("cases", nargs="*", default=[*CASES, "first_run"])
    arguments = parser.parse_args()
    for case in arguments.cases:
        measure, unit = (
            (_first_run_s, "s") if case == "first_run" else (partial(_slot_us, case), "us")
        )
        theirs, ours = np.array(
            [(measure(arguments.python), measure(sys.executable)) for _ in range(ROUNDS)]
        ).T
        print(
            f"{case}: {spread(theirs)} {unit} then, {spread(ours)} now: {spread(theirs / ours)} "
            "times faster",
            flush=True,
        )


if __name__ == "__main__":
    main()
