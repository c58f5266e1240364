"""The policies, at the sizes that were published for them."""

from collections import Counter
from collections.abc import Iterator

from measure import REFERENCE, Figure, run, shipped

PLANETLAB = f"--set=workload.trace={REFERENCE / 'data/traces/planetlab/20110303.tar.gz'}"


def cloudsim() -> Iterator[Figure]:
    cost, _ = run(shipped("planetlab-cloudsim"), PLANETLAB, "--policy=thr-mmt", repeats=9)
    yield Figure("`thr-mmt` on the CloudSim engine", f"{cost.cpu_s:.3f} s of CPU", "0.15 s")


def entropy() -> Iterator[Figure]:
    for hosts, target in [(2048, "10 s"), (4096, "25 s")]:
        arguments = ["--policy=entropy", "--set=seeds=1", f"--set=platform.hosts.count={hosts}"]
        cost, decisions = run(shipped("simgrid-vm"), *arguments, repeats=1, table="decisions")
        statuses = Counter(row["status"] for row in decisions if row["status"] != "idle")
        measured = f"{cost.wall_s:.1f} s; {statuses['solved']} of {statuses.total()} plans leave no overload"
        yield Figure(f"`entropy` on {hosts:,} hosts with {6 * hosts:,} VMs", measured, f"{target}; 95 %")


def dvms() -> Iterator[Figure]:
    cost, _ = run(shipped("vmplaces"), "--policy=dvms", "--set=seeds=1", "--set=platform.hosts.count=8192", repeats=1)
    yield Figure("`dvms` on 8,192 hosts with 81,920 VMs", f"{cost.wall_s:.1f} s", "60 s")
