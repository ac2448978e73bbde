"""A whole logged slot with many antennas, against SEFP's iteration in thirty lines of NumPy."""

import tempfile
import time
import warnings
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

import netsim
from netsim.tools.arrays import Array
from netsim.tools.threads import one_blas_thread

from .measure import SCENARIOS, command, run, spread

PILOTS = SCENARIOS / "pilots.toml"
ROUNDS, SLOTS, TINY = 3, 30, 1e-100


def plain_sefp(slot: netsim.Slot, iterations: int = 50) -> Array:
    """Each user's share of its power. It is the yardstick, and does no more than it must."""
    unit, weight = slot.max_power_w / slot.noise_w, slot.weight
    channel, error = slot.channel[..., 0] * np.sqrt(unit)[:, None], slot.estimation_error * unit
    members, antennas = list(map(slot.users_of, range(slot.cells))), slot.antennas[0]
    merit = weight * np.log1p(slot.snr)
    chosen, power = (
        [own[np.argsort(-merit[own])[:antennas]] for own in members],
        np.zeros(slot.users),
    )
    power[np.concatenate(chosen)] = 1
    for _ in range(iterations):
        white, cost, bids = 1 + error @ power, np.zeros(slot.users), []
        total = (channel.swapaxes(1, 2) * power) @ channel.conj()
        total += np.eye(antennas) * white[:, None, None]
        for cell, on in enumerate(chosen):
            filters = np.linalg.solve(total[cell], channel[cell, on].T)
            filters /= np.linalg.norm(filters, axis=0)
            gain = np.abs(filters.conj().T @ channel[cell].T) ** 2  # [stream, user]
            wanted = gain[np.arange(len(on)), on] * power[on]
            rest = np.maximum(gain @ power + white[cell] - wanted, 1)
            sinr, scale = wanted / rest, weight[on] / np.maximum(wanted, TINY)
            log, price = np.log1p(sinr), weight[on] * sinr / (wanted + rest)
            penalty = scale * np.maximum(log - sinr / (1 + sinr), 0)
            cost += price @ gain + price.sum() * error[cell]
            bids.append((gain[:, members[cell]], scale * log**2, penalty - price))
        power = np.zeros(slot.users)
        for cell, (own, (gain, reward, extra)) in enumerate(zip(members, bids, strict=True)):
            r, d = np.sqrt(reward[:, None] * weight[own] * gain), cost[own] + extra[:, None] * gain
            amplitude = np.minimum(1, r / np.maximum(d, TINY))
            stream, user = linear_sum_assignment(amplitude * (2 * r - d * amplitude), maximize=True)
            chosen[cell], power[own[user]] = own[user], amplitude[stream, user] ** 2
    return power


def _plain_s(settings: dict[str, Any]) -> float:
    slot, calls = netsim.Simulation(PILOTS, settings).slot, 1 + 200 // settings["layout.antennas"]
    with one_blas_thread():
        began = time.process_time()
        for _ in range(calls):
            plain_sefp(slot)
    return (time.process_time() - began) / calls


def against_plain_numpy(sizes: tuple[int, ...] = (4, 16, 32, 64, 256)) -> None:
    for antennas in sizes:
        slots = max(SLOTS, 1200 // antennas)
        settings = {"layout.antennas": antennas, "drops": 1, "slots": slots, "log.slots": True}

        def slot_s(name: str, settings: dict[str, Any] = settings) -> float:
            return run(settings | {"schedulers": [name]}, PILOTS).cpu_s_per_slot

        run(settings | {"schedulers": ["sefp_plus"], "slots": 1}, PILOTS)  # It compiles.
        rounds = [(_plain_s(settings), slot_s("sefp"), slot_s("sefp_plus")) for _ in range(ROUNDS)]
        plain, sefp, plus = np.transpose(rounds)
        print(
            f"{antennas} antennas: {spread(1e3 * sefp)} ms a slot, {spread(plain / sefp)} times "
            f"faster; sefp_plus takes {spread(plus / sefp)} times as long",
            flush=True,
        )


def sectors() -> None:
    for name, more in ("", {}), (" and an angular spread", {"channel.angular_spread_deg": 10}):
        settings: dict[str, Any] = {
            "layout.rings": 2,
            "layout.sectors": 3,
            "layout.antennas": 64,
        } | more
        settings |= {"users.per_cell": 10, "drops": 1, "schedulers": "sefp"}
        with tempfile.TemporaryDirectory() as out:
            flags = ["--out", out, "--overwrite", *(f"--set={k}={v}" for k, v in settings.items())]
            one, four = (command(PILOTS, *flags, f"--set=slots={slots}") for slots in (1, 4))
        seconds = (four.wall_s - one.wall_s) / 3
        print(f"57 sectors with 64 antennas{name}: {seconds:.1f} s a slot, {four.peak_mb:.0f} MB")


def main() -> None:
    with warnings.catch_warnings(action="ignore", category=netsim.NetsimWarning):
        against_plain_numpy()  # The baseline's table in the scenario has no effect here.
    sectors()
