"""What a whole-band slot and a look at the backlogs cost, beside the plain schedulers."""

from pathlib import Path

from .measure import HEX7, SCENARIOS, run, spread

ROUNDS = 5
POISSON = {"traffic.kind": "poisson", "channel": {"fading": "doppler", "speed_kmh": 30}}
Settings = dict[str, object]


def _ratio(name: str, scenario: Path, common: Settings, one: Settings, other: Settings) -> None:
    times = [
        [run(common | s, scenario).cpu_s_per_slot for s in (one, other)] for _ in range(ROUNDS + 1)
    ][1:]
    print(
        f"{name}: {spread([a / b for a, b in times])}, at {spread([a * 1e6 for a, _ in times])} us"
    )


def main() -> None:
    band = {
        "schedulers": ["sefp"],
        "radio.subbands": 8,
        "layout.site_distance_m": 1732,
        "slots": 1000,
    }
    _ratio("sefp, one budget / eight shares", HEX7, band, {"users.power_limit": "total"}, {})
    pair: list[Settings] = [{"schedulers": [name]} for name in ("sefp_backlog", "sefp_plus")]
    _ratio("sefp_backlog / sefp_plus, 1 Mbps", HEX7, POISSON | {"slots": 1000}, *pair)
    _ratio("the same in traffic.toml", SCENARIOS / "traffic.toml", {"slots": 3000}, *pair)
