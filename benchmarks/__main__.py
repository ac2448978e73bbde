"""`python -m benchmarks [NAME]...`"""

import argparse
import os
import platform

from llvmlite.binding import get_host_cpu_name

from . import (
    antennas,
    backhaul,
    campaigns,
    ceilings,
    dry_run,
    features,
    many_antennas,
    memory,
    quality,
    readers,
    scale,
    speed,
    stepping,
    timing,
    variants,
    vectors,
)
from .measure import run

BENCHMARKS = {
    "speed": speed.main,
    "variants": variants.main,
    "stepping": stepping.main,
    "antennas": antennas.main,
    "features": features.main,
    "timing": timing.main,
    "backhaul": backhaul.main,
    "many_antennas": many_antennas.main,
    "readers": readers.main,
    "vectors": vectors.main,
    "scale": scale.main,
    "schedulers": quality.main,
    "ceilings": ceilings.main,
    "campaigns": campaigns.main,
    "memory": memory.main,
    "dry_run": dry_run.main,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("names", nargs="*", help=f"of {', '.join(BENCHMARKS)}; all by default")
    names = parser.parse_args().names or list(BENCHMARKS)
    if unknown := set(names) - BENCHMARKS.keys():
        parser.error(f"no benchmark {unknown.pop()}; choose from {', '.join(BENCHMARKS)}")
    print(f"{get_host_cpu_name()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    run({"slots": 10})  # Compiling and importing are no part of any figure.
    for name in names:
        print(f"\n== {name}", flush=True)
        BENCHMARKS[name]()


if __name__ == "__main__":
    main()
