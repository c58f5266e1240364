"""`restow plan`: on real instances, and against the optimum that HiGHS proves through SciPy."""

import json
import random
import subprocess
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from measure import REFERENCE, RESTOW, Figure, measure
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

CPU, MEMORY = 1000, 32768


@dataclass
class Repair:
    """Each VM's present CPU fits its home. Its new need may not."""

    hosts: int
    homes: list[int]
    memory: list[int]
    present: list[int]
    need: list[int]

    def as_json(self) -> str:
        def view(name: str, capacity: int, use: list[int]) -> dict[str, Any]:
            return {"id": "shareableResource", "rcId": name, "defCapacity": capacity, "vms": dict(enumerate(use))}

        nodes = {h: {"runningVMs": [v for v, home in enumerate(self.homes) if home == h]} for h in range(self.hosts)}
        views = [view("memory", MEMORY, self.memory), view("uCpu", CPU, self.present)]
        rules = [{"id": "preserve", "rc": "uCpu", "vm": vm, "amount": need} for vm, need in enumerate(self.need)]
        return json.dumps({"model": {"mapping": {"onlineNodes": nodes}, "views": views}, "constraints": rules})


def generate(seed: int) -> Repair:
    """8 to 64 hosts of 4 to 10 VMs, whose CPU needs come to 93 to 97 % of the whole."""
    rng = random.Random(seed)
    hosts, per_host, load = rng.choice([8, 12, 16, 24, 32, 48, 64]), rng.choice([4, 6, 8, 10]), rng.uniform(0.93, 0.97)
    problem = Repair(hosts, [], [], [], [])
    shares: list[float] = []
    for host in range(hosts):
        weights = [rng.uniform(0.3, 1.7) for _ in range(per_host)]
        while sum(memory := rng.choices([512, 1024, 2048, 3072, 4096, 8192], k=per_host)) > MEMORY:
            pass
        problem.homes += [host] * per_host
        problem.memory += memory
        shares += [weight / sum(weights) for weight in weights]
    changed = [share * rng.uniform(0.7, 1.3) for share in shares]
    problem.need = [round(share * load * hosts * CPU / sum(changed)) for share in changed]
    problem.present = [min(need, int(share * 0.9 * CPU)) for need, share in zip(problem.need, shares, strict=True)]
    return problem


def optimum(problem: Repair, limit_s: float) -> float | None:
    """The least memory moved to reach a placement that fits, if that is proven in time."""
    vms, hosts = len(problem.homes), problem.hosts
    cost = np.repeat(np.array(problem.memory, float), hosts)
    cost[np.arange(vms) * hosts + problem.homes] = 0
    rows = [LinearConstraint(sparse.kron(sparse.eye(vms), np.ones((1, hosts))), 1, 1)]
    for use, capacity in [(problem.need, CPU), (problem.memory, MEMORY)]:
        rows.append(LinearConstraint(sparse.kron(np.array([use]), sparse.eye(hosts)), 0, capacity))
    options = {"time_limit": limit_s, "mip_rel_gap": 0}
    result = milp(cost, integrality=np.ones_like(cost), bounds=Bounds(0, 1), constraints=rows, options=options)
    return round(result.fun) if result.status == 0 else None


def plan(instance: Path) -> dict[str, Any]:
    output = subprocess.run([RESTOW, "plan", instance, "--json"], capture_output=True, check=True).stdout
    answer: dict[str, Any] = json.loads(output)
    return answer


def optimality() -> Iterator[Figure]:
    ours = best = solved = count = tried = 0
    with TemporaryDirectory() as scratch:
        while count < 100:
            tried += 1
            problem, file = generate(tried), Path(scratch) / "instance.json"
            if not (least := optimum(problem, limit_s=10)):
                continue
            file.write_text(problem.as_json())
            answer, count = plan(file), count + 1
            if answer["status"] == "solved":
                assert answer["lower_bound_mib"] <= least, f"the bound of problem {tried} is above the optimum"
                ours, best, solved = ours + answer["moved_mib"], best + round(least), solved + 1
    measured = f"{100 * (ours / best - 1):.1f} % more; {solved} solved; {tried - count} more had no proven optimum"
    yield Figure("Memory moved against the optimum, 100 tight problems", measured, "at most 5 % more")


def btrplace() -> Iterator[Figure]:
    for instance in sorted((REFERENCE / "data/btrplace").iterdir()):
        answer, cost = plan(instance), measure([RESTOW, "plan", instance])
        result = f"{answer['moved_mib']:,.0f} MiB moved, bound {answer['lower_bound_mib']:,.0f}"
        yield Figure(f"`plan` on `{instance.name}`, 5,000 hosts", f"{cost.wall_s:.1f} s; {result}", "5 s")
