import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import unitary_group

import netsim
from netsim.tools.installed import built_in
from tests.support import DATA, PAPER, problems

VECTORS = dict(np.load(DATA / "antenna_vectors.npz"))
SERVING = [name for name in built_in() if name != "optimal"]
STREAMS = [name for name in SERVING if name not in ("round_robin", "reuse")]


def stored_slot(case, antennas):
    arrays = [VECTORS[name][case] for name in ("channel", "serving_cell", "weight", "mean_gain")]
    channel, serving_cell, weight, mean_gain = arrays
    limits = VECTORS["max_power_w"], VECTORS["noise_w"]
    return netsim.Slot.from_channel(
        channel[..., :antennas], serving_cell, weight, *limits, mean_gain, bandwidth_mhz=10
    )


def value(name, slot, **options):
    return slot.weighted_sum_rate(netsim.make_scheduler(name, **options).schedule(slot))


@st.composite
def channels(draw, spreads_db=(20, 60), awkward=False):
    """Arguments of `Slot.from_channel`."""
    problem = draw(problems(9, 24, spreads_db))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    antennas, user_antennas = draw(st.integers(2, 5)), draw(st.integers(1, 3))
    fading = rng.normal(size=(*problem.pop("gain").shape, antennas, 2 * user_antennas)).view(
        complex
    )
    if awkward and draw(st.booleans()):
        fading[:] = fading[:, :1]
        if draw(st.booleans()):
            fading[:], problem["mean_gain"][:] = 1, problem["mean_gain"].max()
    return problem | {"channel": np.sqrt(problem["mean_gain"] / 2)[..., None, None] * fading}


def rates(name, problem, **options):
    slot = netsim.Slot.from_channel(**problem)
    allocation = netsim.make_scheduler(name, **options).schedule(slot)
    return np.bincount(
        allocation.user.ravel() + 1, slot.rates_mbps(allocation).ravel(), slot.users + 1
    )[1:]


@pytest.mark.parametrize("antennas", [1, 2])
def test_fp_follows_the_original_code_and_sefp_its_numpy_form(antennas):
    for case, original_mbps in enumerate(VECTORS[f"fp_rate_mbps_{antennas}"]):
        slot = stored_slot(case, antennas)
        for compiled in True, False:
            found = value("fp", slot, compiled=compiled)
            assert found == pytest.approx(original_mbps @ slot.weight, rel=0.005)
        assert value("sefp", slot) == pytest.approx(value("sefp", slot, compiled=False), rel=1e-5)


@pytest.mark.parametrize("name", PAPER)
@settings(max_examples=25)
@given(problem=channels(), receiver=st.sampled_from(["mmse", "mrc"]))
def test_kernels_agree_with_the_numpy_form(name, problem, receiver):
    problem["receiver"] = receiver
    found, expected = (rates(name, problem, compiled=c, max_iterations=8) for c in (True, False))
    # With fewer streams on the air than user antennas, rounding picks among equally good beams.
    np.testing.assert_allclose(found, expected, atol=1e-3)


@pytest.mark.parametrize("name", ["sefp", "fp"])
@given(problem=channels())
def test_the_objective_never_falls(name, problem):
    slot, scheduler = netsim.Slot.from_channel(**problem), netsim.make_scheduler(name)
    history = scheduler.convergence(slot)
    assert (np.diff(history) >= -1e-8 * history[-1]).all()
    assert history[-1] == pytest.approx(slot.weighted_sum_rate(scheduler.schedule(slot)), rel=1e-6)


@pytest.mark.parametrize("name", STREAMS)
@settings(max_examples=25)
@given(problem=channels((20,)), seed=st.integers(0, 2**32 - 1))
def test_a_unitary_rotation_of_each_cells_antennas_changes_no_rate(name, problem, seed):
    cells, _, antennas, _ = problem["channel"].shape
    turns = unitary_group.rvs(antennas, cells, seed).reshape(cells, 1, antennas, antennas)
    turned = problem | {"channel": turns @ problem["channel"]}
    np.testing.assert_allclose(rates(name, turned), rates(name, problem), atol=1e-4)


@pytest.mark.parametrize("name", STREAMS)
@settings(max_examples=25)
@given(problem=channels((20,)), seed=st.integers(0, 2**32), decades=st.integers(-30, 30))
def test_neither_the_order_of_users_nor_the_scale_of_weights_matters(name, problem, seed, decades):
    order = np.random.default_rng(seed).permutation(len(problem["weight"]))
    shuffled = {
        key: array[:, order] if array.ndim > 1 else array[order]
        for key, array in problem.items()
        if key != "noise_w"
    }
    shuffled["weight"] *= 10.0**decades
    np.testing.assert_allclose(
        rates(name, problem | shuffled), rates(name, problem)[order], atol=1e-4
    )


@pytest.mark.parametrize("name", SERVING)
@given(problem=channels((20, 200), awkward=True))
def test_awkward_slots_get_finite_feasible_answers(name, problem):
    found = rates(name, problem)  # which refuses what is not feasible
    assert np.isfinite(found).all()
    assert not found[problem["weight"] == 0].any()


@given(problem=channels())
def test_sefp_plus_is_never_below_sefp(problem):
    slot = netsim.Slot.from_channel(**problem)
    assert value("sefp_plus", slot) >= value("sefp", slot) * (1 - 1e-9)


@pytest.mark.parametrize("name", sorted(set(STREAMS) - {"interference_pricing"}))
def test_users_on_orthogonal_channels_are_all_served_at_their_own_snr(name):
    channel = (np.diag([1, 2, 3]) * 10.0)[None, :, :, None] + 0j
    slot = netsim.Slot.from_channel(channel * 1e-9, [0, 0, 0], 1, 0.2, 0.2e-18)
    assert value(name, slot) == pytest.approx(np.log2([101, 401, 901]).sum())


def test_users_on_one_channel_stall_the_papers_four_but_not_sefp_plus():
    slot = netsim.Slot.from_channel(np.full((1, 2, 2, 1), np.sqrt(500), complex), [0, 0], 1, 1, 1)
    for name in "sefp", "fp", "wmmse", "fixed_interference":
        assert value(name, slot) == pytest.approx(2 * np.log2(1 + 1000 / 1001))
    assert value("sefp_plus", slot) == pytest.approx(np.log2(1001))


def test_a_run_says_who_serves_one_user_a_cell_beside_those_who_serve_several(run, recwarn):
    antennas = {"layout.antennas": 2, "slots": 2}
    run(antennas | {"schedulers": ["round_robin", "reuse"]})
    assert not recwarn
    with pytest.warns(netsim.NetsimWarning, match='"round_robin" serves one user a cell'):
        run(antennas | {"schedulers": ["round_robin", "sefp"]})
