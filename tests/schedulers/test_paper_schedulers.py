import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from netsim_schedulers.kernels.one_antenna.transforms import fp_coefficients, sefp_coefficients

from netsim import Slot, make_scheduler
from tests.support import DATA, PAPER, problems, recorder, user_rates

VECTORS = dict(np.load(DATA / "baseline_vectors.npz"))


def vector_slots():
    for case in range(len(VECTORS["gain"])):
        arrays = {
            name: VECTORS[name][case] for name in ("gain", "mean_gain", "serving_cell", "weight")
        }
        yield Slot.from_arrays(
            **arrays,
            max_power_w=VECTORS["max_power_w"],
            noise_w=VECTORS["noise_w"],
            bandwidth_mhz=10,
        )


def rates(name, slot, **options):
    return user_rates(slot, make_scheduler(name, **options).schedule(slot))


def numpy_rates(name, slot, **options):
    return rates(name, slot, compiled=False, **options)


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize("name", PAPER[1:])
def test_baselines_give_the_rates_of_the_published_matlab_code(name, compiled):
    found = [rates(name, slot, compiled=compiled) for slot in vector_slots()]
    np.testing.assert_allclose(found, VECTORS[f"{name}_rate_mbps"], rtol=0, atol=1e-3)


@pytest.mark.parametrize("iterations", [0, 1, 3, 50])
@pytest.mark.parametrize("name", PAPER)
def test_kernels_agree_with_the_numpy_form_at_any_iteration_limit(name, iterations):
    for slot in vector_slots():
        expected = numpy_rates(name, slot, max_iterations=iterations)
        np.testing.assert_allclose(
            rates(name, slot, max_iterations=iterations), expected, atol=1e-6
        )


@pytest.mark.parametrize("name", PAPER)
@given(problems(max_cells=20, max_users=90))
def test_kernels_agree_with_the_numpy_form_on_any_network(name, problem):
    slot = Slot.from_arrays(**problem)
    np.testing.assert_allclose(rates(name, slot), numpy_rates(name, slot), atol=1e-5)


@pytest.mark.parametrize("name", PAPER)
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {
            "traffic.kind": "poisson",
            "channel.fading": "iid",
            "mobility.kind": "random_direction",
            "mobility.speed_kmh": 900,
        },
    ],
)
def test_a_scheduler_that_lives_through_a_run_agrees_with_the_numpy_form_in_each_slot(
    run, name, settings
):
    outcomes = []
    run({"schedulers": [recorder(outcomes, name)], "slots": 300, **settings})
    for outcome in outcomes[::2]:
        found = np.bincount(outcome.user + 1, outcome.rate_mbps, 85)[1:]
        np.testing.assert_allclose(found, numpy_rates(name, outcome.slot), atol=1e-3)


@pytest.mark.parametrize("name", ["sefp", "fp"])
@given(problems(spreads_db=(20, 60, 100)))
def test_the_objective_never_falls(name, problem):
    slot, scheduler = Slot.from_arrays(**problem), make_scheduler(name)
    history = scheduler.convergence(slot)
    assert (np.diff(history) >= -1e-9 * history[-1]).all()
    assert history[-1] == pytest.approx(slot.weighted_sum_rate(scheduler.schedule(slot)), rel=1e-9)


@pytest.mark.parametrize("name", PAPER)
def test_a_tolerance_stops_at_the_first_small_change(name):
    slot = next(vector_slots())
    whole = make_scheduler(name, tolerance=None).convergence(slot)
    first_small = np.flatnonzero(np.abs(np.diff(whole)) * np.log(2) / 10 <= 0.05)[0] + 1
    assert len(whole) == 51
    np.testing.assert_array_equal(
        make_scheduler(name, tolerance=0.05).convergence(slot), whole[: first_small + 1]
    )


def surrogate(coefficients, sinr_now, wanted, rest):
    """The bound on ln(1 + wanted / rest) that the coefficients define around `sinr_now`."""
    a = np.array([sinr_now])
    root_reward, penalty, price, offset = (
        c[0] for c in coefficients(np.ones(1), a, np.ones(1), a, np.log1p(a))
    )
    return 2 * root_reward * np.sqrt(wanted) - penalty * wanted - price * rest + offset


@given(st.floats(-8, 4), st.floats(-8, 4), st.floats(-1, 1))
def test_the_rit_surrogate_is_a_touching_lower_bound_and_tighter_than_the_ldt_one(
    now, wanted, rest
):
    now, wanted, rest = 10**now, 10**wanted, 10**rest
    rit, ldt = (surrogate(c, now, wanted, rest) for c in (sefp_coefficients, fp_coefficients))
    assert ldt - 1e-10 <= rit <= np.log1p(wanted / rest) + 1e-10
    for coefficients in sefp_coefficients, fp_coefficients:
        assert surrogate(coefficients, now, now, 1) == pytest.approx(np.log1p(now), rel=1e-9)
    # The paper's closed form for the difference between the two.
    difference = (now - np.log1p(now)) * (np.sqrt(wanted / now) - 1) ** 2
    assert rit - ldt == pytest.approx(difference, rel=1e-6, abs=1e-10)


@pytest.mark.parametrize("name", PAPER)
@given(problems(), st.integers(0, 2**32), st.floats(-9, 9))
def test_relabelling_users_and_scaling_gains_with_noise_change_nothing(
    name, problem, seed, decades
):
    slot = Slot.from_arrays(**problem)
    order = np.random.default_rng(seed).permutation(slot.users)
    changed = {
        key: value if key == "noise_w" else value[..., order] for key, value in problem.items()
    }
    for key in "gain", "mean_gain", "noise_w":
        changed[key] = changed[key] * 10**decades
    found, expected = rates(name, Slot.from_arrays(**changed)), rates(name, slot)[order]
    np.testing.assert_allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize("name", ["sefp", "fp"])
@given(problems(max_cells=12))
def test_limited_hops_solve_the_network_without_its_far_links(name, problem):
    cells = len(problem["gain"])
    slot = Slot.from_arrays(**problem, graph=nx.path_graph(cells))
    near = np.abs(np.arange(cells)[:, None] - problem["serving_cell"]) <= 2
    trimmed = Slot.from_arrays(**problem | {"gain": problem["gain"] * near})
    for compiled in True, False:
        found = user_rates(trimmed, make_scheduler(name, hops=2, compiled=compiled).schedule(slot))
        np.testing.assert_allclose(found, numpy_rates(name, trimmed), atol=1e-5)


@pytest.mark.parametrize("name", ["sefp", "fp"])
@pytest.mark.parametrize("hops", [None, 15])
@given(problems(min_cells=25, max_cells=45, max_users=400))
def test_screening_by_the_loudest_cells_misses_no_rival(name, hops, problem):
    cells = len(problem["gain"])
    near = np.abs(np.arange(cells)[:, None] - problem["serving_cell"]) <= (hops or cells)
    slot = Slot.from_arrays(
        **problem | {"gain": problem["gain"] * near}, graph=nx.path_graph(cells)
    )
    expected = numpy_rates(name, slot, max_iterations=12)
    np.testing.assert_allclose(rates(name, slot, max_iterations=12, hops=hops), expected, atol=1e-5)
