"""The kernel: beside SimGrid, at scale, and on real traces."""

import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from measure import REFERENCE, Figure, measure, run, shipped, write


def write_scenario(folder: Path, hosts: int) -> Path:
    measure([sys.executable, REFERENCE / "simgrid/scenario.py", "vmplaces", folder, "--hosts", str(hosts)])
    return folder / "experiment.toml"


def simgrid() -> Iterator[Figure]:
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        # The first play compiles the SimGrid program, which must not be timed.
        write_scenario(folder, 4)
        measure(["bash", REFERENCE / "simgrid/play", folder])
        ours, _ = run(write_scenario(folder, 512), repeats=9)
        theirs = measure(["bash", REFERENCE / "simgrid/play", folder])
    times = f"{theirs.cpu_s / ours.cpu_s:,.0f} times ({ours.cpu_s * 1000:.0f} ms and {theirs.cpu_s:.1f} s of CPU)"
    yield Figure("Faster than SimGrid, 512 hosts", times, "1,000 times")


def scaling() -> Iterator[Figure]:
    per_event_ns = []
    for hosts, repeats in [(512, 9), (32768, 3)]:
        with TemporaryDirectory() as scratch:
            cost, runs = run(write_scenario(Path(scratch), hosts), repeats=repeats)
        events = runs[0]["events"]
        per_event_ns.append((cost.cpu_s / events * 1e9, runs[0]["wall_s"] / events * 1e9))
    for what, small, large in zip(["whole process", "the run alone"], *per_event_ns, strict=True):
        ratio = f"{large / small:.2f} times ({large:.0f} ns and {small:.0f} ns)"
        yield Figure(f"Cost of an event at 32,768 hosts over 512, {what}", ratio, "at most 3")


MILLION = """
duration = "10m"
platform.hosts = { count = 1_000_000, cores = 8, memory_mib = 32768 }
workload.vmplaces.vms_per_host = 6
policy = [{ kind = "static" }]
"""


def million() -> Iterator[Figure]:
    with TemporaryDirectory() as scratch:
        cost, runs = run(write(scratch, MILLION), repeats=1)
    measured = f"{cost.peak_mib / 1024:.2f} GiB; {runs[0]['events'] / 1e6:.0f} million events in {cost.wall_s:.0f} s"
    yield Figure("A million hosts with six million VMs", measured, "4 GiB")


def traces() -> Iterator[Figure]:
    for name, path in [("google-2011", "google-2011/clusterdata-2011-2"), ("planetlab", "planetlab/20110303.tar.gz")]:
        policies = [f"--policy={policy}" for policy in ["round-robin", "ffd", "entropy"]]
        cost, _ = run(shipped(name), f"--set=workload.trace={REFERENCE / 'data/traces' / path}", *policies)
        yield Figure(
            f"`{name}.toml` on the sample, three policies", f"{cost.wall_s:.1f} s, {cost.peak_mib:.0f} MiB", "60 s"
        )
    cost, _ = run(shipped("demo"))
    yield Figure("The demonstration, 40 runs", f"{cost.wall_s:.1f} s", "10 s")
