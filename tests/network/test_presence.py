"""Users who enter and leave with their tracks."""

import numpy as np
import pandas as pd
import pytest

import netsim
from netsim import InputError, NetsimWarning, Simulation
from tests.support import EVERYTHING, EVERYTHING_TIMED, assert_same_tables, write

# All three are 100 m from the site. The second leaves at 0.2 s, and the third enters at 1.8 s.
THREE = "time,user,x,y\n0,0,100,0\n2,0,100,0\n0,1,0,100\n0.2,1,0,100\n1.8,2,-100,0\n2,2,-100,0\n"


def three(**more):
    return {
        "slots": 2000,
        "schedulers": ["round_robin"],
        "layout.rings": 0,
        "channel": {"fading": "none", "shadowing_db": 0},
        "mobility": {"kind": "trace", "file": write("track.csv", THREE), "presence": "track"},
    } | more


def test_users_share_the_cell_only_while_they_are_there(run):
    results, slot = run(three()), Simulation(three()).slot
    alone_mbps = 10 * np.log2(1 + slot.snr[0])
    users, summary = results.users, results.summary.iloc[0]
    np.testing.assert_allclose(users["throughput_mbps"], alone_mbps * np.array([0.9, 0.05, 0.05]))
    while_present = alone_mbps * np.array([0.9, 0.5, 0.5])
    np.testing.assert_allclose(users["present_throughput_mbps"], while_present)
    assert users[["entry_slot", "exit_slot"]].to_numpy().tolist()[1:] == [[0, 200], [1800, 2000]]
    assert summary["pf_utility"] == pytest.approx(np.log(while_present).sum())
    assert summary["sum_rate_mbps"] == pytest.approx(alone_mbps)
    assert results.percentiles(0)["p0"].item() == pytest.approx(alone_mbps / 2)
    assert results.over_time()["pf_utility"].iloc[-1] == pytest.approx(summary["pf_utility"])


def test_a_warm_up_gives_the_same_in_the_run_and_afterwards(run):
    during = run(three(warmup_slots=200))
    afterwards = netsim.load(run(three()).folder, warmup_slots=200)
    for name in "pf_utility", "idle_users", "jain_index":
        assert afterwards.summary[name].item() == pytest.approx(during.summary[name].item())
    assert during.summary["idle_users"].item() == 1
    pd.testing.assert_series_equal(
        *(r.users["present_throughput_mbps"] for r in (during, afterwards))
    )


def test_the_default_warns_and_a_cumulative_average_is_refused():
    mobility = {"kind": "trace", "file": write("track.csv", THREE)}
    with pytest.warns(NetsimWarning, match="tracks of 2 users.*mobility.presence"):
        assert Simulation(three(mobility=mobility)).slot.weight.all()
    with pytest.raises(InputError, match="cumulative"):
        Simulation(three(weights={"average": "cumulative"}))


def crowd():
    rng, rows = np.random.default_rng(0), ["time,id,x,y"]
    for user in range(24):
        (x, y), first_s = (
            rng.uniform(-600, 600, 2).round(),
            round(rng.uniform(0, 0.06), 4) * (user > 1),
        )
        rows += [f"{first_s},=v{user},{x},{y}", f"{first_s + 0.03:.4f},=v{user},{x + 5},{y}"]
    return {"kind": "trace", "file": write("crowd.csv", "\n".join(rows)), "presence": "track"}


class Steady(netsim.TrafficModel):
    def arrivals(self, window):
        user = np.repeat(np.arange(window.users), 50)
        return user, window.rng.uniform(window.start_s, window.end_s, len(user)), 40_000


@pytest.mark.parametrize("settings", [EVERYTHING, EVERYTHING_TIMED], ids=["instant", "timed"])
def test_an_absent_user_has_no_packets_grants_or_positions(run, quiet, settings):
    settings = settings | {
        "slots": 100,
        "schedulers": ["sefp", "interference_pricing"],
        "mobility": crowd() | {"update_ms": 5},
        "traffic": [*settings["traffic"], {"kind": Steady}],
        "log.positions": True,
    }
    results = run(settings)
    users = results.users
    stay = users[["scheduler", "user", "entry_slot", "exit_slot"]]
    for table in results.slots(), results.table("positions"):
        rows = table.merge(stay)
        assert rows["slot"].between(rows["entry_slot"], rows["exit_slot"] - 1).all()
    packets = results.table("packets").merge(stay)
    assert packets["arrival_ms"].between(packets["entry_slot"], packets["exit_slot"]).all()
    assert len(left := packets.query("fate == 'left'"))
    assert (left["departure_ms"] == left["exit_slot"]).all()
    assert not users["queued_bits"].any()
    assert (users["arrived_bits"] == users["served_bits"] + users["dropped_bits"]).all()
    assert users["label"][3] == "=v3"
    assert "<html" in netsim.report(results.folder).read_text()
    shorter = run(settings | {"slots": 40}, "resumed")
    assert_same_tables(results.folder, run(settings, shorter.folder, resume=True).folder)


@pytest.mark.parametrize("spread", [{}, {"angular_spread_deg": 10}])
def test_an_absent_user_contaminates_no_pilot(spread):
    channel = {"fading": "iid", "shadowing_db": 0, "pilots": 1} | spread
    sim = Simulation(three(channel=channel) | {"layout.antennas": 2})
    errors = []
    while sim.slot.index <= 200:
        errors.append(sim.slot.estimation_error[0, 0] / sim.slot.mean_gain[0, 0])
        sim.step(netsim.make_scheduler("round_robin").schedule(sim.slot))
    assert errors[199] > 100 * errors[200]
    if not spread:
        snr = sim.slot.mean_gain[0, 0] * sim.slot.max_power_w[0] / sim.slot.noise_w
        assert errors[199:] == pytest.approx([(1 + snr) / (1 + 2 * snr), 1 / (1 + snr)])
    assert sim.users["pilot"].isna().tolist() == [False, True, True]


@pytest.mark.parametrize("mac", [{}, {"grant_delay_slots": 3}])
def test_a_newcomer_starts_with_the_weight_of_a_new_drop(run, mac):
    first_weights = run(three(mac=mac)).slots().groupby("user")["weight"].first()
    assert first_weights[[0, 2]].tolist() == pytest.approx([1000, 1000])
