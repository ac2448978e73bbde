import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import netsim
from netsim.tools.installed import built_in
from tests.support import problems, user_rates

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
    assert repr(report).endswith("All checks passed.")  # as a notebook shows it
    assert not any(report.faults.values())


@pytest.mark.parametrize(
    "name", ["sefp", "fp", "fixed_interference", "sefp_plus", "optimal", "reuse"]
)
def test_a_lone_cell_sends_its_best_user_at_full_power(name):
    slot = netsim.Slot.from_arrays([[3.0, 15.0, 1.0]], [0, 0, 0], [3, 1, 4], 1, 1)
    allocation = netsim.make_scheduler(name).schedule(slot)
    assert slot.weighted_sum_rate(allocation) == pytest.approx(3 * np.log2(4))


def answer(name, problem):
    slot = netsim.Slot.from_arrays(**problem)
    return user_rates(slot, netsim.make_scheduler(name, **QUICK.get(name, {})).schedule(slot))


@pytest.mark.parametrize("name", built_in())
@given(problem=problems(), decades=st.sampled_from([-30, 30]) | st.floats(-30, 30))
def test_the_scale_of_the_weights_changes_nothing(name, problem, decades, quiet):
    scaled = problem | {"weight": problem["weight"] * 10.0**decades}
    np.testing.assert_allclose(answer(name, scaled), answer(name, problem), atol=1e-7)


@pytest.mark.parametrize("name", [name for name in built_in() if name != "round_robin"])
@given(problem=problems(), seed=st.integers(0, 2**32), tied=st.booleans())
def test_the_order_of_users_changes_nothing_with_unreachable_and_tied_ones(
    name, problem, seed, tied, quiet
):
    rng, users = np.random.default_rng(seed), np.arange(len(problem["weight"]))
    tied &= name != "interference_pricing"  # A lone cell cannot tell such users apart.
    reach = rng.choice([1, 1, 1e-15, 0], len(users))
    for key in "gain", "mean_gain":
        own = 1e-11 if tied else problem[key][problem["serving_cell"], users]
        problem[key][problem["serving_cell"], users] = own * reach
    if tied and len(problem["gain"]) > 1:
        problem |= {"weight": np.sign(problem["weight"]), "max_power_w": np.full(len(users), 0.2)}
    order = rng.permutation(users)
    shuffled = {
        key: value if key == "noise_w" else value[..., order] for key, value in problem.items()
    }
    np.testing.assert_array_equal(answer(name, shuffled), answer(name, problem)[order])
