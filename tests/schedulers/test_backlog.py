import numpy as np
import pytest

import netsim
from tests.support import ROOT


def test_a_short_queue_is_emptied_without_silencing_anyone():
    # User 0 drowns cell 1 at full power, but needs only 1 bit/s/Hz. `sefp` gives it everything.
    slot = netsim.Slot.from_arrays(
        [[1e4, 1e-3], [100, 100]], [0, 1], [10, 1], 1, 1, backlog_bits=[1000, np.inf]
    )
    rates = slot.rates_mbps(netsim.make_scheduler("sefp_backlog").schedule(slot))
    assert rates[0] >= 1
    assert rates[1] == pytest.approx(np.log2(1 + 100 / 1.01), rel=0.01)
    assert slot.rates_mbps(netsim.make_scheduler("sefp").schedule(slot))[1] < 1


@pytest.mark.parametrize(
    "more", [{}, {"layout.antennas": 2}, {"radio.subbands": 2, "users.power_limit": "total"}]
)
def test_with_full_buffers_it_is_sefp_plus(run, more):
    utility = run({"schedulers": ["sefp_plus", "sefp_backlog"], "slots": 20} | more).summary[
        "pf_utility"
    ]
    assert utility[0] == utility[1]


def test_the_delay_of_the_traffic_scenario():
    overrides = {"schedulers": ["sefp_backlog"], "log": {"slots": False}}
    results = netsim.run(ROOT / "scenarios/traffic.toml", "out", overrides, jobs=1)
    assert results.summary["mean_delay_ms"].mean() <= 3.2


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"radio.link": "mcs"},
        {"radio.subbands": 3},
        {"radio.subbands": 3, "users.power_limit": "total"},
        {"layout.antennas": 2, "traffic.rate_mbps": 3},
    ],
)
def test_it_has_the_least_delay_and_misses_the_fewest_deadlines(run, more):
    common = {
        "schedulers": ["sefp_backlog", "sefp", "proportional_fair"],
        "channel": {"fading": "doppler", "speed_kmh": 30},
        "traffic": {"kind": "poisson", "deadline_ms": 50},
        "slots": 400,
    }
    summary = run(common | more).summary.set_index("scheduler")
    assert summary["mean_delay_ms"].idxmin() == "sefp_backlog"
    assert summary.loc["sefp_backlog", "dropped_packets"] == summary["dropped_packets"].min()


def test_a_class_with_priority_waits_less(run):
    classes = [
        {"kind": "poisson", "rate_mbps": 2, "name": f"p{p}", "priority": p} for p in (1, 100)
    ]
    classes = run({"schedulers": ["sefp_backlog"], "traffic": classes, "slots": 400}).table(
        "classes"
    )
    low, high = classes.sort_values("traffic_class")["mean_delay_ms"]
    assert high < low / 2


def test_with_mcs_and_antennas_at_a_light_load_it_is_as_quick_as_the_baseline(run):
    baseline, ours = run(
        {
            "slots": 300,
            "schedulers": ["proportional_fair", "sefp_backlog"],
            "layout.antennas": 4,
            "radio.link": "mcs",
            "channel": {"fading": "doppler", "speed_kmh": 30},
            "traffic": {"kind": "poisson", "packet_bytes": 500, "rate_mbps": 0.5},
        }
    ).summary["mean_delay_ms"]
    assert ours <= baseline


def test_of_two_equal_users_the_one_nearer_its_deadline_goes_first():
    classes = [
        {"kind": "periodic", "period_ms": 0.3, "deadline_ms": ms, "name": str(ms)}
        for ms in (4, 400)
    ]
    sim = netsim.Simulation(
        {
            "layout": {"kind": "gains", "file": np.full((1, 2), 100.0), "unit": "db_loss"},
            "layout.axes": ["cell", "user"],
            "weights.kind": "equal",
            "traffic": classes,
        }
    )
    for _ in range(3):
        sim.step(netsim.Allocation([-1], [0]))
    urgent = sim.slot.deadline_ms.argmin()
    slot = sim.slot.replace(backlog_bits=np.where(np.arange(2) == urgent, 1000, 1500))
    assert netsim.make_scheduler("sefp_backlog").schedule(slot).user[0] == urgent
