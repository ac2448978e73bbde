"""The slots and scenarios that a scheduler is tried on."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..contract.slot import Slot
from ..deployment.builder import Builder
from ..deployment.deployment import Deployment
from ..deployment.drop import Drop, make_drop
from ..scenario.schema import Scenario
from ..scenario.sweep import load_sweep

_LIVELY = {
    "users": {"per_cell": 3},
    "radio": {"subbands": 2},
    "channel": {"fading": "doppler"},
    "traffic": {"kind": "poisson", "rate_mbps": 8},
    "mobility": {"kind": "random_direction", "speed_kmh": 120, "update_ms": 2},
    "events": [{"time_s": 0.002, "cell": 1, "action": "off"}],
}


ANTENNAS = {"layout.antennas": 3, "users.antennas": 2}
BUDGET = {"users.power_limit": "total", "radio.subbands": 4}
BACKHAUL = {"backhaul": {"delay_ms": 2, "jitter_ms": 3, "loss": 0.2}, "mac.tdd_pattern": "DUU"}


def _deployment(document: dict[str, Any]) -> Deployment:
    return Builder(Path()).deployment(load_sweep(document).points[0].scenario)


def lively_scenario(changes: dict[str, Any]) -> Scenario:
    return load_sweep(_LIVELY, changes).points[0].scenario


def lively_drop(index: int, changes: dict[str, Any] | None = None) -> Drop:
    """Seven cells with queues, fading, subbands, movement and an outage."""
    return make_drop(_deployment(_LIVELY | (changes or {})), index)


def ordinary_slots(count: int) -> Iterator[Slot]:
    """Drops of the default scenario, with random weights."""
    deployment = _deployment({})
    for index in range(count):
        drop = make_drop(deployment, index)
        yield Slot.from_arrays(
            drop.static_channel[0].gain,
            drop.serving_cell,
            drop.streams.generator("weights").uniform(0, 2, deployment.users),
            deployment.max_power_w,
            deployment.noise_w,
            drop.mean_gain,
            bandwidth_mhz=deployment.scenario.radio.bandwidth_mhz,
            graph=deployment.layout.graph,
        )


def awkward_slots(antennas: bool = False) -> Iterator[tuple[str, Slot]]:
    rng = np.random.default_rng(0)
    serving, gain = np.arange(12) % 4, 10 ** rng.uniform(-14, -10, (4, 12))
    usual = {
        "gain": gain,
        "serving_cell": serving,
        "weight": rng.uniform(0.5, 2, 12),
        "max_power_w": 0.2,
    }
    cases: dict[str, dict[str, Any]] = {
        "an empty cell": {"serving_cell": np.where(serving == 1, 0, serving)},
        "an empty last cell": {"serving_cell": serving % 3},
        "all weights zero": {"weight": 0},
        "one cell's weights zero": {"weight": serving != 2},
        "one cell": {"gain": gain[:1], "serving_cell": 0},
        "one user": {"gain": gain[:1, :1], "serving_cell": 0, "weight": 1},
        "extreme gains": {"gain": 10 ** rng.uniform(-23, -3, gain.shape)},
        "extreme weights": {"weight": 10 ** rng.uniform(-3, 9, 12)},
        "unequal power limits": {"max_power_w": rng.uniform(0.001, 0.1, 12)},
    }
    for name, changes in cases.items():
        arrays: dict[str, Any] = usual | changes
        slot = Slot.from_arrays(noise_w=1e-13, **arrays)
        if antennas:
            fading = rng.normal(size=(*slot.gain.shape, 3, 4)).view(complex)
            channel = np.sqrt(arrays.pop("gain") / 2)[..., None, None] * fading
            slot = Slot.from_channel(channel, noise_w=1e-13, **arrays)
        yield name, slot
