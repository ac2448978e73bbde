"""The environments as learning papers use them."""

import pickle
import warnings
from functools import partial

import gymnasium
import numpy as np
import pytest
from gymnasium.spaces import GraphInstance
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st
from pettingzoo.test import parallel_api_test, parallel_seed_test
from pettingzoo.utils import BaseParallelWrapper

import netsim
from netsim import InputError
from netsim.learning import CellsEnv, Policy, UplinkEnv
from netsim.learning.encoding import Encoding
from tests.support import EVERYTHING, problems

SHORT = {"slots": 12}


def own_dict(slot, best):
    return {"snr_db": np.log10(slot.snr[best]), "more": {"user": best, "first": best[:, 0] >= 0}}


def own_graph(slot, best):
    """Its edges change in number from slot to slot."""
    links = np.argwhere(np.ones((slot.cells, slot.cells)))[: 3 + slot.index]
    return GraphInstance(np.log10(slot.snr[best]), links[:, :1] / 7, links)


def own_graphs(slot, best):
    return [own_graph(slot, best)] * slot.cells


@pytest.mark.parametrize("actions", ["discrete", "continuous"])
@pytest.mark.parametrize("observation", [None, "dict", "graph", own_dict, own_graph])
def test_the_libraries_checks_pass_for_every_action_and_observation(actions, observation):
    options = {"actions": actions, "observation": observation}
    with warnings.catch_warnings(action="error", category=UserWarning):
        warnings.filterwarnings("ignore", ".*infinity")  # A user's numbers have no known bounds.
        check_env(UplinkEnv({}, EVERYTHING | {"slots": 45}, **options), skip_render_check=True)
        options["observation"] = own_graphs if observation is own_graph else observation
        make = partial(CellsEnv, {}, EVERYTHING | {"slots": 45}, **options)
        parallel_api_test(make(), num_cycles=30)
        parallel_seed_test(make)
    env = make()
    found = env.step({agent: env.action_space(agent).sample() for agent in env.agents})[0]
    assert all(found[agent] in env.observation_space(agent) for agent in env.agents)


@given(problems(spreads_db=(20, 200)), st.integers(0, 2**32))
def test_a_continuous_action_picks_the_best_score_at_the_cube_of_its_power(problem, seed):
    slot = netsim.Slot.from_arrays(**problem)
    encoding = Encoding(observation="graph", actions="continuous")
    found, best = encoding.observe(slot)
    assert all(((found[n] >= 0) & (found[n] <= 1)).all() for n in ("users", "gain", "serves"))
    action = np.random.default_rng(seed).normal(size=(slot.cells, 5))
    allocation = encoding.allocation(slot, best, action.ravel())
    for cell, (*scores, power) in enumerate(action):
        ranked = [user for _, user in sorted(zip(scores, best[cell], strict=True)) if user >= 0]
        user = ranked[-1] if ranked and power > -1 else -1
        share = min((1 + power) / 2, 1) ** 3 * (user >= 0)
        assert allocation.user[cell] == user
        assert allocation.power_w[cell] == pytest.approx(share * slot.max_power_w[user])


def test_a_cells_graph_shows_nothing_of_other_cells_users():
    slot, encoding = netsim.Simulation({}).slot, Encoding(local=True, observation="graph")
    own = slot.serving_cell == 0
    factor = np.where(own & (np.arange(7) == 0)[:, None], 1, 7)
    other = slot.replace(gain=slot.gain * factor, weight=np.where(own, slot.weight, np.arange(84)))
    np.testing.assert_equal(encoding.observe(slot)[0][0], encoding.observe(other)[0][0])
    whole = Encoding(observation="graph").observe(slot)[0]["gain"]
    snr = slot.gain * slot.max_power_w / slot.noise_w
    np.testing.assert_allclose(whole, np.minimum(np.log10(1 + snr) / 6, 1), atol=1e-6)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"observation": lambda slot, best: slot.gain * 1j}, "complex"),
        ({"observation": lambda slot, best: {"h": slot.gain * 1j}}, r"observation\['h'\] is compl"),
        ({"observation": lambda slot, best: slot.graph}, "no array of numbers"),
        ({"observation": lambda slot, best: None}, "no array of numbers"),
        ({"observation": lambda slot, best: slot.gain * 1e300}, "beyond float32"),
        ({"observation": lambda s, b: GraphInstance(b, np.ones(1), [[0, 7]])}, "edge_links must"),
        ({"observation": "graf"}, 'must be "dict", "graph"'),
        ({"actions": "box"}, 'must be "discrete" or "continuous"'),
        ({"actions": "continuous", "backoff_db": [0]}, "Remove backoff_db"),
        ({"render_mode": "human"}, "rgb_array"),
    ],
)
def test_what_an_environment_cannot_hold_is_named(options, words):
    with pytest.raises(InputError, match=words):
        UplinkEnv({}, **options)


def test_copies_differ_until_they_are_seeded():
    copies = [pickle.loads(pickle.dumps(CellsEnv({}, SHORT)))]
    copies += [pickle.loads(pickle.dumps(copies[0])) for _ in range(2)]

    def drops(seed=None):
        return {copy.reset(seed=seed)[1]["cell_0"]["drop"] for copy in copies}

    assert len(drops() | drops()) == 6
    assert drops(np.int64(3)) == {3}
    assert drops() == {np.random.default_rng(3).integers(2**32, 2**62)}


def test_the_registered_id_renders_and_ends_with_the_drops_figures():
    env = gymnasium.make("netsim/Uplink-v0", overrides=SHORT, render_mode="rgb_array")
    check_env(env.unwrapped)
    env.reset(seed=2)
    before = env.render()
    infos = [env.step(np.ones(7, int))[4] for _ in range(12)]
    assert before.shape == (480, 480, 3)
    assert (env.render() != before).any()
    assert infos[-2] == {}
    assert infos[-1]["pf_utility"] == env.unwrapped.sim.summary["pf_utility"]
    assert gymnasium.make("netsim/Uplink-v0", render_mode=None).unwrapped.render() is None


def test_a_critic_sees_what_the_central_agent_does():
    settings = {"layout.kind": "gaussian", "traffic.kind": "poisson", "slots": 1}
    cells, central = CellsEnv({}, render_mode="rgb_array"), UplinkEnv({})
    cells.reset(seed=5)
    np.testing.assert_array_equal(cells.state(), central.reset(seed=5)[0])
    assert cells.state() in cells.state_space
    without_map = CellsEnv({}, settings, render_mode="rgb_array")
    assert "arrived_bits" in without_map.step(dict.fromkeys(without_map.agents, 1))[4]["cell_0"]
    assert without_map.render().dtype == np.uint8


def test_a_policy_refuses_every_wrapper_that_it_does_not_know():
    class Doubling(BaseParallelWrapper):
        def reset(self, seed=None, options=None):
            found, info = super().reset(seed, options)
            return {agent: 2 * one for agent, one in found.items()}, info

    wrappers = gymnasium.wrappers
    stacked = wrappers.TimeLimit(wrappers.FrameStackObservation(UplinkEnv({}), 2), 9)
    for env, name in (Doubling(CellsEnv({})), "Doubling"), (stacked, "FrameStackObservation"):
        with pytest.raises(InputError, match=f"cannot repeat what {name}"):
            Policy(len, env)
    env = gymnasium.make("netsim/Uplink-v0", actions="continuous", observation="graph")
    env = wrappers.ClipReward(wrappers.RecordEpisodeStatistics(env), 0, 1)
    slot = netsim.Simulation({}).slot
    allocation = Policy(lambda found: np.ones(5 * len(found["gain"])), env).schedule(slot)
    assert allocation.user.tolist() == slot.best_user(slot.weight * np.log1p(slot.snr)).tolist()
