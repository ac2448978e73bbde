import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import netsim
from netsim.tools.installed import built_in
from tests.support import EVERYTHING, GREEDY, assert_same_tables, problems, write

PLANNERS = ["sefp", "fp", "sefp_plus", "sefp_backlog", "proportional_fair", "round_robin"]
TOTAL = {"users.power_limit": "total", "radio.subbands": 8}
BUDGET_W = 10**-0.7


@st.composite
def bands(draw, spreads_db=(20, 60)):
    problem, rng = (
        draw(problems(9, 24, spreads_db)),
        np.random.default_rng(draw(st.integers(0, 2**32))),
    )
    shape = draw(st.integers(2, 6)), *problem.pop("gain").shape
    return [
        netsim.Slot.from_arrays(gain, **problem)
        for gain in problem["mean_gain"] * rng.exponential(size=shape)
    ]


def value(name, band):
    allocations = netsim.make_scheduler(name).schedule_band(band)
    return sum(slot.weighted_sum_rate(one) for slot, one in zip(band, allocations, strict=True))


@pytest.mark.parametrize("name", PLANNERS)
@given(band=bands((20, 200)))
def test_no_user_exceeds_its_budget(name, band):
    spent_w = np.zeros(band[0].users + 1)
    for slot, allocation in zip(band, netsim.make_scheduler(name).schedule_band(band), strict=True):
        assert np.isfinite(slot.weighted_sum_rate(allocation))
        spent_w[allocation.user] += allocation.power_w
    assert (spent_w[:-1] <= band[0].max_power_w * (1 + 1e-9)).all()


@pytest.mark.parametrize("name", ["sefp", "fp"])
@given(band=bands())
def test_the_objective_of_the_whole_band_never_falls(name, band):
    history = netsim.make_scheduler(name).convergence(band)
    assert (np.diff(history) >= -1e-9 * history[-1]).all()
    assert history[-1] == pytest.approx(value(name, band), rel=1e-7)


@given(band=bands())
def test_sefp_plus_is_never_below_sefp(band):
    assert value("sefp_plus", band) >= value("sefp", band) * (1 - 1e-9)


@pytest.mark.parametrize("name", PLANNERS)
@settings(max_examples=20)
@given(band=bands((20,)), decades=st.integers(-30, 30))
def test_the_scale_of_the_weights_changes_nothing(name, band, decades):
    scaled = [slot.replace(weight=slot.weight * 10.0**decades) for slot in band]
    assert value(name, scaled) / 10.0**decades == pytest.approx(value(name, band), rel=1e-6)


@pytest.mark.parametrize("name", ["sefp", "sefp_plus"])
def test_a_lone_user_fills_water(name):
    band = [netsim.Slot.from_arrays([[gain]], [0], 1, 1, 1) for gain in (4, 2, 0.5)]
    found = netsim.make_scheduler(name).schedule_band(band)
    assert [one.power_w[0] for one in found] == pytest.approx([0.625, 0.375, 0], abs=0.01)


@pytest.mark.parametrize("name", PLANNERS)
def test_a_user_on_one_of_eight_subbands_at_130_db_sends_23_dbm(run, name):
    layout = {
        "kind": "gains",
        "file": np.full((1, 8), 130.0),
        "axes": ["cell", "user"],
        "unit": "db_loss",
    }
    rows = run(TOTAL | {"layout": layout, "schedulers": [name], "slots": 1}).table("slots")
    assert sorted(rows["user"]) == list(range(8))
    np.testing.assert_allclose(rows["power_w"], BUDGET_W, rtol=1e-6)


def test_open_loop_power_counts_the_blocks_granted(run):
    layout = {
        "kind": "gains",
        "file": np.array([[90.0]]),
        "axes": ["cell", "user"],
        "unit": "db_loss",
    }
    rows = run(TOTAL | {"layout": layout, "schedulers": ["proportional_fair"], "slots": 1}).table(
        "slots"
    )
    assert 10 * np.log10(1e3 * rows["power_w"].sum()) == pytest.approx(
        -80 + 10 * np.log10(10 / 0.18) + 0.8 * 90
    )


def test_with_one_subband_both_limits_give_the_same_logs(run, quiet):
    common = EVERYTHING | {
        "radio.subbands": 1,
        "schedulers": [n for n in built_in() if n != "optimal"],
    }
    assert_same_tables(run(common).folder, run(common | {"users.power_limit": "total"}).folder)


def test_one_budget_lifts_the_edge_of_large_cells(run):
    common = {"layout.site_distance_m": 1732, "radio.subbands": 8, "slots": 500, "drops": 4}
    shares, budget = (run(common | more).summary.mean(numeric_only=True) for more in ({}, TOTAL))
    assert budget["p5_rate_mbps"] >= 2.5 * shares["p5_rate_mbps"]
    assert budget["pf_utility"] >= shares["pf_utility"] + 40


def test_a_budget_holds_with_queues_harq_movement_and_outages(run):
    results = run(EVERYTHING | TOTAL | {"schedulers": PLANNERS, "slots": 60})
    spent_w = results.table("slots").groupby(["scheduler", "slot", "user"])["power_w"].sum()
    assert spent_w.max() == pytest.approx(BUDGET_W, rel=1e-6)
    assert (results.users["queued_bits"].dropna() >= 0).all()


def test_a_scheduler_without_the_hook_keeps_its_shares_and_the_run_says_so(run):
    write("greedy.py", GREEDY)
    with pytest.warns(netsim.NetsimWarning, match="equal share"):
        results = run(TOTAL | {"schedulers": ["greedy.py:Greedy"]})
    np.testing.assert_allclose(results.table("slots")["power_w"], BUDGET_W / 8, rtol=1e-6)


class Spendthrift(netsim.Scheduler):
    def schedule_band(self, slots):
        return [slot.full_power(slot.best_user(slot.weight)) for slot in slots]


def test_overspending_is_refused_by_a_step_and_found_by_the_check():
    sim = netsim.Simulation({}, TOTAL)
    with pytest.raises(netsim.NetsimError, match="above its budget"):
        sim.step_band(Spendthrift().schedule_band(sim.band))
    assert (sim.slot.index, sim.slot.subband) == (0, 0)
    with pytest.raises((netsim.NetsimError, AssertionError), match="budget"):
        netsim.check_scheduler(Spendthrift)


def test_stepping_the_band_gives_the_numbers_of_a_run(run):
    settings = EVERYTHING | TOTAL | {"slots": 50}
    sim, scheduler = netsim.Simulation({}, settings), netsim.make_scheduler("sefp")
    while not sim.done:
        sim.step_band(scheduler.schedule_band(sim.band))
    np.testing.assert_array_equal(
        sim.users["throughput_mbps"], run(settings).users["throughput_mbps"]
    )


@pytest.mark.parametrize("link", ["shannon", "mcs"])
@pytest.mark.parametrize("name", PLANNERS)
def test_with_queues_one_budget_is_no_worse_than_equal_shares(run, name, link, quiet):
    shares, budget = run(
        {
            "slots": 200,
            "schedulers": [name],
            "radio": {"subbands": 4, "link": link},
            "channel.fading": "doppler",
            "traffic": {
                "kind": "poisson",
                "packet_bytes": 500,
                "rate_mbps": 0.6,
                "deadline_ms": 20,
            },
            "sweep.users.power_limit": ["per_subband", "total"],
        }
    ).summary.to_dict("records")
    assert budget["dropped_packets"] <= shares["dropped_packets"]
    assert budget["mean_delay_ms"] <= 1.02 * shares["mean_delay_ms"]


def test_the_default_band_passes_over_a_user_whose_queue_is_emptied():
    slot = netsim.Slot.from_arrays([[100, 100]], [0, 0], [9, 1], 1, 1, backlog_bits=[100, 1e6])
    allocations = netsim.make_scheduler("reuse").schedule_band([slot] * 3)
    assert [one.user[0] for one in allocations] == [0, 1, 1]
