import itertools

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from netsim_schedulers import optimal

from netsim import NetsimWarning, Simulation, Slot, make_scheduler
from netsim.checking.cases import ordinary_slots
from netsim.tools.installed import built_in
from tests.support import problems


def value(name, slot, **options):
    return slot.weighted_sum_rate(make_scheduler(name, **options).schedule(slot))


def exhaustive(slot):
    """The best over all users and a grid of powers."""
    levels = np.r_[0, np.logspace(-8, -4.5, 8), np.logspace(-4, 0, 33)]
    cells = [cell for cell in range(slot.cells) if len(slot.users_of(cell))]
    shares, best = np.array(list(itertools.product(levels, repeat=len(cells)))), 0
    for users in map(list, itertools.product(*map(slot.users_of, cells))):
        gain = slot.gain[np.ix_(cells, users)] * slot.max_power_w[users]
        wanted = shares * np.diag(gain)
        rest = shares @ (gain - np.diag(np.diag(gain))).T + slot.noise_w
        best = max(best, (np.log1p(wanted / rest) @ slot.weight[users]).max() / np.log(2))
    return best


@given(problems(spreads_db=(20, 60, 200)), st.sampled_from([0, 4, 40]))
def test_sefp_plus_is_never_below_sefp(problem, effort):
    slot = Slot.from_arrays(**problem)
    assert value("sefp_plus", slot, effort=effort) >= value("sefp", slot) * (1 - 1e-13)


def test_sefp_plus_leaves_a_local_optimum_in_which_sefp_stays():
    # Two like links that hear each other well: both on is stationary, one alone is far better.
    slot = Slot.from_arrays([[100, 50], [50, 100]], [0, 1], 1, 1, 1)
    assert value("sefp", slot) == pytest.approx(2 * np.log2(1 + 100 / 51))
    assert value("sefp_plus", slot, effort=0) == pytest.approx(np.log2(101))


@pytest.mark.parametrize(("helped", "compiled"), [(True, True), (False, True), (False, False)])
@given(problem=problems(max_cells=3, max_users=6, spreads_db=(20, 60, 140)), tied=st.booleans())
def test_optimal_agrees_with_exhaustive_search(problem, tied, helped, compiled):
    if tied:
        gain = 10 ** np.round(np.log10(problem["gain"]))
        problem |= {"gain": gain, "weight": np.ceil(problem["weight"]), "max_power_w": 0.1}
    slot, scheduler = Slot.from_arrays(**problem), optimal.Optimal(1e-3, compiled=compiled)
    if not helped:  # The search must find the optimum by itself, not just confirm a good guess.
        scheduler._guess = make_scheduler("round_robin")
    result, best = scheduler.schedule(slot), exhaustive(slot)
    assert result.certified
    assert result.value == slot.weighted_sum_rate(result)
    assert best <= result.upper_bound <= result.value * 1.001001
    assert result.value <= best * 1.01


@given(
    problem=problems(max_cells=6, max_users=20, spreads_db=(20, 60, 200)),
    nodes=st.sampled_from([0, 10, 3000]),
)
def test_the_bound_is_never_below_any_scheduler(problem, nodes, quiet):
    slot, scheduler = Slot.from_arrays(**problem), optimal.Optimal(max_nodes=nodes)
    scheduler._guess = make_scheduler("round_robin")
    bound = scheduler.schedule(slot).upper_bound
    assert bound >= max(value(name, slot) for name in built_in() if name != "optimal")


@pytest.mark.parametrize("nodes", [0, 10, 10_000])
def test_the_kernel_and_the_numpy_form_bound_each_others_answers(nodes, quiet):
    slot = Simulation({"weights.kind": "random", "users.per_cell": 10}).slot
    ours, plain = (optimal.Optimal(0.01, nodes, form).schedule(slot) for form in (True, False))
    assert min(ours.upper_bound, plain.upper_bound) >= max(ours.value, plain.value)
    assert ours.upper_bound == pytest.approx(plain.upper_bound, rel=0.02)
    assert ours.certified == plain.certified == (nodes == 10_000)


def test_optimal_certifies_slots_in_which_proportional_fairness_ties_the_users(run):
    results = run({"schedulers": ["optimal"], "slots": 120, "users.per_cell": 4})
    assert results.table("values", name="certified")["value"].all()


def test_optimal_says_when_its_budget_runs_out(run):
    with pytest.warns(NetsimWarning, match="ran out of its 5 nodes"):
        assert (
            not make_scheduler("optimal", max_nodes=5).schedule(next(ordinary_slots(1))).certified
        )
    with pytest.warns(NetsimWarning, match="ran out"):
        results = run({"schedulers": ["optimal"], "slots": 2, "scheduler.optimal.max_nodes": 5})
    assert results.table("values", name="certified")["value"].tolist() == [0, 0]


def test_with_hops_sefp_plus_is_never_below_sefp_on_the_links_that_both_count():
    sim = Simulation({"slots": 30, "layout.rings": 3, "channel.fading": "iid"})
    sefp, plus = (make_scheduler(name, hops=1) for name in ("sefp", "sefp_plus"))
    near = nx.to_numpy_array(sim.slot.graph, range(37), weight=None) + np.eye(37)
    while not sim.done:
        slot = sim.slot
        counted, answer = (
            slot.replace(gain=slot.gain * near[:, slot.serving_cell]),
            sefp.schedule(slot),
        )
        found = counted.weighted_sum_rate(plus.schedule(slot))
        assert found >= counted.weighted_sum_rate(answer) * (1 - 1e-9)
        sim.step(answer)
