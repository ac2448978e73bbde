"""Environments for reinforcement learning, and a scheduler around what was learnt in them."""

from importlib.util import find_spec

if not (find_spec("gymnasium") and find_spec("pettingzoo")):
    raise ModuleNotFoundError(
        "netsim.learning needs Gymnasium and PettingZoo. Install them with: pip install gymnasium "
        'pettingzoo (or in netsim\'s folder: pip install ".[learning]")'
    )

import gymnasium

from .environments import CellsEnv, UplinkEnv
from .policy import Policy

__all__ = ["CellsEnv", "Policy", "UplinkEnv"]

gymnasium.register("netsim/Uplink-v0", "netsim.learning:UplinkEnv", kwargs={"scenario": {}})
