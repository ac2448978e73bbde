"""Estimation errors in the schedulers, and the solver for many antennas."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from netsim_schedulers.kernels import choice
from netsim_schedulers.kernels.blas import filters as blas_filters

import netsim
from tests.support import PAPER, problems

SEARCHERS = ["sefp_plus", "sefp_backlog", "proportional_fair"]


@st.composite
def estimates(draw, antennas=(1, 2, 5), spreads_db=(20, 60), error_shares=(0, 0.3)):
    """Arguments of `Slot.from_channel`."""
    problem, rng = (
        draw(problems(9, 24, spreads_db)),
        np.random.default_rng(draw(st.integers(0, 99))),
    )
    shape = problem.pop("gain").shape
    fading = rng.normal(size=(*shape, draw(st.sampled_from(antennas)), 2)).view(complex)
    error = problem["mean_gain"] * rng.random(shape) * draw(st.sampled_from(error_shares))
    channel = np.sqrt(problem["mean_gain"] / 2)[..., None, None] * fading
    return problem | {"channel": channel, "estimation_error": error}


def rates(name, problem, **options):
    slot = netsim.Slot.from_channel(**problem)
    one = netsim.make_scheduler(name, **options).schedule(slot)
    return np.bincount(one.user.ravel() + 1, slot.rates_mbps(one).ravel(), slot.users + 1)[1:]


def with_blas(side, function, *arguments, **options):
    """At any size, with filters from the antennas' matrix or from the users'."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(choice, "BLAS_ANTENNAS", 2)
        patch.setattr(blas_filters, "_ROWS_PER_ANTENNA", 0 if side == "antennas" else 99)
        return function(*arguments, **options)


sides = st.sampled_from(["antennas", "users"])


@pytest.mark.parametrize("name", PAPER)
@settings(max_examples=15)
@given(problem=estimates(error_shares=(0.3,)), receiver=st.sampled_from(["mmse", "mrc"]))
def test_with_errors_the_kernels_agree_with_the_numpy_form(name, problem, receiver):
    problem["receiver"] = receiver
    found, expected = (rates(name, problem, compiled=c, max_iterations=8) for c in (True, False))
    np.testing.assert_allclose(found, expected, atol=1e-3)


@pytest.mark.parametrize("name", ["sefp", "fp"])
@settings(max_examples=40)
@given(
    problem=estimates((2, 5, 40)),
    side=sides,
    receiver=st.sampled_from(["mmse", "mmse", "mrc"]),
    hops=st.sampled_from([None, 0]),
)
def test_the_solver_for_many_antennas_agrees_with_the_numpy_form(
    name, problem, side, receiver, hops
):
    problem["receiver"], options = receiver, {"max_iterations": 8, "hops": hops}
    expected = rates(name, problem, compiled=False, **options)
    np.testing.assert_allclose(
        with_blas(side, rates, name, problem, **options), expected, atol=1e-3
    )


@pytest.mark.parametrize("name", SEARCHERS)
@settings(max_examples=15)
@given(problem=estimates((2, 5), error_shares=(0,)), side=sides)
def test_its_search_makes_the_moves_of_the_lanes(name, problem, side):
    if name == "sefp_backlog":
        problem["backlog_bits"] = np.linspace(500, 9000, len(problem["weight"]))
    np.testing.assert_allclose(
        with_blas(side, rates, name, problem), rates(name, problem), atol=1e-3
    )


@pytest.mark.parametrize("name", ["sefp", "fp"])
@settings(max_examples=25)
@given(problem=estimates((1, 3, 40), error_shares=(0.3, 3)))
def test_with_white_errors_the_objective_never_falls(name, problem):
    slot, scheduler = netsim.Slot.from_channel(**problem), netsim.make_scheduler(name)
    history = scheduler.convergence(slot)
    assert (np.diff(history) >= -1e-8 * history[-1]).all()
    assert history[-1] == pytest.approx(slot.weighted_sum_rate(scheduler.schedule(slot)), rel=1e-6)


@settings(max_examples=15)
@given(problem=estimates((1, 3, 40), error_shares=(0.3,)))
def test_with_errors_sefp_plus_is_never_below_sefp(problem):
    plus, plain = (rates(name, problem) @ problem["weight"] for name in ("sefp_plus", "sefp"))
    assert plus >= plain * (1 - 1e-9)


@pytest.mark.parametrize("name", ["sefp", "fp", *SEARCHERS])
@settings(max_examples=12)
@given(problem=estimates((40,), (20, 200)), side=sides, are_alike=st.booleans())
def test_awkward_slots_get_finite_feasible_answers(name, problem, side, are_alike):
    if are_alike:
        problem["channel"][:] = problem["channel"][:, :1]
    found = with_blas(side, rates, name, problem)
    assert np.isfinite(found).all()
    assert not found[problem["weight"] == 0].any()


@pytest.mark.parametrize("antennas", [1, 4, 64])
@pytest.mark.parametrize("name", ["sefp", "fp", *SEARCHERS])
def test_of_two_users_the_one_whose_estimate_is_mostly_error_is_left_out(name, antennas):
    channel = np.ones((1, 2, antennas, 1)) * np.array([10, 9j])[:, None, None]
    channel[0, 1, ::2] *= -1
    problem = {"channel": channel, "serving_cell": 0, "weight": 1, "max_power_w": 1, "noise_w": 1}
    options = {"p0_dbm": 24, "alpha": 0} if name == "proportional_fair" else {}
    trusting = rates(name, problem, **options)
    counting = rates(name, problem | {"estimation_error": [[1e5, 0]]}, **options)
    assert trusting[0] > 6
    if antennas > 1 or name in SEARCHERS:  # Alone, SEFP and FP start from the wrong user.
        assert counting == pytest.approx([0, np.log2(1 + 81 * antennas)], abs=0.05)


def test_a_cell_has_no_more_streams_than_users_and_256_antennas_add_up():
    slot = netsim.Simulation({"layout.antennas": 256, "users.per_cell": 2}).slot
    allocation = netsim.make_scheduler("sefp").schedule(slot)
    assert allocation.user.shape == (7, np.bincount(slot.serving_cell).max())
    user = allocation.user[allocation.user >= 0]
    # With 14 users on 256 antennas, each keeps about 243 dimensions for itself.
    snr = slot.snr[user] * allocation.power_w[allocation.user >= 0] / slot.max_power_w[user]
    np.testing.assert_allclose(slot.sinr(allocation)[allocation.user >= 0], 246 * snr, rtol=0.08)


def test_with_many_antennas_a_budget_and_queues_hold(run):
    traffic = {"kind": "poisson", "rate_mbps": 30}
    settings = {"layout.antennas": 32, "users.per_cell": 2, "traffic": traffic, "slots": 3}
    budget = {"radio.subbands": 2, "users.power_limit": "total", "channel.pilots": 5}
    slots = run(settings | budget | {"schedulers": ["sefp", *SEARCHERS]}).table("slots")
    assert slots.groupby(["scheduler", "slot", "user"])["power_w"].sum().max() < 10**-0.7 * 1.000001
    assert (slots.groupby("scheduler")["served_bits"].sum() > 0).tolist() == [True] * 4
