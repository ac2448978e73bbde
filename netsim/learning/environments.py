"""The engine as a Gymnasium and as a PettingZoo environment. An episode is a drop."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

import gymnasium
import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike
from pettingzoo import ParallelEnv

from ..arrays import Array, unmasked
from ..contract.band import EQUAL_SHARES
from ..contract.outcome import Outcome
from ..errors import InputError, RunError, warn
from ..scenario.sweep import Source
from ..simulation import Simulation, decoded_with, episode, load_deployment, slot_beyond
from .encoding import BACKOFF_DB, CANDIDATES, Encoding, Observation
from .rewards import Objective

Reward = Callable[[Outcome], ArrayLike]
# Drops that an unseeded reset draws start here, far from those that a campaign evaluates on.
_FIRST_DRAWN_DROP = 2**32


class _Episodes:
    """What the two environments share."""

    _local: ClassVar[bool]
    sim: Simulation
    """The drop under way."""

    def __init__(
        self,
        scenario: Source,
        overrides: Mapping[str, Any] | None = None,
        *,
        candidates: int = CANDIDATES,
        backoff_db: Sequence[float] = BACKOFF_DB,
        observation: Observation | None = None,
        reward: Reward | None = None,
    ) -> None:
        """
        Args:
            scenario: a TOML file, or a dict of the same shape, without a sweep.
            overrides: values by dotted key.
            candidates: how many of its best users a cell sees, and chooses among.
            backoff_db: the power levels to choose among, in dB below a user's limit.
            observation: `f(slot, candidates)`, to replace the default. `candidates` is
                `[cell, rank]`: the users that actions refer to, or -1.
            reward: `f(outcome)`, to replace the default.
        """
        self._deployment = load_deployment(scenario, overrides)
        if self._deployment.scenario.shares_power:
            warn(
                f"An agent decides one subband at a time, so {EQUAL_SHARES}. To compare it with "
                'other schedulers on equal terms, set that to "per_subband".'
            )
        self._encoding = Encoding(self._local, candidates, backoff_db, observation)
        self._reward = reward or Objective(self._deployment.scenario.weights)
        self._shape = self._begin(0).shape
        self._draws: np.random.Generator = np.random.default_rng()
        self._bounds = (0.0, 1.0) if observation is None else (-np.inf, np.inf)
        self._make_spaces()

    def _make_spaces(self) -> None:
        raise NotImplementedError

    def _begin(self, seed: int | None) -> Array:
        if seed is None:
            drop = int(self._draws.integers(_FIRST_DRAWN_DROP, 2**62))
        else:
            drop, self._draws = seed, np.random.default_rng(seed)
        self.sim = episode(
            self._deployment, drop % self._deployment.distinct_drops, not self._local
        )
        self._slot = self.sim.slot
        found, self._best = self._encoding.observe(self._slot)
        return found

    def _advance(self, action: Any) -> tuple[Array, Array]:
        """The next observation, and the reward."""
        if (sim := self.sim).done:
            raise RunError("The episode is over. Call reset().")
        outcome = sim.step(self._encoding.allocation(self._slot, self._best, action))
        # A learner values the state after the last step too, so that slot is looked at.
        self._slot = slot_beyond(sim) if sim.done else sim.slot
        found, self._best = self._encoding.observe(self._slot)
        if found.shape != self._shape:
            raise InputError(
                f"observation gave the shape {found.shape}, after {self._shape}. Keep it fixed."
            )
        # With one block for each user, a slot's rewards all come with its last subband.
        return found, sum(map(self._reward_of, decoded_with(sim, outcome)), np.zeros(()))

    def _reward_of(self, outcome: Outcome) -> Array:
        reward = unmasked("reward", self._reward(outcome), float)
        if reward.shape not in ((), (len(self._best),)) or not np.isfinite(reward).all():
            raise InputError(
                f"reward gave {reward} in slot {outcome.slot.index}. Give a finite number, or one "
                "for each cell."
            )
        return reward


class UplinkEnv(_Episodes, gymnasium.Env[Array, Array]):
    """One agent decides all cells. A step is one subband of one slot."""

    _local = False

    def _make_spaces(self) -> None:
        self.observation_space = spaces.Box(*self._bounds, self._shape, np.float32)
        self.action_space = spaces.MultiDiscrete([self._encoding.actions] * self._deployment.cells)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Start drop `seed`, or without one a new drop that follows from the last seed."""
        gymnasium.Env.reset(self, seed=seed)
        return self._begin(seed), {"drop": self._slot.drop}

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        found, reward = self._advance(action)
        return found, float(reward.sum()), False, self.sim.done, {}


class CellsEnv(_Episodes, ParallelEnv):
    """Each cell is an agent, and sees only what it could measure. By default all share a reward."""

    _local = True
    metadata: ClassVar[dict[str, Any]] = {"name": "netsim_cells_v0", "render_modes": []}
    render_mode = None

    def _make_spaces(self) -> None:
        self.possible_agents = agents = [f"cell_{cell}" for cell in range(self._deployment.cells)]
        self.agents = list(agents)
        self.observation_spaces = {
            a: spaces.Box(*self._bounds, self._shape[1:], np.float32) for a in agents
        }
        self.action_spaces: dict[str, Any] = {
            a: spaces.Discrete(self._encoding.actions) for a in agents
        }

    def observation_space(self, agent: str) -> spaces.Box:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Any:
        return self.action_spaces[agent]

    def _by_agent(self, values: Any) -> dict[str, Any]:
        return dict(zip(self.possible_agents, values, strict=True))

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Array], dict[str, Any]]:
        """As for `UplinkEnv`."""
        self.agents, found = list(self.possible_agents), self._begin(seed)
        return self._by_agent(found), {agent: {"drop": self._slot.drop} for agent in self.agents}

    def step(self, actions: Mapping[str, Any]) -> tuple[dict[str, Any], ...]:
        agents = self.possible_agents
        if missing := [agent for agent in self.agents if agent not in actions]:
            raise InputError(f"actions lacks {missing[0]}. Give every cell one; 0 is silence.")
        found, reward = self._advance([actions.get(agent, 0) for agent in agents])
        rewards = reward.tolist() if reward.ndim else [float(reward)] * len(agents)
        self.agents = [] if self.sim.done else self.agents
        ended = dict.fromkeys(agents, False), dict.fromkeys(agents, self.sim.done)
        return (
            self._by_agent(found),
            self._by_agent(rewards),
            *ended,
            {agent: {} for agent in agents},
        )
