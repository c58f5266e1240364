"""Trains an agent to place VMs, and compares it with built-in policies on a trace and seeds that it has not seen."""

from tempfile import TemporaryDirectory

import gymnasium
import numpy as np
import polars as pl
import restow
from numpy.typing import NDArray
from restow.agents import Mask, Observation

EXPERIMENT = {
    "duration": "12h",
    "platform": {"hosts": {"count": 30, "cores": 16, "memory_mib": 65536}},
    "admission": {"cpu": "request"},
    "power": {"boot_time": 0},
    # Each seed draws its own half of the VMs.
    "workload": {"select": {"sample": 0.5}},
}


def requests(seed: int, count: int = 800) -> restow.Trace:
    random = np.random.default_rng(seed)
    vcpus = random.choice([1, 2, 4, 8], count)
    start_s = random.uniform(0, 12 * 3600, count)
    end_s = start_s + random.exponential(2 * 3600, count)
    vms = pl.DataFrame({"vm": range(count), "vcpus": vcpus, "memory_mib": 2048 * vcpus})
    vms = vms.with_columns(start_s=start_s, end_s=end_s)
    return restow.Trace(vms, vms.select("vm", time_s="start_s", cpu_cores=pl.col("vcpus") / 2))


class Scorer:
    """Takes the host with the highest weighted sum of its features."""

    def __init__(self, weights: NDArray[np.float64]) -> None:
        self.weights = weights

    def __call__(self, observation: Observation, mask: Mask) -> int:
        return int(np.where(mask, observation["hosts"] @ self.weights, -np.inf).argmax())


def total_reward(env: gymnasium.Env[Observation, int], agent: Scorer, seed: int) -> float:
    observation, _ = env.reset(seed=seed)
    action_masks = env.get_wrapper_attr("action_masks")
    total = 0.0
    is_over = False
    while not is_over:
        observation, reward, is_over, _, _ = env.step(agent(observation, action_masks()))
        total += float(reward)
    return total


def train(generations: int = 8, population: int = 20, elite: int = 5) -> Scorer:
    """The cross-entropy method: draw weights, and draw the next ones around the best."""
    env = gymnasium.make("restow/Placement-v0", experiment=EXPERIMENT, workload=requests(seed=1), power_off_after=0)
    features = env.reset()[0]["hosts"].shape[1]
    random = np.random.default_rng(0)
    mean = np.zeros(features)
    spread = np.ones(features)
    for generation in range(generations):
        drawn = random.normal(mean, spread, (population, features))
        rewards = np.array([total_reward(env, Scorer(weights), seed=1000 + generation) for weights in drawn])
        best = drawn[rewards.argsort()[-elite:]]
        mean = best.mean(axis=0)
        spread = best.std(axis=0) + 0.05
        print(f"generation {generation}: mean reward {rewards.mean():.1f}")
    return Scorer(mean)


def evaluate(agent: Scorer) -> restow.Comparison:
    built_in = [{"kind": kind, "power_off_after": 0} for kind in ["random", "first-fit", "best-fit"]]
    policies = [*built_in, restow.PlacementAgent(agent, power_off_after=0)]
    with TemporaryDirectory() as out:
        return restow.run({**EXPERIMENT, "seeds": 20, "policy": policies}, out, workload=requests(seed=2)).compare()


if __name__ == "__main__":
    print(evaluate(train()))
