"""Train PPO on hex7, and run it beside SEFP on drops that it has never seen.

pip install ".[learning]" stable-baselines3
python analysis/train_ppo.py [--minutes 8] [--out DIR]
"""

import argparse
import time
from pathlib import Path
from typing import Any

import numpy as np
import torch
from common import draw_utilities, publish
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

import netsim
from netsim.learning import Policy, UplinkEnv

HEX7 = Path(__file__).parents[1] / "scenarios" / "hex7.toml"
ENVIRONMENTS, EVALUATED_DROPS = 32, 20
# Environment n starts on drop `seed` + n, and then draws drops far above those evaluated.
SEED = 1000


def reward(outcome: netsim.Outcome) -> float:
    """The weighted sum rate, over what it would be without interference.

    The default reward also swings with the size of the weights, which the observation leaves out.
    Without that noise PPO learns faster.
    """
    slot = outcome.slot
    alone = slot.weight * np.log2(1 + slot.snr) * slot.bandwidth_mhz
    return float(slot.weight[outcome.user] @ outcome.rate_mbps / alone[slot.best_user(alone)].sum())


def new_model() -> PPO:
    environments = make_vec_env(lambda: UplinkEnv(HEX7, reward=reward), ENVIRONMENTS, seed=SEED)
    # The weights carry the past, so the best step now is the best in the long run: gamma is 0.
    return PPO(
        "MlpPolicy",
        VecNormalize(environments, norm_obs=False, gamma=0),
        gamma=0,
        n_steps=128,
        batch_size=512,
        n_epochs=4,
        policy_kwargs={"net_arch": [128, 128]},
        seed=SEED,
    )


def as_policy(model: PPO, name: str, deterministic: bool = True) -> Policy:
    def act(observation: Any) -> Any:
        return model.predict(observation, deterministic=deterministic)[0]

    return Policy(act, name=name)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--minutes", type=float, default=8)
    parser.add_argument("--out", type=Path, default=Path("results/ppo"))
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    untrained, model = new_model(), new_model()
    end = time.monotonic() + 60 * arguments.minutes
    model.learn(10**9, callback=lambda *_: time.monotonic() < end)
    schedulers = [
        "sefp",
        as_policy(model, "ppo"),
        as_policy(untrained, "untrained"),
        as_policy(untrained, "untrained_sampling", deterministic=False),
        "round_robin",
    ]
    overrides = {"schedulers": schedulers, "drops": EVALUATED_DROPS}
    results = netsim.run(HEX7, arguments.out, overrides, overwrite=True)
    model.save(arguments.out / "model.zip")
    print(f"Trained for {model.num_timesteps:,} steps.")
    for table in results.overview(), results.paired(baseline="ppo"):
        print(table.round(2).to_string(index=False))
    # Without sampling, the untrained policy is so far behind that it would squeeze the axis.
    utility = results.mean().query("scheduler != 'untrained'")
    publish(arguments.out, {}, {"ppo": draw_utilities({"On unseen drops": utility})})


if __name__ == "__main__":
    main()
