"""What was learnt, as a scheduler."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import cloudpickle
from gymnasium import RewardWrapper, Wrapper

from ..contract.allocation import Allocation
from ..contract.scheduler import Scheduler
from ..contract.slot import Slot
from ..tools.errors import InputError
from .encoding import Encoding

# By library: wrappers that only count, check, record or change the reward.
_TRANSPARENT = {
    "gymnasium": (
        "Autoreset",
        "HumanRendering",
        "NormalizeReward",
        "OrderEnforcing",
        "PassiveEnvChecker",
        "RecordEpisodeStatistics",
        "RecordVideo",
        "RenderCollection",
        "TimeLimit",
    ),
    "stable_baselines3": ("Monitor",),
}


def _is_transparent(wrapper: Any) -> bool:
    """Whether it is known to pass on observations and actions as they are."""
    kind = type(wrapper)
    if kind.__name__ in _TRANSPARENT.get(kind.__module__.partition(".")[0], ()):
        return True
    return (
        issubclass(kind, Wrapper)
        and kind.reset is Wrapper.reset
        and kind.step in (Wrapper.step, RewardWrapper.step)
    )


class Policy(Scheduler):
    """A trained `observation -> action` function as a scheduler.

    Unlike other schedulers, an instance may stand in a scenario's `schedulers`.

    Args:
        function: for a `CellsEnv`, it is called for each cell in turn.
        env: the environment that it was trained in; by default an `UplinkEnv` without options.
        name: its label in the results.
    """

    def __init__(
        self, function: Callable[[Any], Any], env: Any = None, name: str = "Policy"
    ) -> None:
        self._encoding = (
            Encoding()
            if env is None
            else getattr(getattr(env, "unwrapped", env), "_encoding", None)
        )
        if not callable(function) or self._encoding is None:
            raise InputError(
                "Policy takes a function from an observation to an action, such as lambda o: "
                "model.predict(o)[0], and then one UplinkEnv or CellsEnv, not a vector of them."
            )
        layer = env
        while layer is not getattr(env, "unwrapped", env):
            if not _is_transparent(layer):
                raise InputError(
                    f"Policy cannot repeat what {type(layer).__name__} does. Do it inside your "
                    "function, or in the environment's observation=, and pass env.unwrapped. Pass "
                    "that too if the wrapper changes neither observations nor actions."
                )
            layer = layer.env
        self._function, self._name = function, name
        self.central = not self._encoding.local

    def schedule(self, slot: Slot) -> Allocation:
        assert self._encoding
        found, best = self._encoding.observe(slot)
        action = list(map(self._function, found)) if self._encoding.local else self._function(found)
        return self._encoding.allocation(slot, best, action)

    def __netsim_class__(self) -> type[Scheduler]:
        """A class whose instances are all this policy, and whose hash covers what it has learnt."""
        digest = ""
        with suppress(Exception):  # Pickle passes on whatever the user's objects raise.
            digest = hashlib.sha256(cloudpickle.dumps(self)).hexdigest()
        attributes = {
            "schedule": staticmethod(self.schedule),
            "digest": digest,
            "central": self.central,
            "serves_one_user": True,
            "__module__": "__main__",
        }
        return type(self._name, (Scheduler,), attributes)
