"""Train a graph network on hex7 without labels, and run it beside the built-in schedulers.

python analysis/train_graph_network.py [--out DIR] [--steps N] [--drops N]

The loss is minus the weighted sum rate, so no teacher's decisions are needed. A run on another seed
only supplies problems with proportional-fair weights. It needs PyTorch: pip install torch
"""

import time
from pathlib import Path

import pandas as pd
import torch
from common import SCENARIOS, draw_utilities, parser, publish, start
from graph_network import GraphNetwork, Problems
from matplotlib.figure import Figure

import netsim

HEX7, TRAINING_SEED, BATCH = SCENARIOS / "hex7.toml", 1001, 64


def training_problems(out: Path, drops: int) -> Problems:
    log = {"slots": False, "problems": True, "every_slots": 10}
    settings = {
        "seed": TRAINING_SEED,
        "drops": drops,
        "slots": 300,
        "schedulers": ["fp"],
        "log": log,
    }
    results = netsim.run(HEX7, out / "problems", settings, overwrite=True)
    return Problems.of(results.dataset("fp", slot=range(50, 300)))  # The first weights are wild.


def train(problems: Problems, steps: int) -> GraphNetwork:
    torch.manual_seed(0)
    torch.set_num_threads(1)
    network = GraphNetwork()
    optimiser = torch.optim.Adam(network.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, max_lr=4e-3, total_steps=steps)
    for step in range(steps):
        chosen = torch.randint(len(problems.weight), (BATCH,))
        batch = Problems(*(tensor[chosen] for tensor in problems))
        loss = -batch.weighted_sum_rate(*network(batch)).mean()
        optimiser.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimiser.step()
        schedule.step()
        if step % 500 == 0:
            print(f"step {step}: weighted sum rate {-loss.item():.2f}", flush=True)
    return network


def draw(utility: pd.DataFrame) -> Figure:
    titles = {1: "7 cells, as in training", 2: "19 cells, without retraining"}
    panels = {titles[rings]: rows for rings, rows in utility.groupby("layout.rings")}
    return draw_utilities(panels, share_axis=False)


def main() -> None:
    options = parser(__doc__, "graph_network", drops=20)
    options.add_argument("--steps", type=int, default=3000)
    arguments = options.parse_args()
    problems, began = training_problems(arguments.out, 20 * arguments.drops), time.process_time()
    model = arguments.out.absolute() / "model.pt"
    torch.save(train(problems, arguments.steps).state_dict(), model)
    print(f"Training took {time.process_time() - began:.0f} s on one core.")

    plugin = Path(__file__).absolute().with_name("graph_network.py")
    exam = {
        "drops": arguments.drops,
        "log.slots": False,
        "schedulers": ["graph_network", "fixed_interference", "fp", "sefp"],
        "scheduler.graph_network": {"use": f"{plugin}:GraphScheduler", "model": str(model)},
        "sweep": {"layout.rings": [1, 2]},
    }
    results = netsim.run(HEX7, arguments.out / "exam", exam, overwrite=True)
    tables = {"utility": results.mean(), "lead": results.paired(baseline="graph_network")}
    publish(arguments.out, tables, {"graph_network": draw(tables["utility"])})


if __name__ == "__main__":
    start(main)
