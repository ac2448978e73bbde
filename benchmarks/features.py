"""What a feature costs: a slot with it, against the same slot without."""

from pathlib import Path
from typing import Any

import numpy as np

from .measure import HEX7, SCENARIOS, run, spread

ROUNDS = 5
Settings = dict[str, Any]
POISSON: Settings = {"traffic.kind": "poisson", "channel.fading": "doppler"}
LIVING = POISSON | {"radio.link": "mcs", "mobility.kind": "random_direction"}
BUDGET: Settings = {"users.power_limit": "total"}
SHARES: Settings = {"users.power_limit": "per_subband"}


def _compare(name: str, without: Settings, feature: Settings, scenario: Path = HEX7) -> None:
    cases = [{"schedulers": ["sefp"], "drops": 1} | without | more for more in ({}, feature)]
    rounds = [[run(case, scenario).cpu_s_per_slot for case in cases] for _ in range(ROUNDS + 1)]
    without_us, with_us = 1e6 * np.array(rounds[1:]).T  # The first round compiles.
    print(f"{name}: {spread(with_us)} us a slot, {spread(with_us / without_us)} times as long")


def main() -> None:
    _compare("Poisson traffic and Doppler", {"slots": 20_000}, POISSON)
    _compare("those with MCS and movement", {"slots": 20_000}, LIVING)
    backlog = {"schedulers": ["sefp_backlog"]}
    _compare("sefp_backlog in place of sefp", POISSON | {"slots": 4000}, backlog)
    band = {"radio.subbands": 8, "layout.site_distance_m": 1732}
    _compare("one budget on eight subbands", band | {"slots": 2000}, BUDGET)
    _compare("the same with queues", band | POISSON | {"slots": 300}, BUDGET)
    uma57 = SCENARIOS / "uma57.toml"
    _compare("one budget in uma57.toml", SHARES | {"slots": 400}, BUDGET, uma57)
