"""`netsim.ceiling`, against closed forms, an independent optimiser, and schedulers."""

import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

import netsim
from netsim import InputError, NetsimWarning
from netsim.bounding import problems as problems_module
from netsim.bounding import proof
from netsim.bounding.problems import Problems
from netsim.bounding.scope import ideal
from netsim.bounding.sharing import best_shares
from netsim.deployment.drop import make_drop
from netsim.tools.installed import built_in
from tests.support import EVERYTHING_TIMED, deployment, write

# All that the ceiling serves, at once.
LIVELY = EVERYTHING_TIMED | {
    "layout.rings": 1,
    "users.per_cell": 2,
    "users.weight": [0.5, 2] * 7,
    "slots": 60,
    "warmup_slots": 7,
    "log.packets": False,
    "mac": {"tdd_pattern": "DSUU", "grant_delay_slots": 3},
    "traffic": [{"start_s": 0.015, "stop_s": 0.05}, {"stop_s": 0.005}, {}],
}


def matrix(gain, axes=("cell", "user")):
    """With 20 dBm and this noise, a gain of 1e-12 is an SNR of 1 over the whole band."""
    layout = {"kind": "gains", "axes": list(axes), "unit": "linear_gain", "file": np.asarray(gain)}
    return {"layout": layout, "users.max_power_dbm": 20, "radio.noise_dbm_per_hz": -170}


def assert_brackets(ceiling, optimum, tolerance=0.005):
    users = np.count_nonzero(ceiling.weight)
    assert ceiling.certified
    assert ceiling.reached_utility - 1e-9 <= optimum <= ceiling.utility
    assert ceiling.utility - ceiling.reached_utility <= users * np.log1p(tolerance)


@pytest.mark.parametrize(
    ("more", "share"),
    [
        ({}, 1),
        ({"slots": 10**9}, 1),
        ({"radio.subbands": 3}, 1),
        ({"mac.tdd_pattern": "DDDSU", "slots": 19, "warmup_slots": 3}, 3 / 16),
        ({"events": [{"time_s": 0.1, "cell": 0, "action": "off"}]}, 1 / 5),
    ],
)
def test_one_cell_gives_each_user_an_equal_share_of_the_time(more, share):
    snr = np.array([0.01, 3, 1e6])
    ceiling = netsim.ceiling(matrix([snr * 1e-12]) | more)
    rate_mbps = share * 10 * np.log2(1 + snr) / 3
    assert_brackets(ceiling, np.log(rate_mbps).sum(), tolerance=1e-6)
    np.testing.assert_allclose(ceiling.weight, 1 / rate_mbps, rtol=1e-5)


def test_each_user_gets_the_slots_in_which_it_is_the_stronger():
    gain = 1e-12 * np.array([[[15, 3]], [[1, 7]], [[15, 3]], [[1, 7]]])
    ceiling = netsim.ceiling(matrix(gain, ["slot", "cell", "user"]) | {"slots": 4})
    assert_brackets(ceiling, np.log(10 * 4 / 2) + np.log(10 * 3 / 2))


def test_users_count_over_their_time_present_and_the_unreachable_at_the_floor():
    rows = "time,user,x,y\n0,0,100,0\n0.2,0,100,0\n0,1,0,100\n0.02,1,0,100\n"
    moving = {"kind": "trace", "file": write("t.csv", rows), "presence": "track"}
    alone = {"slots": 200, "layout.rings": 0, "channel": {"fading": "none", "shadowing_db": 0}}
    rate_mbps = 10 * np.log2(1 + netsim.Simulation(alone | {"mobility": moving}).slot.snr[0])
    # The visitor takes all of its tenth of the time.
    assert_brackets(netsim.ceiling(alone | {"mobility": moving}), np.log(0.9 * rate_mbps**2))
    with pytest.warns(NetsimWarning, match="no cell hears 1 user"):
        assert_brackets(netsim.ceiling(matrix([[3e-12, 0]])), np.log(20) + np.log(1e-12))


def every_allocations_rates(snr, cell):
    """On a grid of powers, in Mbps: `[allocation, user]`."""
    cells, rows = np.unique(cell), []
    shares = np.array(list(itertools.product(np.r_[0, np.logspace(-5, 0, 16)], repeat=len(cells))))
    for users in map(list, itertools.product(*(np.flatnonzero(cell == c) for c in cells))):
        gain = snr[np.ix_(cells, users)]
        rest = shares @ (gain - np.diag(np.diag(gain))).T + 1
        rows.append(rates := np.zeros((len(shares), len(cell))))
        rates[:, users] = 10 * np.log1p(shares * np.diag(gain) / rest) / np.log(2)
    return np.concatenate(rows)


@st.composite
def small_networks(draw):
    """With ties, idle cells, users of next to no weight, and gains over 140 dB."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    cells, users = draw(st.integers(1, 3)), draw(st.integers(1, 5))
    snr_db = rng.uniform(-1, 1, (cells, users)) * draw(st.sampled_from([10, 30, 70])) + 10
    snr = 10 ** ((np.round(snr_db, -1) if draw(st.booleans()) else snr_db) / 10)
    weight = rng.choice([1e-9, 1, 5], users).tolist() if draw(st.booleans()) else [1] * users
    return snr, matrix(snr * 1e-12) | {"users.weight": [*weight[:-1], 1], "slots": 30}


@settings(max_examples=40)
@given(small_networks(), st.sampled_from([0, 3, 100_000]))
def test_the_bound_holds_for_every_mixture_however_early_the_search_stops(quiet, network, nodes):
    snr, scenario = network
    ceiling = netsim.ceiling(scenario, max_nodes=nodes)
    rates = every_allocations_rates(snr, netsim.Simulation(scenario).slot.serving_cell)
    users, weight = len(ceiling.weight), ceiling.weight
    # This is how anyone can check it.
    assert ceiling.utility >= users * np.log((rates @ weight).max() / users) - np.log(weight).sum()
    share = np.full(len(rates), 1 / len(rates))
    for _ in range(300):
        share *= rates @ (1 / (share @ rates)) / users
    assert ceiling.utility >= np.log(share @ rates).sum()
    is_tight = ceiling.utility - ceiling.reached_utility <= users * np.log(1.005)
    assert ceiling.certified == is_tight >= (nodes == 100_000)
    assert ceiling.reached_utility <= ceiling.utility


class Random(netsim.Scheduler):
    def schedule(self, slot):
        user = slot.best_user(slot.rng.random(slot.users))
        share = slot.rng.choice([0.01, 1, 1], slot.cells)
        return netsim.Allocation(user, slot.full_power(user).power_w * share)


@settings(max_examples=8)
@given(small_networks(), st.sampled_from(["none", "iid"]), st.sampled_from(["U", "DUU"]))
def test_no_scheduler_beats_the_ceiling(run, quiet, network, fading, pattern):
    scenario = network[1] | {"channel.fading": fading, "mac.tdd_pattern": pattern}
    summary = run(scenario | {"schedulers": [*built_in(), Random], "ceiling": True}).summary
    assert (summary["pf_utility"] <= summary["ceiling_utility"]).all()
    assert (summary["percent_of_ceiling"] <= 100).all()


def test_the_proof_is_about_the_channels_users_and_slots_of_the_run(run, quiet, monkeypatch):
    """The SINRs that the run has logged follow from the problems that the ceiling is proved on."""
    monkeypatch.setattr(problems_module, "_is_same", lambda first, second: first is second)
    results = run(LIVELY | {"ceiling": True, "schedulers": ["sefp", Random]})
    problems = Problems(make_drop(ideal(deployment(LIVELY)), 0))
    slots = {(p.slot.index, p.slot.subband): p.slot for p in problems}
    assert sorted(slots) == [(n, s) for n in range(60) if n % 4 > 1 for s in (0, 1)]
    for place, sent in results.slots().groupby(["slot", "subband", "scheduler"]):
        slot, user, power_w = slots[place[:2]], np.full(7, -1), np.zeros(7)
        user[sent["cell"]], power_w[sent["cell"]] = sent["user"], sent["power_w"]
        sinr = slot.sinr(netsim.Allocation(user, power_w))[sent["cell"]]
        np.testing.assert_allclose(np.maximum(sinr, 1e-30), 10 ** (sent["sinr_db"] / 10), rtol=1e-9)
        assert slot.weight[sent["user"]].all()
    counted = np.count_nonzero(problems.presence)
    assert (results.summary["idle_users"] == 14 - counted).all() and counted < 14
    expected = 100 * np.exp(results.summary.eval("pf_utility - ceiling_utility") / counted)
    np.testing.assert_allclose(results.summary["percent_of_ceiling"], expected)


def test_neither_pauses_nor_stepping_again_change_a_proof(monkeypatch):
    scenario = {"channel.fading": "iid", "slots": 9, "users.per_cell": 2}
    monkeypatch.setattr(proof, "_MOST_GROUPS", 4)
    whole = netsim.ceiling(scenario)
    monkeypatch.setattr(problems_module, "_KEPT_GAINS", 300)
    state, drop = proof.Proof(), make_drop(ideal(deployment(scenario)), 0)
    while len(list(itertools.islice(state.work(Problems(drop)), 5))) == 5:
        state = pickle.loads(pickle.dumps(state))
    assert (state.utility, state.reached_utility) == (whole.utility, whole.reached_utility)


@given(st.integers(0, 2**32), st.integers(1, 3))
@settings(max_examples=15)
def test_sharing_time_agrees_with_a_general_optimiser(seed, groups):
    rng = np.random.default_rng(seed)
    rates, group = rng.exponential(size=(4 * groups, 3)) ** 2, np.arange(groups).repeat(4)
    sums = {"type": "eq", "fun": lambda share: np.bincount(group, share) - 1}
    found = minimize(
        lambda share: -np.log(share @ rates).sum(),
        np.full(len(group), 0.25),
        bounds=[(1e-12, 1)] * len(group),
        constraints=sums,
        tol=1e-10,
    )
    share = best_shares(rates * [1e-6, 1, 1e6], group, 0)
    assert share.min() >= 0 and np.abs(sums["fun"](share)).max() < 1e-12
    assert np.log(share @ rates).sum() == pytest.approx(-found.fun, abs=1e-5)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"layout.antennas": 2}, "several antennas"),
        ({"channel.pilots": 4}, "channel.pilots"),
        ({"users.power_limit": "total", "radio.subbands": 2}, "total power budget"),
        ({"traffic": [{}, {"kind": "poisson"}]}, "finite traffic"),
        ({"layout.rings": 5}, "more than 64 cells"),
    ],
)
def test_what_is_not_bounded_is_refused_by_name(run, more, words):
    with pytest.raises(InputError, match=words):
        netsim.ceiling(more)
    with pytest.raises(InputError, match=words):
        run(more | {"ceiling": True})


@pytest.mark.parametrize(
    "more", [{"radio.link": "mcs"}, {"channel": {"fading": "iid", "csi_delay_slots": 1}}]
)
def test_a_loose_ceiling_says_so(more):
    with pytest.warns(NetsimWarning, match="valid but loose"):
        netsim.ceiling(more | {"layout.rings": 0, "slots": 2})


@pytest.mark.slow
@pytest.mark.parametrize(("drop", "reached"), [(1, 70.32), (3, 40.55)])
def test_hex7_has_the_optimum_that_an_independent_prototype_reached(drop, reached):
    ceiling = netsim.ceiling({}, drop=drop)
    assert ceiling.certified and ceiling.utility > reached
    assert ceiling.reached_utility == pytest.approx(reached, abs=0.05)


@pytest.mark.slow
def test_a_drop_whose_prices_need_many_steps_is_certified():
    assert netsim.ceiling({"radio.noise_dbm_per_hz": -171}, drop=5).certified
