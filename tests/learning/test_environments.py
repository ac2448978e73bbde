import subprocess
import sys
import warnings
from functools import partial

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st
from pettingzoo.test import parallel_api_test, parallel_seed_test

import netsim
from netsim import InputError
from netsim.learning import CellsEnv, Policy, UplinkEnv
from netsim.learning.encoding import Encoding
from tests.support import EVERYTHING, HEX7, problems

SHORT = {"slots": 45}


@pytest.mark.parametrize("settings", [SHORT, EVERYTHING | SHORT])
def test_the_libraries_own_checks_pass_without_a_warning(settings):
    with warnings.catch_warnings(action="error", category=UserWarning):
        check_env(UplinkEnv({}, settings), skip_render_check=True)
        parallel_api_test(CellsEnv({}, settings), num_cycles=100)
        parallel_seed_test(partial(CellsEnv, {}, settings))


def test_vector_environments_in_subprocesses_give_the_same_steps():
    makers, steps = [partial(UplinkEnv, HEX7, SHORT)] * 2, []
    for environments in (
        gymnasium.vector.SyncVectorEnv(makers),
        gymnasium.vector.AsyncVectorEnv(makers, context="spawn"),
    ):
        assert environments.reset(seed=4)[1]["drop"].tolist() == [4, 5]
        steps.append([environments.step(np.full((2, 7), n % 17))[:4] for n in range(50)])
        environments.close()
    np.testing.assert_equal(*steps)


@given(problems(spreads_db=(20, 200)), st.booleans(), st.integers(0, 2**32))
def test_observations_lie_in_0_to_1_whatever_the_weights_scale_and_every_action_is_feasible(
    problem, local, seed
):
    slot, encoding = netsim.Slot.from_arrays(**problem), Encoding(local)
    found, best = encoding.observe(slot)
    assert 0 <= np.min(found) <= np.max(found) <= 1
    np.testing.assert_allclose(
        encoding.observe(slot.replace(weight=slot.weight * 1e20))[0], found, atol=1e-6
    )
    assert best[:, 0].tolist() == slot.best_user(slot.weight * np.log1p(slot.snr)).tolist()
    action = np.random.default_rng(seed).integers(17, size=slot.cells)
    sinr = slot.sinr(encoding.allocation(slot, best, action))
    assert ((sinr > 0) == ((action > 0) & (best[:, 0] >= 0))).all()


def test_a_cell_sees_nothing_of_other_cells_users_or_of_its_own_users_fading_elsewhere():
    slot, encoding = netsim.Simulation(HEX7).slot, Encoding(local=True)
    own = slot.serving_cell == 0
    factor = np.where(own & (np.arange(7) == 0)[:, None], 1, 7)
    other = slot.replace(gain=slot.gain * factor, weight=np.where(own, slot.weight, np.arange(84)))
    before, after = encoding.observe(slot)[0], encoding.observe(other)[0]
    assert [np.array_equal(a, b) for a, b in zip(before, after, strict=True)] == [
        True,
        *[False] * 6,
    ]


def test_the_default_reward_adds_up_to_the_objective():
    fair, equal = UplinkEnv(HEX7), UplinkEnv(HEX7, {"weights.kind": "equal"})
    rewards = []
    for env in fair, equal:
        env.reset(seed=0)
        rewards.append(sum(env.step(np.arange(1, 8))[1] for _ in range(100)))
    rise = np.log(fair.sim.slot.average_rate_mbps / (1e-3 * 0.99**100)).sum()
    assert rewards[0] == pytest.approx(rise * 99 / 84)
    assert rewards[1] == pytest.approx(100 * equal.sim.summary["sum_rate_mbps"] / 70)


def act(observation):
    return (observation.reshape(-1, 33)[:, [4, -1]].sum(axis=1) * 1000).astype(int).squeeze() % 17


@pytest.mark.parametrize("kind", [UplinkEnv, CellsEnv])
def test_a_policy_in_a_campaign_does_what_it_did_in_its_environment(run, kind):
    env = kind({}, EVERYTHING | SHORT, backoff_db=[0, 3, 6, 9])
    found = env.reset(seed=1)[0]
    while not env.sim.done:
        found = env.step(
            act(found) if kind is UplinkEnv else {a: act(o) for a, o in found.items()}
        )[0]
    settings = EVERYTHING | SHORT | {"drops": 2, "schedulers": ["sefp", Policy(act, env, "mine")]}
    users = run(settings, "out", jobs=2 if kind is UplinkEnv else 1).users.query(
        "scheduler == 'mine' and drop == 1"
    )
    np.testing.assert_array_equal(users["throughput_mbps"], env.sim.users["throughput_mbps"])
    with pytest.raises(InputError, match="source of mine"):
        run(settings | {"schedulers": ["sefp", Policy(act, kind({}), "mine")]}, "out", resume=True)


def test_observation_and_reward_can_be_replaced_and_their_faults_are_named():
    env = CellsEnv(
        HEX7, observation=lambda slot, best: slot.weight[best], reward=lambda o: o.rate_mbps
    )
    found, rewards, *_ = env.step(dict.fromkeys(env.agents, 1) | {"cell_0": 0})
    assert env.observation_space("cell_3").shape == found["cell_3"].shape == (4,)
    assert rewards["cell_0"] == 0 < rewards["cell_1"]
    with pytest.raises(InputError, match="whole number from 0 to 16"):
        env.step(dict.fromkeys(env.agents, 17))
    with pytest.raises(InputError, match="observation gave NaN or infinity"):
        UplinkEnv(HEX7, observation=lambda slot, best: slot.backlog_bits)
    with pytest.raises(InputError, match="reward gave nan"):
        UplinkEnv(HEX7, reward=lambda outcome: np.nan).step([0] * 7)


def test_unseeded_environments_differ_and_a_policy_refuses_a_wrapper_that_it_cannot_repeat():
    assert UplinkEnv(HEX7).reset()[1] != UplinkEnv(HEX7).reset()[1]
    with pytest.raises(InputError, match="NormalizeObservation"):
        Policy(act, gymnasium.wrappers.NormalizeObservation(UplinkEnv(HEX7)))


def test_without_the_extra_the_message_gives_the_command():
    code = "import sys; sys.modules['pettingzoo'] = None; import netsim; netsim.learning"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "pip install gymnasium pettingzoo" in done.stderr


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", [UplinkEnv, CellsEnv])
def test_an_environment_says_once_that_it_divides_a_total_budget_evenly(kind):
    with pytest.warns(netsim.NetsimWarning, match="equal share"):
        env = kind({}, {"radio.subbands": 4, "users.power_limit": "total"})
    env.reset(seed=0)
    env.step(np.ones(7, int) if kind is UplinkEnv else dict.fromkeys(env.agents, 1))
    assert env.sim.slot.max_power_w[0] == pytest.approx(10**2.3 / 1e3 / 4)
