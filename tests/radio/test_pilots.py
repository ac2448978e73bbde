"""Pilots and MMSE estimates, against closed forms and the code of "Massive MIMO Networks"."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import netsim
from netsim import InputError, NetsimWarning, Simulation
from netsim.radio.pilots import least_contaminated
from tests.support import DATA, EVERYTHING, EVERYTHING_TIMED, ROOT, assert_same_tables, write

VECTORS = dict(np.load(DATA / "pilot_vectors.npz"))
# With these, a gain of 1e-12 is an SNR of 1.
UNIT = {"users.max_power_dbm": 20, "radio.noise_dbm_per_hz": -170}


def on_matrix(snr, **layout):
    given = {"kind": "gains", "file": np.array(snr) * 1e-12, "axes": ["cell", "user"]}
    return UNIT | {"layout": given | {"unit": "linear_gain"} | layout}


def idle_slots(settings, slots):
    sim = Simulation({"slots": slots}, settings)
    while not sim.done:
        yield (slot := sim.slot)
        sim.step(slot.full_power(np.full(slot.cells, -1)))


@pytest.fixture
def book(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "analysis")
    import massive_mimo_book

    return massive_mimo_book


@pytest.mark.parametrize("case", "ab")
@pytest.mark.parametrize("reuse", range(3))
def test_sum_rates_and_errors_are_those_of_the_books_code(book, case, reuse):
    pilot, snr = VECTORS[f"{case}_pilot"][reuse], 10 ** (VECTORS[f"{case}_snr_db"] / 10)
    cell = VECTORS[f"{case}_serving_cell"]
    fading = {"fading": book.LocalScattering, "fading_options": {"sine": VECTORS[f"{case}_sine"]}}
    scenario = on_matrix(snr, antennas=int(VECTORS[f"{case}_antennas"]), serving_cell=cell) | {
        "slots": 100,
        "users.pilot": pilot,
        "channel": fading | {"pilots": pilot.max() + 1},
    }
    for receiver in "mmse", "mrc":
        found = book.full_power_rates(scenario | {"radio.receiver": receiver}).sum()
        assert found == pytest.approx(VECTORS[f"{case}_{receiver}"][reuse].sum(), rel=0.015)
    slot = Simulation(scenario).slot
    share = (slot.estimation_error / slot.mean_gain)[cell, np.arange(slot.users)]
    np.testing.assert_allclose(share, VECTORS[f"{case}_error_share"][reuse], rtol=1e-3)


@pytest.mark.parametrize("antennas", [1, 3])
def test_the_error_has_its_closed_form_and_is_what_the_estimates_really_miss(antennas):
    truth = []

    class Watched(netsim.Fading):
        def amplitudes(self, links):
            truth.append(links.rng.normal(size=(*links.shape, 2)).view(complex)[..., 0] / 2**0.5)
            return truth[-1]

    snr = np.array([[4, 1, 0.5]])
    settings = on_matrix(snr, antennas=antennas) | {"users.pilot": [0, 0, 1], "radio.subbands": 2}
    slots = list(idle_slots(settings | {"channel": {"fading": Watched, "pilots": 2}}, 1000))
    # Each user's SNR, times the share of what is heard on its pilot that is not its own.
    expected = snr * [1.5 / 5.5, 4.5 / 5.5, 0.5 / 1]
    np.testing.assert_allclose(slots[0].estimation_error, expected * 1e-12)
    true = np.concatenate(truth) * np.sqrt(snr)[..., None, None]
    known = np.array([slot.gain for slot in slots]) * 1e12
    np.testing.assert_allclose(known.mean(axis=0), snr - expected, rtol=0.07)
    if antennas > 1:
        missed = true - 1e6 * np.array([slot.channel for slot in slots])
        np.testing.assert_allclose((np.abs(missed) ** 2).mean(axis=(0, 3, 4)), expected, rtol=0.05)


@pytest.mark.parametrize("link", ["shannon", "mcs"])
def test_with_one_antenna_all_errors_are_noise_and_pilots_take_their_share(link):
    settings = on_matrix([[40, 3], [2, 90]]) | {"radio.link": link}
    sim = Simulation(settings, {"channel": {"fading": "iid", "pilots": 2, "coherence_symbols": 8}})
    slot = sim.slot
    outcome = sim.step(allocation := slot.full_power([0, 1]))
    known, error = slot.gain * 1e12, slot.estimation_error * 1e12
    interference = (known + error)[[0, 1], [1, 0]]
    sinr = known.diagonal() / (1 + interference + error.diagonal())
    np.testing.assert_allclose([outcome.sinr, slot.sinr(allocation)], [sinr, sinr])
    np.testing.assert_allclose(outcome.interference_w, interference * slot.noise_w)
    np.testing.assert_allclose(slot.rates_mbps(allocation), 0.75 * 10 * np.log2(1 + sinr))
    without_pilots = Simulation(settings).slot.link.rate_mbps(sinr)
    for rate_mbps in outcome.rate_mbps, slot.link.rate_mbps(sinr):
        np.testing.assert_allclose(rate_mbps, 0.75 * without_pilots)


@pytest.mark.parametrize(
    "channel",
    [{"angular_spread_deg": 8}, {"rice_k_db": 3}, {"angular_spread_deg": 20, "rice_k_db": 0}],
)
def test_with_built_in_correlation_estimates_and_errors_add_up_to_the_mean_gain(channel):
    """That holds only if the estimator's covariance is that of the fading."""
    settings = {"layout.antennas": 6, "users.per_cell": 2}
    slots = list(idle_slots(settings | {"channel": {"fading": "iid", "pilots": 3} | channel}, 500))
    share = (np.mean([s.gain for s in slots], axis=0) + slots[0].estimation_error) / slots[
        0
    ].mean_gain
    assert share.mean() == pytest.approx(1, abs=0.01)
    np.testing.assert_allclose(share, 1, atol=0.15)
    white = Simulation(settings, {"channel.pilots": 3}).slot
    assert (slots[0].estimation_error < white.estimation_error).all()


def test_a_user_beside_its_cell_keeps_an_error_of_the_noise_over_the_pilots():
    write("users.csv", "x_m,y_m\n3,4\n")
    settings = {
        "layout": {"rings": 0, "wrap_around": False, "antennas": 16},
        "users.file": "users.csv",
    }
    channel = {"pilots": 4, "angular_spread_deg": 5, "shadowing_db": 0, "loss_at_1km_db": 100}
    slot = Simulation(settings, {"channel": channel}).slot
    assert slot.snr[0] > 1e9
    assert 0.2 < slot.estimation_error[0, 0] * slot.max_power_w[0] / slot.noise_w * 4 < 1


@given(seed=st.integers(0, 2**32), pilots=st.integers(1, 12))
def test_a_cell_shares_out_its_pilots_evenly_whatever_the_order_of_users(seed, pilots):
    rng = np.random.default_rng(seed)
    gain, power_w, order = (
        rng.lognormal(0, 3, (4, 24)),
        rng.uniform(0.1, 1, 24),
        rng.permutation(24),
    )
    cell, none = gain.argmax(axis=0), np.full(24, -1)
    pilot = least_contaminated(none, pilots, gain, cell, power_w)
    for own in map(pilot.__getitem__, cell == np.arange(4)[:, None]):
        assert np.ptp(np.bincount(own, minlength=pilots)) <= 1
    shuffled = least_contaminated(none, pilots, gain[:, order], cell[order], power_w[order])
    assert (shuffled == pilot[order]).all()


def test_two_users_at_a_border_do_not_share_a_pilot():
    snr = [[100, 10, 9, 0.1], [0.1, 9, 10, 100]]
    pilot = (
        Simulation(on_matrix(snr), {"channel": {"fading": "iid", "pilots": 2}})
        .users["pilot"]
        .tolist()
    )
    assert pilot[0] == pilot[2] != pilot[1] == pilot[3]


def test_after_a_handover_a_user_chooses_anew_unless_its_pilot_was_given():
    write(
        "users.csv", "x_m,y_m,Pilot\n10,0,0\n0,10,1\n390,0,\n380,0,3\n800,10,0\n810,0,1\n790,0,2\n"
    )
    settings = {"users.file": "users.csv", "channel": {"pilots": 5, "shadowing_db": 0}, "slots": 4}
    sim = Simulation(settings, {"events": [{"time_s": 0.002, "cell": 0, "action": "off"}]})
    before = sim.users
    while not sim.done:
        sim.step(sim.slot.full_power(np.full(7, -1)))
    given = [0, 1, 3, 4, 5, 6]
    assert (
        before["pilot"][given].tolist() == sim.users["pilot"][given].tolist() == [0, 1, 3, 0, 1, 2]
    )
    assert before["cell"][2] != sim.users["cell"][2] == sim.users["cell"][4]
    assert sim.users["pilot"][2] == 4


def test_moving_users_keep_their_cells_pilots_apart(run, quiet):
    moving = {key: EVERYTHING[key] for key in ("mobility", "handover.time_to_trigger_ms")}
    settings = moving | {"users.per_cell": 3, "channel.pilots": 12, "slots": 600}
    users = run(settings | {"schedulers": ["round_robin"]}).users
    assert users["handovers"].sum() > 10
    assert not users.duplicated(["cell", "pilot"]).any()


def test_a_late_scheduler_sees_an_earlier_estimate():
    settings = {"layout.antennas": 2, "channel": {"pilots": 4, "fading": "doppler"}}
    present = list(idle_slots(settings, 12))
    late = idle_slots(settings | {"mac": {"grant_delay_slots": 3, "tdd_pattern": "DDDU"}}, 12)
    for slot in late:
        np.testing.assert_array_equal(slot.channel, present[slot.index - 3].channel)


@pytest.mark.parametrize(
    "more",
    [
        {"layout.antennas": 1},
        {"layout.antennas": 3, "channel.angular_spread_deg": 15, "users.power_limit": "total"},
    ],
)
def test_pilots_work_with_everything_and_survive_pauses_and_copies(run, quiet, more):
    names = ["sefp_backlog", "fp", "wmmse", "proportional_fair", "interference_pricing"]
    pilots = {"channel.pilots": 4, "channel.rice_k_db": 3, "backhaul.delay_ms": 1, "slots": 48}
    settings = EVERYTHING_TIMED | pilots | more
    whole = run(settings | {"schedulers": names})
    for slots in 23, 48:
        run(settings | {"schedulers": names, "slots": slots}, "parts", resume=True)
    for table in "slots", "users":
        pd.testing.assert_frame_equal(whole.table(table), netsim.load("parts").table(table))
    users = whole.users.query("traffic_class != 'full_buffer'")
    assert (
        users["arrived_bits"] == users[["served_bits", "dropped_bits", "queued_bits"]].sum(axis=1)
    ).all()
    assert (whole.summary["served_bits"] > 0).all()

    sim, sefp = Simulation(settings, central=True), netsim.make_scheduler("sefp")
    sim.step_band(sefp.schedule_band(sim.band))
    twins = [sim, copy.deepcopy(sim), pickle.loads(pickle.dumps(sim))]
    assert len({s.step_band(sefp.schedule_band(s.band))[1].sinr.tobytes() for s in twins}) == 1


@pytest.mark.parametrize("antennas", [1, 3])
def test_a_stored_problem_keeps_the_error_and_gives_the_logged_rates_again(run, antennas):
    results = run(
        {"layout.antennas": antennas, "channel.pilots": 6, "slots": 3, "log.problems": True}
    )
    logged = results.table("slots").groupby("slot")["rate_mbps"].sum()
    assert results.dataset("sefp")["estimation_error"].shape == (3, 7, 84)
    for slot, allocation in results.problems("sefp"):
        slot.save("slot.npz")
        for again in slot, netsim.Slot.load("slot.npz"):
            assert again.rates_mbps(allocation).sum() == pytest.approx(logged[slot.index], rel=1e-5)


def test_with_many_antennas_workers_change_nothing(run):
    settings = {
        "layout.antennas": 40,
        "channel.pilots": 6,
        "users.per_cell": 4,
        "drops": 2,
        "slots": 2,
    }
    assert_same_tables(run(settings).folder, run(settings, jobs=2).folder)


class NotHermitian(netsim.Fading):
    def amplitudes(self, links):
        return np.ones(links.shape)

    def covariance(self, links):
        return np.broadcast_to([[1, 0.5j], [0.5j, 1]], (*links.shape[1:4], 2))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"users.antennas": 2}, "users with one antenna"),
        ({"channel.coherence_symbols": 4}, "leaves none of channel.coherence_symbols"),
        ({"channel.fading": "none"}, 'channel.fading is "none"'),
        ({"users.count": 2, "users.pilot": [0, 4]}, "gives user 1 the pilot 4"),
        ({"users.pilot": [0, 1]}, "users.pilot lists 2 values, but there are 84"),
        ({"schedulers": ["optimal"]}, "optimal.*estimation errors"),
        (
            on_matrix(np.ones((2, 2, 2)), axes=["subband", "cell", "user"]),
            "statistics of each link",
        ),
        (
            {"layout": {"antennas": 256, "rings": 2}, "channel.rice_k_db": 0},
            "antennas x antennas comes to",
        ),
    ],
)
def test_what_pilots_cannot_serve_is_refused_by_name(run, quiet, settings, words):
    with pytest.raises(InputError, match=words):
        run({"channel.pilots": 4} | settings)


def test_a_covariance_that_is_none_and_idle_keys_are_pointed_out(run):
    with pytest.raises(netsim.RunError, match=r"NotHermitian.*slot 0: covariance.*not Hermitian"):
        run({"layout.antennas": 2, "channel": {"pilots": 2, "fading": NotHermitian}})
    with pytest.warns(
        NetsimWarning, match="coherence_symbols has no effect with no channel.pilots"
    ):
        Simulation({"channel.coherence_symbols": 100})


class Correlated(netsim.Fading):
    def covariance(self, links):
        apart = np.abs(np.subtract.outer(*[np.arange(links.shape[3])] * 2))
        return np.broadcast_to(0.95**apart, (*links.shape[1:3], *apart.shape))

    def white(self, links):
        return links.rng.normal(size=(*links.shape, 2)) @ [1, 1j] / np.sqrt(2)

    def amplitudes(self, links):
        return np.linalg.cholesky(self.covariance(links)) @ self.white(links)


class ForgotTheRoot(Correlated):
    amplitudes = Correlated.white


@pytest.mark.filterwarnings("error")
def test_draws_that_contradict_their_covariance_are_warned_of():
    settings = {"layout.antennas": 4, "users.per_cell": 2, "channel.pilots": 4}
    for seed in range(10):
        assert Simulation(settings | {"channel.fading": Correlated, "seed": seed}).slot.users == 14
    with pytest.warns(NetsimWarning, match="do not have its covariance"):
        assert Simulation(settings | {"channel.fading": ForgotTheRoot}).slot


def test_a_coarse_grid_of_directions_and_an_overruled_list_are_warned_of():
    narrow = {"layout.antennas": 32, "channel": {"fading": "static", "angular_spread_deg": 1}}
    with pytest.warns(NetsimWarning, match="rounds directions to 0.25"):
        netsim.simulation.load_deployment(narrow, None)
    users = {"file": write("users.csv", "x,y,pilot\n90,0,0\n0,90,\n"), "pilot": [2, 2]}
    with pytest.warns(NetsimWarning, match="column is empty, for 1 user"):
        Simulation({"users": users, "channel": {"fading": "static", "pilots": 4}})
