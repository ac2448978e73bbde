import numpy as np
import pytest

from netsim import Simulation, Slot, make_scheduler
from tests.support import deployment


def test_round_robin_serves_a_cells_users_in_turn_and_skips_the_silent():
    slot = Slot.from_arrays(np.ones((2, 5)), [0, 0, 0, 0, 1], [1, 9, 0, 1, 1], 0.2, 1)
    scheduler = make_scheduler("round_robin")
    assert [scheduler.schedule(slot).user.tolist() for _ in range(4)] == [
        [0, 4],
        [1, 4],
        [3, 4],
        [0, 4],
    ]


@pytest.mark.parametrize(("loss_db", "expected_dbm"), [(90, -80 + 10 + 0.8 * 90), (130, 23)])
def test_open_loop_power_follows_the_3gpp_formula(loss_db, expected_dbm):
    gain = np.array([[10 ** (-loss_db / 10)]])
    slot = Slot.from_arrays(3 * gain, [0], 1, 10**-0.7, 1e-13, gain, bandwidth_mhz=1.8)  # 10 blocks
    power_w = make_scheduler("proportional_fair", p0_dbm=-80, alpha=0.8).schedule(slot).power_w[0]
    assert 10 * np.log10(power_w) + 30 == pytest.approx(expected_dbm)


@pytest.mark.parametrize(("wrap", "colours"), [(False, 3), (True, 7)])
def test_under_reuse_neighbours_never_transmit_together(run, wrap, colours):
    settings = {"layout.wrap_around": wrap, "schedulers": ["reuse"], "slots": 21}
    results, graph = run(settings), deployment(settings).layout.graph
    for _, cells in results.slots().groupby("slot")["cell"]:
        assert not graph.subgraph(cells).edges
    np.testing.assert_allclose(results.cells["load"], 1 / colours)


def test_a_reuse_factor_of_three_gives_each_wrapped_cell_a_third_of_the_slots(run):
    results = run({"schedulers": ["reuse"], "scheduler.reuse.factor": 3, "slots": 21})
    np.testing.assert_allclose(results.cells["load"], 1 / 3)
    assert sorted(results.slots().groupby("slot").size()[:3]) == [2, 2, 3]


def test_proportional_fair_measures_interference_on_the_true_channel():
    settings = {"channel": {"fading": "iid", "csi_error_db": 20}, "slots": 2}
    sim, scheduler = Simulation({}, settings), make_scheduler("proportional_fair", window_slots=1)
    outcome = sim.step(scheduler.schedule(sim.slot))
    slot, user = sim.slot, np.arange(84)
    loss = 1 / slot.mean_gain[slot.serving_cell, user]
    power_w = np.minimum(slot.max_power_w, 1e-11 * 10 / 0.18 * loss**0.8)
    rest_w = (outcome.interference_w + slot.noise_w)[slot.serving_cell]
    rate = np.log1p(slot.gain[slot.serving_cell, user] * power_w / rest_w)
    np.testing.assert_array_equal(scheduler.schedule(slot).user, slot.best_user(slot.weight * rate))
