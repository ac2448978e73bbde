"""The memory that `--dry-run` estimates, beside the peak of a run with one job."""

import json
import tempfile
from pathlib import Path
from typing import Any

from netsim.deployment.builder import Builder
from netsim.deployment.memory import working_bytes
from netsim.scenario.sweep import load_sweep

from .measure import command

_PYTHON_MB = 300
_BASE = {"schedulers": ["proportional_fair"], "drops": 1, "log.slots": False}
_CROWD = {"layout.rings": 0, "users.count": 2000, "radio.link": "mcs", "traffic.kind": "poisson"}
_ARRAY = {"slots": 2, "layout.rings": 0, "layout.antennas": 256, "channel.angular_spread_deg": 10}
_FADING = {"channel.fading": "iid"}
_CELLS = {"schedulers": ["interference_pricing"], "layout.rings": 2}
SCENARIOS: dict[str, dict[str, Any]] = {
    "grant delay, 2,000 users": _CROWD | {"slots": 2100, "mac.grant_delay_slots": 2000},
    "grant delay, 16 subbands": _FADING
    | {"slots": 1100, "radio.subbands": 16, "radio.link": "mcs", "mac.grant_delay_slots": 500},
    "grant delay, cells that observe": _CELLS | {"slots": 1100, "mac.grant_delay_slots": 1000},
    "CSI delay, 8 antennas": _FADING
    | {"slots": 2100, "layout.antennas": 8, "channel.csi_delay_slots": 2000},
    "CSI delay, pilots and movement": {"slots": 100, "layout.antennas": 32, "channel.pilots": 12}
    | {"channel.angular_spread_deg": 10, "channel.csi_delay_slots": 80}
    | {"mobility.kind": "random_direction", "mobility.update_ms": 4},
    "backhaul delay, central": _FADING
    | {"slots": 2100, "layout.rings": 2, "schedulers": ["sefp"], "backhaul.delay_ms": 1000},
    "backhaul delay, messages": _CELLS | {"slots": 1100, "backhaul.delay_ms": 1000},
    "HARQ round trip, equal weights": _CROWD
    | {"slots": 2000, "weights.kind": "equal", "traffic.rate_mbps": 100, "users.count": 500}
    | {"radio.subbands": 2, "mac.harq_round_trip_slots": 500},
    "HARQ round trip, fair weights": _CROWD
    | {"slots": 2000, "radio.subbands": 4, "mac.harq_round_trip_slots": 500},
    "256 antennas, 4 users": _ARRAY | {"users.count": 4},
    "the same with 4,000 pilots": _ARRAY
    | {"users.count": 4, "channel.pilots": 4000, "channel.coherence_symbols": 20000},
    "256 antennas, 64 users with pilots": _ARRAY | {"users.count": 64, "channel.pilots": 64},
}


def estimate_mb(settings: dict[str, Any]) -> float:
    scenario = load_sweep({}, _BASE | settings).points[0].scenario
    return _PYTHON_MB + working_bytes(Builder(Path()).deployment(scenario)) / 1e6


def peak_mb(settings: dict[str, Any]) -> float:
    with tempfile.TemporaryDirectory() as folder:
        keys = _BASE | settings
        file = Path(folder, "scenario.toml")
        file.write_text("\n".join(f"{key} = {json.dumps(value)}" for key, value in keys.items()))
        return command(file, "--out", Path(folder, "out"), "--jobs", 1).peak_mb


def main() -> None:
    for name, settings in SCENARIOS.items():
        peak_mb(settings | {"slots": 2})  # Compiling takes memory too.
        print(f"{name}: estimate {estimate_mb(settings):,.0f} MB, peak {peak_mb(settings):,.0f} MB")
