"""A small graph network as a scheduler. `train_graph_network.py` trains it.

The graph has a node for each user and each cell, and an edge for each link. Every layer holds a
soft decision: each user's chance of being its cell's choice, and its power. Cells collect messages
from the users that they hear, users from the cells that they disturb, and the decision is revised.
No size is built in, so one model serves any network. It needs PyTorch: pip install torch
"""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

import netsim

WIDTH, LAYERS, LOCAL_FEATURES = 32, 5, 8
TINY = 1e-12


class Problems(NamedTuple):
    """A batch, in units in which the noise, each power limit and the mean weight are 1."""

    snr: Tensor  # [problem, cell, user]
    is_own: Tensor  # the same shape; 1 where the cell serves the user
    weight: Tensor  # [problem, user]

    @classmethod
    def of(cls, arrays: dict[str, Any]) -> "Problems":
        """From `Results.dataset`, or the same names of a slot with an axis in front."""
        unit = arrays["max_power_w"] / arrays["noise_w"][:, None]
        snr, weight = arrays["gain"] * unit[:, None], arrays["weight"]
        is_own = arrays["serving_cell"][:, None] == np.arange(snr.shape[1])[:, None]
        weight = weight / np.maximum(weight.mean(axis=1, keepdims=True), 1e-300)
        return cls(*(torch.tensor(array, dtype=torch.float32) for array in (snr, is_own, weight)))

    def at_own_cell(self, by_cell: Tensor) -> Tensor:
        return torch.einsum("bck,bc->bk", self.is_own, by_cell)

    def levels(self, chance: Tensor, power: Tensor) -> tuple[Tensor, Tensor]:
        """Each cell's mean interference plus noise, and each user's SINR if it is chosen."""
        interference = 1 + torch.einsum("bck,bk->bc", self.snr * (1 - self.is_own), chance * power)
        wanted = (self.snr * self.is_own).sum(1) * power
        return interference, wanted / self.at_own_cell(interference)

    def weighted_sum_rate(self, chance: Tensor, power: Tensor) -> Tensor:
        """In nats. It is exact for a hard decision, and else a lower bound on the mean."""
        return (chance * self.weight * torch.log1p(self.levels(chance, power)[1])).sum(1)

    def chance(self, score: Tensor) -> Tensor:
        """A softmax over each cell's users with a weight."""
        is_candidate = self.is_own * (self.weight > 0)[:, None]
        by_cell = torch.softmax(score[:, None] - 1e4 * (1 - is_candidate), dim=2)
        return (by_cell * is_candidate).sum(1)


class Layer(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.cell = nn.Sequential(nn.Linear(2 * WIDTH + 1, WIDTH), nn.SiLU())
        self.user = nn.Sequential(
            nn.Linear(3 * WIDTH + LOCAL_FEATURES, WIDTH), nn.SiLU(), nn.Linear(WIDTH, WIDTH)
        )

    def forward(self, problems: Problems, state: Tensor, chance: Tensor, power: Tensor) -> Tensor:
        snr, is_own, weight = problems
        interference, sinr = problems.levels(chance, power)
        received = snr * (1 - is_own) * power[:, None] / interference[..., None]

        # A cell hears its own users by their chances, and others by their share of interference.
        heard = [(edge * chance[:, None]) @ state for edge in (is_own, received)]
        cell = self.cell(torch.cat([*heard, interference.log()[..., None] / 10], dim=2))

        # What a user would gain, and to first order what it would take from other cells.
        rate = weight * torch.log1p(sinr)
        price = torch.einsum("bck,bk->bc", is_own, chance * weight * sinr / (1 + sinr))
        harm = torch.einsum("bck,bc->bk", torch.log1p(received), price)
        rivals = problems.at_own_cell(torch.einsum("bck,bk->bc", is_own, chance * rate))
        local = [
            torch.log(weight + TINY).clamp(-8) / 3,
            torch.log(sinr + TINY).clamp(-8) / 5,
            power.log() / 5,
            chance,
            *(torch.log1p(value) for value in (rate, harm, rivals)),
            torch.asinh(rate - harm - rivals),
        ]
        told = [edge.transpose(1, 2) @ cell for edge in (is_own, received / (1 + received))]
        return state + self.user(torch.cat([state, *told, torch.stack(local, dim=2)], dim=2))


class GraphNetwork(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.layers = nn.ModuleList(Layer() for _ in range(LAYERS))
        self.decide = nn.Linear(WIDTH, 2)

    def forward(self, problems: Problems) -> tuple[Tensor, Tensor]:
        """`[problem, user]`: the chance of being chosen, and the share of the power limit."""
        state = torch.zeros(*problems.weight.shape, WIDTH)
        chance, power = problems.chance(0 * problems.weight), torch.full_like(problems.weight, 0.3)
        for layer in self.layers:
            state = layer(problems, state, chance, power)
            score, level = self.decide(state).unbind(2)
            chance, power = problems.chance(3 * score), torch.sigmoid((3 * level).clamp(-20))
        return chance, power


class GraphScheduler(netsim.Scheduler):
    """Each cell serves its likeliest user."""

    serves_one_user = True

    def __init__(self, model: Path) -> None:
        torch.set_num_threads(1)
        self.network = GraphNetwork()
        self.network.load_state_dict(torch.load(model))

    def schedule(self, slot: netsim.Slot) -> netsim.Allocation:
        names = "gain", "max_power_w", "noise_w", "serving_cell", "weight"
        problem = Problems.of({name: np.array([getattr(slot, name)]) for name in names})
        with torch.inference_mode():
            chance, power = (tensor[0].numpy() for tensor in self.network(problem))
        user = slot.best_user(chance)
        return netsim.Allocation(user, power[user] * slot.max_power_w[user] * (user >= 0))
