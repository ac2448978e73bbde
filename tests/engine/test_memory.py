"""Memory follows what is in use, and the estimate of `--dry-run` covers it."""

import pickle
import tracemalloc

import numpy as np
import pytest
from scipy.linalg import sqrtm

import netsim
from netsim.deployment.memory import working_bytes
from netsim.radio import correlation
from netsim.radio.estimation import Estimator
from tests.support import deployment

pytestmark = pytest.mark.usefixtures("quiet")


def peak_bytes(settings, name="round_robin"):
    """Of a whole drop, and a checkpoint just before its end."""
    scheduler = netsim.make_scheduler(name)
    correlation.antenna_mixers.cache_clear()
    tracemalloc.start()
    try:
        sim = netsim.Simulation(settings | {"log.slots": False})
        for _ in range(settings["slots"] * settings.get("radio.subbands", 1) - 1):
            sim.step(scheduler.schedule(sim.slot))
        pickle.dumps(sim, protocol=5)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


ARRAY = {"slots": 2, "layout.rings": 0, "layout.antennas": 128, "users.count": 3}
ARRAY |= {"channel.angular_spread_deg": 15}


@pytest.mark.parametrize("pilots", [{}, {"channel.pilots": 900, "channel.coherence_symbols": 5000}])
def test_memory_follows_the_directions_and_pilots_in_use(pilots):
    peak_bytes(ARRAY | pilots | {"layout.antennas": 2})  # compiles
    peak = peak_bytes(ARRAY | pilots)
    matrix_for_each_direction = 721 * 128**2 * 16
    assert peak < matrix_for_each_direction / 3
    assert peak < working_bytes(deployment(ARRAY | pilots))


def test_each_direction_keeps_the_root_of_its_correlation_as_the_table_grows():
    mixers, rng = correlation.AntennaMixers(4, 20), np.random.default_rng(0)
    for count in 1, 5, 40, 400, 3:
        steps = rng.integers(721, size=(1, count))
        roots, row = mixers.at(steps)
        expected = [sqrtm(one) for one in correlation.antenna_correlation(4, 20, steps[0])]
        np.testing.assert_allclose(roots[row[0]], expected, atol=1e-6)


@pytest.mark.parametrize("pilots", [7, 30_000])
def test_each_pilot_has_its_own_part_of_the_noise_whichever_are_in_use(pilots):
    pilot, shape = np.array([5, -1, 2, 5]), (2, 3, pilots, 2)  # subband, cell, pilot, antenna
    estimator = Estimator(np.ones((3, 4)), np.ones(4), pilot, pilots)
    states = estimator.estimates(np.zeros((2, 3, 4, 2), complex), np.random.default_rng(1))
    noise = np.random.default_rng(1).standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2 * pilots)
    mmse = np.array([1, 0, 1, 1]) / (np.array([2, 0, 1, 2]) + 1 / pilots)
    found = [state.amplitude[..., 0] for state in states]
    np.testing.assert_allclose(found, noise[:, :, pilot] * mmse[:, None])


CROWD = {"layout.rings": 0, "users.count": 600, "radio.link": "mcs", "traffic.kind": "poisson"}
FADING = {"channel.fading": "iid"}


@pytest.mark.parametrize(
    ("settings", "key"),
    [
        (CROWD, "mac.grant_delay_slots"),
        (CROWD, "mac.harq_round_trip_slots"),
        (FADING | {"radio.subbands": 3, "radio.link": "mcs"}, "mac.grant_delay_slots"),
        (FADING | {"layout.antennas": 4}, "channel.csi_delay_slots"),
    ],
)
def test_the_estimate_of_memory_covers_what_a_long_delay_keeps(settings, key):
    peak_bytes(settings | {"slots": 30, key: 1})  # compiles
    settings = settings | {"slots": 130, key: 120}
    estimate = working_bytes(deployment(settings))
    assert estimate / 8 < peak_bytes(settings) < estimate
