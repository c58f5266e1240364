"""Transfers on a large fat tree beside SimGrid, and NetworkCloudSim's experiments."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from measure import PROJECT, Figure, measure, run, shipped

PLATFORM = """<?xml version='1.0'?>
<!DOCTYPE platform SYSTEM "https://simgrid.org/simgrid.dtd">
<platform version="4.1">
  <cluster id="tree" prefix="h" suffix="" radical="0-8191" speed="1Gf" bw="125MBps" lat="50us"
           topology="FAT_TREE" topo_parameters="3;16,16,32;1,16,16;1,1,1"/>
</platform>
"""

EXPERIMENT = """
duration = "1h"
platform.hosts = "tree.xml"
network.model = "tcp"
policy = [{ kind = "static" }]
work.vms = [{ name = "vm", per_host = 1, vcpus = 1, memory_mib = 1 }]
work.arrivals = [{ application = "copy", users = 1000, count = 100000 }]

[[work.application]]
name = "copy"
on = "vm"
mapping = "random"
tasks = [
    { name = "from", steps = [{ send = { uniform = ["1MB", "100MB"] }, to = "to" }] },
    { name = "to", steps = [{ receive = "from" }] },
]
"""


def fat_tree() -> Iterator[Figure]:
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "tree.xml").write_text(PLATFORM)
        (folder / "e.toml").write_text(EXPERIMENT)
        ours, tasks = run(folder / "e.toml", table="tasks")
        tasks.sort(key=lambda task: (task["request"], task["task"]))
        pairs = zip(tasks[::2], tasks[1::2], strict=True)
        lines = [f"0 h{source['vm'][2:]} h{target['vm'][2:]} {source['sent_bytes']}\n" for source, target in pairs]
        (folder / "list").write_text("".join(lines))
        program = folder / "transfers"
        measure(["g++", "-O2", "-std=c++17", PROJECT / "tests/reference/transfers.cpp", "-lsimgrid", "-o", program])
        theirs = measure([program, folder / "tree.xml", folder / "list", "1000"])
    times = f"{theirs.cpu_s / ours.cpu_s:,.0f} times ({ours.cpu_s:.1f} s and {theirs.cpu_s:.0f} s of CPU)"
    yield Figure("Faster than SimGrid, 100,000 transfers on a fat tree of 8,192 hosts", times, "10 times")


def networkcloudsim() -> Iterator[Figure]:
    wall_s = sum(run(shipped(f"networkcloudsim-{name}"))[0].wall_s for name in ["scheduling", "hpc"])
    yield Figure("Both NetworkCloudSim experiments, 30 runs", f"{wall_s:.1f} s", "5 s")
