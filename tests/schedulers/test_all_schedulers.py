import numpy as np
import pytest
from hypothesis import given

import netsim
from netsim.installed import built_in
from tests.support import problems

QUICK = {"optimal": {"max_nodes": 300}}


@pytest.mark.parametrize("name", built_in())
@given(problem=problems(spreads_db=(20, 200)))
def test_awkward_slots_get_finite_feasible_answers(name, problem, quiet):
    slot = netsim.Slot.from_arrays(**problem)
    allocation = netsim.make_scheduler(name, **QUICK.get(name, {})).schedule(slot)
    active = allocation.user >= 0
    user = allocation.user[active]
    assert (slot.serving_cell[user] == np.flatnonzero(active)).all()
    assert (slot.weight[user] > 0).all()
    assert (allocation.power_w[active] <= slot.max_power_w[user]).all()
    assert (allocation.power_w >= 0).all()
    assert not allocation.power_w[~active].any()
    assert np.isfinite(slot.weighted_sum_rate(allocation))


@pytest.mark.parametrize("name", built_in())
def test_every_built_in_passes_the_check(name):
    report = netsim.check_scheduler(name, **QUICK.get(name, {}))
    assert "checkpointing" in report.faults
    assert not any(report.faults.values())


@pytest.mark.parametrize(
    "name", ["sefp", "fp", "fixed_interference", "sefp_plus", "optimal", "reuse"]
)
def test_a_lone_cell_sends_its_best_user_at_full_power(name):
    slot = netsim.Slot.from_arrays([[3.0, 15.0, 1.0]], [0, 0, 0], [3, 1, 4], 1, 1)
    allocation = netsim.make_scheduler(name).schedule(slot)
    assert slot.weighted_sum_rate(allocation) == pytest.approx(3 * np.log2(4))
