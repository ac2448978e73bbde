"""Limited coordination: the cost of a slot as the network grows, and the utility given up."""

import tempfile

import numpy as np

from .measure import HEX7, command, run

ROUNDS = 3
SLOTS_BY_RINGS = {4: 4000, 13: 600}  # 61 and 547 cells


def _options(name: str, rings: int, hops: int | None) -> dict[str, object]:
    return {"schedulers": [name], "layout.rings": rings, f"scheduler.{name}.hops": hops}


def city() -> None:
    for name in "sefp", "sefp_plus", "sefp_backlog":
        queues = {"traffic.kind": "poisson"} if name == "sefp_backlog" else {}
        run(_options(name, 1, 1) | queues | {"slots": 5})
        ms = [
            run(_options(name, rings, 2) | queues | {"drops": 1, "slots": slots})
            .overview["slot_time_us"]
            .mean()
            / 1e3
            for rings, slots in ((4, 300), (18, 40))
        ]
        print(f"{name}, hops = 2: {ms[0]:.1f} ms a slot at 61 cells, {ms[1]:.0f} at 1,027")


def main() -> None:
    city()
    for name in "sefp", "fp":
        times_us = np.array(
            [
                [
                    1e6
                    * run(_options(name, rings, 2) | {"drops": 1, "slots": slots}).cpu_s_per_slot
                    for rings, slots in SLOTS_BY_RINGS.items()
                ]
                for _ in range(ROUNDS)
            ]
        )
        small, large = np.median(times_us, axis=0)
        ratio = np.median(times_us[:, 1] / times_us[:, 0])
        print(
            f"{name}, hops = 2: {small:.0f} us a slot at 61 cells, {large:.0f} at 547: {ratio:.1f} "
            "times"
        )
    with tempfile.TemporaryDirectory() as out:
        settings = (
            "schedulers=sefp",
            "layout.rings=13",
            "scheduler.sefp.hops=2",
            "drops=1",
            "slots=2000",
        )
        peak_mb = command(HEX7, "--out", out, *(f"--set={s}" for s in settings)).peak_mb
        print(f"peak memory at 547 cells: {peak_mb:.0f} MB")
    for rings, drops in (4, 10), (13, 1):
        full = run(_options("sefp", rings, None) | {"drops": drops})
        users = 12 * (3 * rings * (rings + 1) + 1)
        print(
            f"{users // 12} cells, no limit: PF utility {full.summary['pf_utility'].mean():.1f}, "
            f"{1e6 * full.cpu_s_per_slot:.0f} us a slot"
        )
        for hops in 1, 2, 3:
            summary = run(_options("sefp", rings, hops) | {"drops": drops}).summary
            lost = (full.summary["pf_utility"] - summary["pf_utility"]).mean()
            print(
                f"  hops = {hops} gives up {lost:.1f}, or {-100 * np.expm1(-lost / users):.1f}% of "
                "the geometric-mean rate"
            )
