"""Rice fading on the links that have line of sight."""

import numpy as np
import pytest
from scipy import stats

import netsim
from netsim import Simulation
from tests.support import write

ONE_CELL = {"rings": 0, "wrap_around": False}


def fading_of(settings, slots):
    """`[slot, cell, user, antenna]`."""
    sim, seen = Simulation({"slots": slots}, settings), []
    while not sim.done:
        seen.append((slot := sim.slot).channel[..., 0] / np.sqrt(slot.mean_gain)[..., None])
        sim.step(slot.full_power(np.full(slot.cells, -1)))
    return np.array(seen)


@pytest.mark.parametrize("fading", ["static", "iid", "doppler"])
def test_amplitudes_have_rices_distribution(fading):
    found = np.abs(fading_of({"channel": {"fading": fading, "rice_k_db": 6}}, 2)[-1]).ravel()
    k = 10**0.6
    rice = stats.rice(np.sqrt(2 * k), scale=np.sqrt(0.5 / (k + 1)))
    assert stats.kstest(found, rice.cdf).pvalue > 0.01


def test_the_direct_part_is_the_steering_vector_and_turns_at_a_doppler_shift():
    write("users.csv", "x_m,y_m\n" + "100,173.205\n" * 300)  # 30 degrees off broadside
    channel = {"fading": "doppler", "speed_kmh": 54, "rice_k_db": 60}  # 100 Hz at 2 GHz
    settings = {"layout": ONE_CELL | {"antennas": 4}, "users.file": "users.csv"}
    fading = fading_of(settings | {"channel": channel}, 3)[:, 0]
    np.testing.assert_allclose(
        fading / fading[..., :1], np.tile(1j ** np.arange(4), (3, 300, 1)), atol=0.02
    )
    shift_hz = np.angle(fading[1:, :, 0] / fading[:-1, :, 0]) / (2 * np.pi * 1e-3)
    np.testing.assert_allclose(shift_hz[0], shift_hz[1], atol=2)
    assert stats.kstest(shift_hz[0], stats.arcsine(-100, 200).cdf).pvalue > 0.01


def test_own_models_are_told_of_the_links_that_rice_fading_takes_as_users_move(quiet):
    told, losses = [], []

    class Listener(netsim.Fading):
        def amplitudes(self, links):
            told.append(links)
            return np.ones(links.shape)

    class Blocked(netsim.PathLoss):
        def los_probability(self, links):
            return 0.5

        def loss_db(self, links):
            losses.append(links)
            return np.full(links.distance_m.shape, 100)

    settings = {
        "layout.sectors": 3,
        "users": {"count": 10, "indoor_share": 0.3},
        "channel.path_loss": Blocked,
        "mobility": {"kind": "random_direction", "speed_kmh": 2000, "update_ms": 20},
    }
    fading_of(settings | {"channel.fading": Listener}, 90)
    outdoors, site = losses[-1].indoor_m == 0, np.arange(21) // 3
    assert (told[-1].line_of_sight == (losses[-1].line_of_sight & outdoors)[:, site].T).all()
    assert (told[-1].line_of_sight != told[0].line_of_sight).any()
    bearing_deg = np.degrees(np.arctan2(losses[-1].east_m, losses[-1].north_m))[:, site].T
    azimuth_deg = bearing_deg - told[-1].direction_deg
    np.testing.assert_allclose(np.diff(np.sort(azimuth_deg[:3] % 360, axis=0), axis=0), 120)

    rice = fading_of(settings | {"channel.fading": "iid", "channel.rice_k_db": 60}, 90)[-5:, ..., 0]
    assert ((np.abs(np.abs(rice) - 1) < 0.01).all(axis=0) == told[-1].line_of_sight).all()


def test_with_antennas_a_gain_matrix_is_refused():
    layout = {"kind": "gaussian", "antennas": 2}
    with pytest.raises(netsim.InputError, match="rice_k_db needs directions"):
        Simulation({"layout": layout, "channel.rice_k_db": 3})
