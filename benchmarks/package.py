"""The Python package beside built-in policies and beside CartPole. It must be installed, as a release build."""

import statistics
import time
from collections.abc import Callable, Iterator
from functools import partial
from tempfile import TemporaryDirectory
from typing import Any

from measure import REFERENCE, Figure

STEPS = 100_000


def median_ratio(slower: Callable[[], float], faster: Callable[[], float]) -> tuple[float, float, float]:
    pairs = [(slower(), faster()) for _ in range(5)]
    slower_s, faster_s = (statistics.median(times) for times in zip(*pairs, strict=True))
    return statistics.median(a / b for a, b in pairs), slower_s, faster_s


def python_policy() -> Iterator[Figure]:
    import restow

    class Watch(restow.Policy):
        def review(self, cluster: restow.Cluster) -> None:
            cluster.hosts.is_overloaded.any()

    def cost_s(experiment: str, changes: dict[str, Any], policy: object) -> float:
        with TemporaryDirectory() as out:
            began = time.process_time()
            restow.run(experiment, out, {**changes, "policy": [policy]}, jobs=1, progress=False)
            return time.process_time() - began

    day = {"workload.trace": REFERENCE / "data/traces/planetlab/20110303.tar.gz", "seeds": 4}
    for experiment, changes in [("consolidation", {}), ("planetlab", day)]:
        under = partial(cost_s, experiment, changes)
        ratio, own_s, static_s = median_ratio(partial(under, Watch), partial(under, {"kind": "static"}))
        what = f"A Python policy that looks at every host each 30 s, over `static`, on `{experiment}`"
        yield Figure(what, f"{ratio:.2f} times ({own_s:.2f} and {static_s:.2f} s of CPU)", "at most 1.5")


def environment() -> Iterator[Figure]:
    import gymnasium
    import numpy as np
    import polars as pl
    import restow

    random = np.random.default_rng(1)
    start_s = np.sort(random.uniform(0, 86_400, STEPS))
    vms = pl.DataFrame({"vm": range(STEPS), "vcpus": random.choice([1, 2, 4, 8], STEPS), "start_s": start_s})
    vms = vms.with_columns(memory_mib=4096 * pl.col("vcpus"), end_s=start_s + random.exponential(5000, STEPS))
    trace = restow.Trace(vms, vms.select("vm", time_s="start_s", cpu_cores="vcpus"))
    experiment = {"duration": "1d", "platform": {"hosts": {"count": 1000, "cores": 32, "memory_mib": 131_072}}}
    placement = gymnasium.make("restow/Placement-v0", experiment=experiment, workload=trace)
    cart_pole = gymnasium.make("CartPole-v1")

    def cost_s(env: gymnasium.Env[Any, Any], choose: Callable[[], Any]) -> float:
        began = time.perf_counter()
        env.reset(seed=1)
        for _ in range(STEPS - 1):
            _, _, is_over, is_cut, _ = env.step(choose())
            if is_over or is_cut:
                env.reset()
        return time.perf_counter() - began

    masks = placement.get_wrapper_attr("action_masks")
    ratio, cart_pole_s, own_s = median_ratio(
        lambda: cost_s(cart_pole, lambda: 1), lambda: cost_s(placement, lambda: masks().argmax())
    )
    paces = f"{STEPS / own_s:,.0f} and {STEPS / cart_pole_s:,.0f} steps a second"
    yield Figure("Pace of `Placement-v0` on 1,000 hosts, over `CartPole-v1`", f"{ratio:.2f} ({paces})", "at least 0.5")
