"""The engine as a Gymnasium and as a PettingZoo environment. An episode is a drop."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

import gymnasium
import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike
from pettingzoo import ParallelEnv

from ..contract.band import EQUAL_SHARES
from ..contract.outcome import Outcome
from ..scenario.sweep import Source
from ..simulation import Simulation, episode, just_decoded, load_deployment, slot_beyond
from ..tools.arrays import Array, is_whole_number, unmasked
from ..tools.errors import InputError, RunError, warn
from .actions import BACKOFF_DB
from .encoding import CANDIDATES, Encoding, Observation
from .observations import shape_of, space_of
from .rewards import Objective

Reward = Callable[[Outcome], ArrayLike]
# Drops that an unseeded reset draws start here, far from those that a campaign evaluates on.
_FIRST_DRAWN_DROP = 2**32
_RENDERING = {"render_modes": ["rgb_array"], "render_fps": 10}


class _Episodes:
    """What the two environments share."""

    _local: ClassVar[bool]
    sim: Simulation
    """The `Simulation` of the drop that is under way."""

    def __init__(
        self,
        scenario: Source,
        overrides: Mapping[str, Any] | None = None,
        *,
        candidates: int = CANDIDATES,
        backoff_db: Sequence[float] = BACKOFF_DB,
        observation: Observation | None = None,
        reward: Reward | None = None,
        actions: str = "discrete",
        render_mode: str | None = None,
    ) -> None:
        """
        Args:
            scenario: a TOML file, or a dict of the same shape, without a sweep.
            overrides: values by dotted key.
            candidates: how many of its best users a cell sees, and chooses among.
            backoff_db: the power levels to choose among, in dB below a user's limit.
            observation: `"dict"`, `"graph"` or `f(slot, candidates)`, to replace the default.
                `candidates` is `[cell, rank]`: the users that actions refer to, or -1.
            reward: `f(outcome)`, to replace the default.
            actions: `"discrete"`, or `"continuous"` for scores and a power in place of levels.
            render_mode: `"rgb_array"` lets `render` draw the last step.
        """
        if render_mode not in (None, "rgb_array"):
            raise InputError(f'render_mode must be "rgb_array" or None, not {render_mode!r}.')
        self.render_mode = render_mode
        self._deployment = load_deployment(scenario, overrides)
        if self._deployment.scenario.shares_power:
            warn(
                f"An agent decides one subband at a time, so {EQUAL_SHARES}. To compare it with "
                'other schedulers on equal terms, set that to "per_subband".'
            )
        self._encoding = Encoding(self._local, candidates, backoff_db, observation, actions)
        self._reward = reward or Objective(self._deployment.scenario.weights)
        # None until a seed is given, so that copies of an unseeded environment differ.
        self._draws: np.random.Generator | None = None
        first = self._begin(0)
        self._shape = shape_of(first)
        self.state_space = space_of(self.state(), (0.0, 1.0))
        """The space of what `state` returns."""
        self._make_spaces(first, (-np.inf, np.inf) if callable(observation) else (0.0, 1.0))

    def _make_spaces(self, observation: Any, bounds: tuple[float, float]) -> None:
        raise NotImplementedError

    def state(self) -> Array:
        """Return the whole network for a centralised critic, as `UplinkEnv` sees it by default."""
        return Encoding(candidates=self._encoding.candidates).observe(self._slot)[0]

    def render(self) -> Any:
        """Return an image of who sent in the last step, or None without a `render_mode`."""
        if self.render_mode is None:
            return None
        from .picture import picture  # Matplotlib is slow to import.

        return picture(self._slot, self._outcome)

    def _next_drop(self, seed: int | None) -> int:
        if seed is None:
            return int((self._draws or np.random.default_rng()).integers(_FIRST_DRAWN_DROP, 2**62))
        if not is_whole_number(seed) or seed < 0:
            raise InputError(f"seed must be a whole number from 0 up, not {seed!r}.")
        self._draws = np.random.default_rng(int(seed))
        return int(seed)

    def _begin(self, drop: int) -> Any:
        self.sim = episode(
            self._deployment, drop % self._deployment.distinct_drops, not self._local
        )
        self._slot = self.sim.slot
        self._outcome: Outcome | None = None
        found, self._best = self._encoding.observe(self._slot)
        return found

    def _info(self) -> dict[str, Any]:
        """After the last step, the drop's row of the `summary` table, without its nulls."""
        if not self.sim.done:
            return {}
        figures = self.sim.summary.drop(["point", "scheduler", "drop"], errors="ignore")
        return {str(name): float(value) for name, value in figures.dropna().items()}

    def _advance(self, action: Any) -> tuple[Any, Array]:
        """The next observation, and the reward."""
        if (sim := self.sim).done:
            raise RunError("The episode is over. Call reset().")
        self._outcome = sim.step(self._encoding.allocation(self._slot, self._best, action))
        # A learner values the state after the last step too, so that slot is looked at.
        self._slot = slot_beyond(sim) if sim.done else sim.slot
        found, self._best = self._encoding.observe(self._slot)
        if (shape := shape_of(found)) != self._shape:
            raise InputError(
                f"observation gave the shape {shape}, after {self._shape}. Keep it fixed."
            )
        # With one block for each user, a slot's rewards all come with its last subband.
        return found, sum(map(self._reward_of, just_decoded(sim)), np.zeros(()))

    def _reward_of(self, outcome: Outcome) -> Array:
        reward = unmasked("reward", self._reward(outcome), float)
        if reward.shape not in ((), (len(self._best),)) or not np.isfinite(reward).all():
            raise InputError(
                f"reward gave {reward} in slot {outcome.slot.index}. Give a finite number, or one "
                "for each cell."
            )
        return reward


class UplinkEnv(_Episodes, gymnasium.Env[Any, Any]):
    """A Gymnasium environment in which one agent decides for all cells.

    A step is one subband of one slot, and an episode is one drop.
    """

    _local = False
    metadata = _RENDERING
    """The render modes and the frame rate, as Gymnasium reads them."""

    def _make_spaces(self, observation: Any, bounds: tuple[float, float]) -> None:
        self.observation_space = space_of(observation, bounds)
        """The space of the observations."""
        self.action_space = self._encoding.actions.space(self._deployment.cells)
        """The space of the actions, each of which decides all cells."""

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start a drop, and return `(observation, info)`.

        `seed` is the drop's number. Without one, the drop is drawn, and follows from the last seed.
        """
        drop = self._next_drop(seed)
        gymnasium.Env.reset(self, seed=None if seed is None else drop)
        return self._begin(drop), {"drop": self._slot.drop}

    def step(self, action: Array) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Apply an action, and return `(observation, reward, terminated, truncated, info)`.

        An episode never terminates. It is truncated after the scenario's last slot, and `info` then
        holds the drop's metrics.
        """
        found, reward = self._advance(action)
        return found, float(reward.sum()), False, self.sim.done, self._info()


class CellsEnv(_Episodes, ParallelEnv):
    """A PettingZoo parallel environment in which each cell is an agent.

    A cell sees only what it could measure. By default all cells share one reward.
    """

    _local = True
    metadata: ClassVar[dict[str, Any]] = {"name": "netsim_cells_v0", **_RENDERING}
    """The name, the render modes and the frame rate, as PettingZoo reads them."""

    def _make_spaces(self, observation: Any, bounds: tuple[float, float]) -> None:
        self.possible_agents = agents = [f"cell_{cell}" for cell in range(self._deployment.cells)]
        """The agents' names: "cell_0", "cell_1" and so on."""
        self.agents = list(agents)
        """The agents that must act: all of them during an episode, and none after it."""
        self.observation_spaces = self._by_agent(space_of(one, bounds) for one in observation)
        """The space of each agent's observations, by its name."""
        self.action_spaces = {a: self._encoding.actions.space_of_one_cell() for a in agents}
        """The space of each agent's actions, by its name."""

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        """Return the space of one agent's observations."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Any:
        """Return the space of one agent's actions."""
        return self.action_spaces[agent]

    def _by_agent(self, values: Any) -> dict[str, Any]:
        return dict(zip(self.possible_agents, values, strict=True))

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        """Start a drop as `UplinkEnv.reset` does, and return observations and infos by agent."""
        self.agents, found = list(self.possible_agents), self._begin(self._next_drop(seed))
        return self._by_agent(found), {agent: {"drop": self._slot.drop} for agent in self.agents}

    def step(self, actions: Mapping[str, Any]) -> tuple[dict[str, Any], ...]:
        """Apply an action for each agent, given by its name.

        It returns the observations, rewards, terminations, truncations and infos, each by agent.
        """
        agents = self.possible_agents
        if missing := [agent for agent in self.agents if agent not in actions]:
            raise InputError(f"actions lacks {missing[0]}. Give every cell one.")
        found, reward = self._advance([actions.get(agent, 0) for agent in agents])
        rewards = reward.tolist() if reward.ndim else [float(reward)] * len(agents)
        self.agents = [] if self.sim.done else self.agents
        ended = dict.fromkeys(agents, False), dict.fromkeys(agents, self.sim.done)
        info = self._info()
        infos = {agent: dict(info) for agent in agents}
        return self._by_agent(found), self._by_agent(rewards), *ended, infos
