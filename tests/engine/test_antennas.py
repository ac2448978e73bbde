import math
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from scipy.special import j0

import netsim
from tests.support import (
    EVERYTHING,
    GREEDY,
    assert_report_has_the_logged_rates,
    assert_same_tables,
    write,
)

GAINS = {"kind": "gains", "axes": ["cell", "user"], "unit": "linear_gain"}
# At 20 dBm and -170 dBm/Hz in 10 MHz, a gain of 1e-12 is an SNR of 1.
UNIT = {"users.max_power_dbm": 20, "radio.noise_dbm_per_hz": -170, "channel.fading": "iid"}


def sinr_of_cell_0(run, snr, more=()):
    gain = 100 * np.eye(len(snr))
    gain[0] = snr
    layout = GAINS | {"file": gain * 1e-12, "antennas": 4, "serving_cell": list(range(len(snr)))}
    results = run(
        UNIT | {"layout": layout, "schedulers": ["round_robin"], "slots": 6000} | dict(more)
    )
    return 10 ** (results.slots("round_robin", cell=0)["sinr_db"].to_numpy() / 10)


@pytest.mark.parametrize("receiver", ["mmse", "mrc"])
def test_a_lone_users_snr_is_gamma_distributed(run, receiver):
    sinr = sinr_of_cell_0(run, [3], {"radio.receiver": receiver})
    assert stats.kstest(sinr, stats.gamma(4, scale=3).cdf).pvalue > 0.01


def test_the_mmse_sinr_follows_its_closed_form(run):
    interferers = np.array([5, 2, 1, 0.5, 0.3, 0.1])
    sinr, symmetric = sinr_of_cell_0(run, [3, *interferers]), np.poly(-interferers)
    for x in 1, 3, 10:
        z = x / 3
        terms = sum(
            symmetric[j] * z ** (j + k) / math.factorial(k) for j in range(4) for k in range(4 - j)
        )
        p = math.exp(-z) * terms / np.prod(1 + interferers * z)
        assert (sinr > x).mean() == pytest.approx(p, abs=4 * math.sqrt(p * (1 - p) / len(sinr)))


def test_mrc_hears_an_interferer_as_one_antenna_would(run):
    sinr = sinr_of_cell_0(run, [3, 5], {"radio.receiver": "mrc"})
    assert np.mean(1 / sinr) == pytest.approx((1 + 5) / (3 * (4 - 1)), rel=0.05)


def walk(settings, slots):
    sim, seen = netsim.Simulation({"slots": slots}, settings), []
    while not sim.done:
        slot = sim.slot
        seen.append(slot.channel / np.sqrt(slot.mean_gain)[..., None, None])
        sim.step(slot.full_power(np.full(slot.cells, -1)))
    return np.array(seen)


def test_doppler_fading_keeps_jakes_correlation_at_each_antenna():
    fading = walk({"layout.antennas": 2, "channel": {"fading": "doppler", "speed_kmh": 30}}, 200)
    doppler_hz = 30 / 3.6 * 2e9 / 299_792_458
    for lag in 0, 3, 8:
        found = np.mean(fading[lag:] * fading[: len(fading) - lag].conj())
        assert found == pytest.approx(j0(2 * np.pi * doppler_hz * lag / 1e3), abs=0.03)
    assert abs(np.mean(fading[..., 0, 0] * fading[..., 1, 0].conj())) < 0.03


def test_an_arrays_correlation_is_that_of_its_spread_of_angles():
    write("users.csv", "x_m,y_m\n" + "100,173.205\n" * 50)  # 30 degrees off broadside
    layout = {"rings": 0, "wrap_around": False, "antennas": 4}
    channel = {"fading": "iid", "angular_spread_deg": 10}
    fading = walk({"layout": layout, "channel": channel, "users.file": "users.csv"}, 300)
    angles = np.radians(stats.norm(30, 10).ppf(np.linspace(0, 1, 2001)[1:-1]))
    for apart in range(4):
        found = np.mean(fading[..., apart, 0] * fading[..., 0, 0].conj())
        assert found == pytest.approx(np.exp(1j * np.pi * apart * np.sin(angles)).mean(), abs=0.03)


@pytest.mark.parametrize("fading", ["iid", "doppler"])
def test_subbands_fade_together_as_an_exponential_delay_profile_has_it(fading):
    channel = {"fading": fading, "delay_spread_ns": 100, "speed_kmh": 300}
    channel = channel if fading == "doppler" else {"fading": fading, "delay_spread_ns": 100}
    power = np.abs(walk({"radio.subbands": 8, "channel": channel}, 60).reshape(60, 8, -1)) ** 2
    assert power.mean() == pytest.approx(1, abs=0.02)
    for apart in 1, 2, 7:
        found = np.corrcoef(power[:, 0].ravel(), power[:, apart].ravel())[0, 1]
        assert found == pytest.approx(
            1 / (1 + (2 * np.pi * 1.25e6 * apart * 100e-9) ** 2), abs=0.03
        )


def test_a_plugin_for_one_antenna_runs_on_four_and_gains(run):
    write("greedy.py", GREEDY)
    one, four = (run({"schedulers": ["greedy.py:Greedy"], "layout.antennas": n}) for n in (1, 4))
    assert set(four.table("slots")["stream"]) == {0}
    assert four.summary["sum_rate_mbps"][0] > 1.3 * one.summary["sum_rate_mbps"][0]


@pytest.mark.parametrize("limit", ["per_subband", "total"])
def test_antennas_work_with_everything_and_conserve_bits(run, limit, quiet):
    names = [
        "sefp",
        "fp",
        "sefp_plus",
        "sefp_backlog",
        "wmmse",
        "fixed_interference",
        "proportional_fair",
    ]
    more = {
        "layout.antennas": 3,
        "users.antennas": 2,
        "users.power_limit": limit,
        "log.problems": True,
    }
    results = run(
        EVERYTHING | more | {"schedulers": names, "slots": 45, "channel.angular_spread_deg": 20}
    )
    users, slots = results.users.dropna(subset="arrived_bits"), results.table("slots")
    users = users[users["traffic_class"] != "full_buffer"]
    assert (
        users["arrived_bits"] == users[["served_bits", "dropped_bits", "queued_bits"]].sum(axis=1)
    ).all()
    assert (slots.groupby("scheduler")["stream"].max() > 0).all()
    assert not slots.duplicated(["scheduler", "slot", "subband", "user"]).any()
    assert slots.groupby(["scheduler", "slot", "user"])["power_w"].sum().max() <= 10**-0.7 * (
        1 + 1e-6
    )
    assert results.dataset("sefp")["channel"].shape == (90, 7, 21, 3, 2)
    netsim.report(results)
    assert_report_has_the_logged_rates(results.folder)


def test_a_stored_problem_gives_the_logged_rates_again(run):
    results = run({"layout.antennas": 2, "users.antennas": 2, "slots": 5, "log.problems": True})
    logged = results.table("slots").groupby("slot")["rate_mbps"].sum()
    for slot, allocation in results.problems("sefp"):
        slot.save("slot.npz")
        for again in slot, netsim.Slot.load("slot.npz"):
            assert again.rates_mbps(allocation).sum() == pytest.approx(logged[slot.index], rel=1e-5)


def test_workers_change_nothing(run):
    settings = {"layout.antennas": 2, "channel.fading": "doppler", "drops": 2, "slots": 20}
    assert_same_tables(run(settings).folder, run(settings, jobs=2).folder)


def test_a_ray_tracers_array_is_used_as_it_is_and_spare_axes_need_no_name():
    cfr = np.random.default_rng(0).normal(size=(3, 4, 12, 1, 1, 2 * 5)).view(complex) * 1e-6
    np.savez("rays.npz", cfr=cfr)
    layout = {"kind": "gains", "file": "rays.npz", "unit": "complex_amplitude"}
    sim = netsim.Simulation(
        {"layout": layout | {"axes": ["cell", "cell_antenna", "user", "subband"]}}
    )
    for n, slot in enumerate(sim.band):
        np.testing.assert_array_equal(slot.channel, cfr[..., 0, n].swapaxes(1, 2))
    assert n == 4


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"schedulers": ["optimal"]}, "optimal"),
        ({"schedulers": ["sefp_plus"], "radio.receiver": "mrc"}, "sefp_plus.*mmse"),
        ({"schedulers": ["sefp_backlog"], "radio.receiver": "mrc"}, "sefp_backlog.*mmse"),
        ({"channel.fading": "none"}, "channel.fading"),
        ({"layout.antennas": 257}, "layout.antennas"),
        ({"layout.antennas": 64, "layout.rings": 8}, "above the limit"),
    ],
)
def test_what_cannot_be_served_is_refused_by_name_before_it_starts(run, settings, words):
    with pytest.raises(netsim.InputError, match=words):
        run({"layout.antennas": 2} | settings, "out")
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("user", "beam", "words"),
    [
        ([[0, 0]], None, "user 0"),
        ([[0, 1, 2]], None, "stream"),
        ([[0, 1]], [[[1, 1], [1, 0]]], "norm"),
    ],
)
def test_an_infeasible_choice_of_streams_is_explained(user, beam, words):
    slot = netsim.Slot.from_channel(np.ones((1, 3, 2, 2), complex), [0, 0, 0], 1, 1, 1)
    with pytest.raises(netsim.NetsimError, match=words):
        slot.sinr(netsim.Allocation(np.array(user), np.ones(np.shape(user)), beam))
