"""What the MAC's timing adds to a living slot, and its memory against the horizon."""

import tempfile

import numpy as np

from .measure import SCENARIOS, command, run, spread
from .release import CASES

ROUNDS = 7
CLASSES = [{"kind": "poisson", "rate_mbps": 2, "share": share} for share in (0.8, 0.2)]
LIVING = CASES["living"] | {"schedulers": ["sefp"], "drops": 1, "slots": 6000, "traffic": CLASSES}
TIMING = {
    "mac.grant_delay_slots": 4,
    "mac.request_period_slots": 10,
    "mac.harq_round_trip_slots": 8,
    "mac.processing_ms": 1,
    "mcs.interference": "measured",
    "traffic": [CLASSES[0], CLASSES[1] | {"grant_period_slots": 20}],
}


def _compare(subbands: int) -> None:
    living = LIVING | {"radio.subbands": subbands}
    timed = living | TIMING | {"mcs.block": "user" if subbands > 1 else "subband"}
    cases = {
        "without timing": living,
        "all keys, with DDDSU": timed | {"mac.tdd_pattern": "DDDSU"},
        "all keys, but every slot is uplink": timed,
    }
    rounds = [[run(case).cpu_s_per_slot for case in cases.values()] for _ in range(ROUNDS + 1)]
    slot_us = 1e6 * np.array(rounds[1:]).T  # The first round compiles.
    for name, times_us in zip(cases, slot_us, strict=True):
        ratio = spread(times_us / slot_us[0])
        print(f"{subbands} subbands, {name}: {spread(times_us)} us a slot, {ratio} times")


def main() -> None:
    for subbands in 1, 4:
        _compare(subbands)
    with tempfile.TemporaryDirectory() as out:
        for slots in 1000, 50_000, 500_000:
            settings = "drops=1", "schedulers=sefp", f"slots={slots}"
            flags = "--out", out, "--jobs", 1, "--overwrite", *(f"--set={s}" for s in settings)
            peak_mb = command(SCENARIOS / "nr.toml", *flags).peak_mb
            if slots > 1000:  # The first run compiles.
                print(f"nr.toml, {slots:,} slots: {peak_mb:.0f} MB")
