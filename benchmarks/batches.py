"""Batches: running them in parallel, and comparing very many runs."""

import statistics
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from measure import RESTOW, Figure, measure, run, shipped, two_at_once_s

TINY = """
duration = "10m"
output.interval = "10m"
platform.hosts = { count = 2, cores = 4, memory_mib = 16384 }
workload.vmplaces.vms_per_host = 6
policy = [{ kind = "static" }, { kind = "ffd" }, { kind = "random" }, { kind = "entropy" }]
"""


def wall_s(jobs: int) -> float:
    return run(shipped("demo"), f"--jobs={jobs}", repeats=1)[0].wall_s


def throughput() -> Iterator[Figure]:
    rounds = [(wall_s(1), wall_s(2), two_at_once_s(shipped("demo"), "--jobs=1")) for _ in range(7)]
    jobs = statistics.median(one / two for one, two, _ in rounds)
    processes = statistics.median(2 * one / both for one, _, both in rounds)
    yield Figure("Throughput of two jobs over one", f"{jobs:.2f} times; two processes get {processes:.2f}", "1.8")


def many_runs() -> Iterator[Figure]:
    sweep = f'seeds = 5\nsweep."migration.dirty_mib_s" = {list(range(500))}'
    for what, keys in [("2,500 seeds", "seeds = 2500"), ("500 settings", sweep)]:
        with TemporaryDirectory() as scratch:
            experiment, out = Path(scratch) / "tiny.toml", Path(scratch) / "out"
            experiment.write_text(keys + TINY)
            measure([RESTOW, "run", experiment, "--no-report", "--out", out])
            cost = measure([RESTOW, "compare", out, "--json"])
        yield Figure(f"`compare` of 10,000 runs, as {what}", f"{cost.wall_s:.1f} s", "5 s")
