import copy
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import netsim
from netsim import Allocation, InputError, Simulation
from netsim.engine import logs
from netsim.tools.installed import built_in
from tests.support import EVERYTHING, HEX7, ROOT, assert_same_tables, recorder

SCENARIOS = [
    {},
    EVERYTHING,
    {"radio.subbands": 3, "weights.kind": "max_weight", "traffic.kind": "poisson"},
]
ARRAYS = """gain mean_gain serving_cell weight max_power_w average_rate_mbps backlog_bits
    head_of_line_delay_ms traffic_class user_xy_m cell_xy_m""".split()  # noqa: SIM905
NUMBERS = ["drop", "index", "subband", "subbands", "slot_ms", "noise_w", "bandwidth_mhz"]


def finish(sim, scheduler):
    while not sim.done:
        sim.step(scheduler.schedule(sim.slot))
    return sim


def assert_as_in_the_tables(sim, results, drop):
    for found, table in (sim.users, results.users), (sim.summary.to_frame().T, results.summary):
        rows = (
            table[table["drop"] == drop].drop(columns=["point", "scheduler"]).reset_index(drop=True)
        )
        pd.testing.assert_frame_equal(found, rows, check_exact=True, check_dtype=False)


@pytest.mark.parametrize("name", ["sefp", "round_robin", "proportional_fair"])
@pytest.mark.parametrize("settings", SCENARIOS)
def test_stepping_by_hand_and_a_copy_made_midway_give_the_numbers_of_a_run(run, settings, name):
    results = run(settings | {"slots": 120, "drops": 2, "schedulers": [name]})
    files = set(Path().rglob("*"))
    sim, scheduler = Simulation({}, settings | {"slots": 120}, drop=1), netsim.make_scheduler(name)
    for step in range(61):
        sim.step(scheduler.schedule(sim.slot))
        assert step % 20 or len(sim.users)  # Looking changes nothing.
    twins = [copy.deepcopy((sim, scheduler)), pickle.loads(pickle.dumps((sim, scheduler)))]
    assert not sim.slot.weight.flags.writeable
    twins.append((copy.copy(sim), copy.deepcopy(scheduler)))  # with a slot under way
    for pair in *twins, (sim, scheduler):
        assert not (pair[0].slot.weight.flags.writeable or pair[0].slot.gain.flags.writeable)
        assert_as_in_the_tables(finish(*pair), results, 1)
    assert set(Path().rglob("*")) == files


def test_figures_at_any_time_are_those_of_a_shorter_run(run):
    sim, scheduler = Simulation({}, EVERYTHING), netsim.make_scheduler("sefp")
    assert (sim.summary["sum_rate_mbps"], len(sim.users)) == (0, 21)
    for _ in range(2 * 50):
        sim.step(scheduler.schedule(sim.slot))
    assert_as_in_the_tables(sim, run(EVERYTHING), 0)


def test_a_refused_allocation_leaves_the_simulation_where_it_was(run):
    sim, scheduler = Simulation({}, EVERYTHING | {"slots": 50}), netsim.make_scheduler("sefp")
    while not sim.done:
        slot = sim.slot
        good = scheduler.schedule(slot)
        for bad in Allocation(good.user, good.power_w - 1), (good.user, good.power_w):
            with pytest.raises(
                netsim.SchedulerError, match=f"^Drop 0, slot {slot.index}, subband {slot.subband}: "
            ):
                sim.step(bad)
        assert sim.slot is slot
        sim.step(good)
    assert_as_in_the_tables(sim, run(EVERYTHING), 0)
    with pytest.raises(netsim.RunError, match="All 50 slots have been stepped"):
        sim.step(good)


def test_a_sweep_or_a_bad_drop_is_refused_with_the_mend():
    with pytest.raises(InputError, match=r"overrides={'radio.subbands': 1}"):
        Simulation(ROOT / "scenarios/subbands.toml")
    with pytest.raises(InputError, match="drop must be"):
        Simulation(HEX7, drop=-1)


def test_interference_is_that_of_the_true_channel_at_idle_cells_too():
    late, now = (Simulation({"channel": {"fading": "iid", "csi_delay_slots": n}}) for n in (2, 0))
    for _ in range(5):
        allocation = now.slot.full_power(
            np.where(np.arange(7) < 4, now.slot.best_user(now.slot.snr), -1)
        )
        received_w = now.slot.gain[:, allocation.user] * allocation.power_w * (1 - np.eye(7))
        now.step(allocation)
        outcome = late.step(allocation)
        np.testing.assert_allclose(outcome.interference_w, received_w.sum(axis=1), rtol=1e-12)
    assert pickle.loads(pickle.dumps(outcome)).user.tolist() == allocation.user.tolist()


def test_a_slot_knows_its_drop_classes_and_positions():
    sim = Simulation({}, EVERYTHING | {"slots": 45}, drop=3)
    first = sim.slot
    for _ in range(39):
        sim.step(Allocation([-1] * 7, [0] * 7))
    last, users = sim.slot, sim.users
    assert (last.drop, last.traffic_class.tolist()) == (3, users["traffic_class"].tolist())
    np.testing.assert_array_equal(last.user_xy_m, users[["x_m", "y_m"]])
    assert (first.user_xy_m != last.user_xy_m).all()
    assert np.hypot(*last.cell_xy_m.T).round().tolist() == [0, *[800] * 6]
    last.save("slot.npz")
    again = netsim.Slot.load("slot.npz")
    for name in ARRAYS + NUMBERS:
        np.testing.assert_array_equal(getattr(again, name), getattr(last, name))


@pytest.mark.parametrize("name", built_in())
def test_wrapping_a_built_in_through_replace_changes_nothing(run, quiet, name):
    options = {"max_nodes": 50} if name == "optimal" else {}

    class Wrapper(netsim.Scheduler):
        def __init__(self):
            self.inner = netsim.make_scheduler(name, **options)

        def schedule(self, slot):
            same = {key: getattr(slot, key).copy() for key in ("weight", "gain", "max_power_w")}
            return self.inner.schedule(
                slot.replace(**dict(list(same.items())[: 1 + slot.index % 3]))
            )

    settings = {"schedulers": ["a"], "slots": 40}
    for scenario in {}, EVERYTHING:
        plain = run(scenario | settings | {"scheduler.a": {"use": name, **options}})
        assert_same_tables(
            plain.folder, run(scenario | settings | {"scheduler.a.use": Wrapper}).folder
        )


def test_replace_changes_what_it_is_given_and_checks_it():
    slot, sefp = Simulation(HEX7).slot, netsim.make_scheduler("sefp")
    sefp.schedule(slot)
    assert sefp.schedule(slot.replace(max_power_w=0.01)).power_w.max() == 0.01
    assert set(sefp.schedule(slot.replace(weight=np.arange(84) == 5)).user) == {-1, 5}
    np.testing.assert_allclose(slot.replace(gain=2 * slot.gain).snr, 2 * slot.snr)
    for change in {"weight": [1, 2]}, {"gain": -slot.gain}, {"max_power_w": np.nan}:
        with pytest.raises(InputError, match=next(iter(change))):
            slot.replace(**change)


def test_stored_problems_are_the_slots_that_the_scheduler_saw(run, monkeypatch):
    monkeypatch.setattr(logs, "ROWS", 200)
    outcomes, settings = [], EVERYTHING | {"log.problems": True, "log.every_slots": 3, "drops": 2}
    run(settings | {"schedulers": [recorder(outcomes)]})
    seen, results = [o.slot for o in outcomes if o.slot.index % 3 == 0], run(settings)
    dataset, sefp = results.dataset("sefp"), netsim.make_scheduler("sefp")
    for n, (expected, (slot, allocation)) in enumerate(
        zip(seen, results.problems("sefp"), strict=True)
    ):
        for name in ARRAYS + NUMBERS:
            np.testing.assert_array_equal(getattr(slot, name), getattr(expected, name))
            np.testing.assert_array_equal(dataset[name][n], getattr(expected, name))
        assert slot.graph.edges == expected.graph.edges
        np.testing.assert_array_equal(sefp.schedule(slot).power_w, allocation.power_w)
        np.testing.assert_array_equal(dataset["user"][n], allocation.user)
    np.testing.assert_equal(run(settings, jobs=2).dataset("sefp"), dataset)
    assert len(results.dataset("sefp", drop=1)["gain"]) == len(seen) // 2
    with pytest.raises(InputError, match=r"log\.problems = true"):
        run().dataset("sefp")


def test_a_matrix_from_python_may_have_a_drop_axis(run):
    gain = 10 ** np.random.default_rng(0).uniform(-13, -9, (3, 4, 9))
    layout = {
        "kind": "gains",
        "file": gain,
        "axes": ["drop", "cell", "user"],
        "unit": "linear_gain",
    }
    settings = {"layout": layout, "log.problems": True, "slots": 2}
    dataset = run(settings, "out", jobs=2).dataset("sefp", slot=1)
    np.testing.assert_array_equal(dataset["gain"], gain)
    np.testing.assert_array_equal(dataset["serving_cell"], gain.argmax(axis=1))
    assert Simulation(settings, drop=2).slot.user_xy_m is None
    with pytest.raises(InputError, match="holds 3 drops, fewer than drops = 4"):
        run(settings | {"drops": 4})
    with pytest.raises(InputError, match="drop must be below 3"):
        Simulation(settings, drop=3)
    gain[0, 0, 0] *= 2
    with pytest.raises(InputError, match=r"layout\.file was"):
        run(settings, "out", resume=True)


@pytest.mark.parametrize(("links", "published"), [(10, 2.817), (20, 3.654), (30, 4.150)])
def test_wmmse_gives_the_sum_rates_of_sun_et_al(links, published):
    overrides = {"layout.links": links, "schedulers": ["wmmse"], "log.slots": False}
    results = netsim.run(ROOT / "scenarios/gaussian.toml", "out", overrides, jobs=1)
    assert results.mean("sum_rate_mbps")["mean"][0] == pytest.approx(published, rel=0.015)


@pytest.mark.filterwarnings("error")
def test_a_loop_uses_a_total_budget_by_band_and_is_told_once_if_it_does_not(run):
    settings = {"slots": 20, "radio.subbands": 4, "users.power_limit": "total"}
    sefp, (by_band, by_subband) = (
        netsim.make_scheduler("sefp"),
        (Simulation({}, settings) for _ in "12"),
    )
    while not by_band.done:
        by_band.step_band(sefp.schedule_band(by_band.band))
    assert by_band.summary["pf_utility"] == run(settings).summary["pf_utility"][0]
    with pytest.warns(netsim.NetsimWarning, match=r"equal share.*step_band"):
        by_subband.step(sefp.schedule(by_subband.slot))
    by_subband.step(sefp.schedule(by_subband.slot))
