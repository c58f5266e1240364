"""Partitioned runs: SEED's case, two workers against one, the cost of a meeting, and the error of the step."""

from collections.abc import Iterator
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from measure import RESTOW, Figure, Rows, measure, run, two_at_once_s, write

NODES = """
duration = "1000s"
platform.hosts = { count = 2000, cores = 1, memory_mib = 4096 }
workload.task_list = "tasks.txt"
policy = [{ kind = "static" }]
"""

REPLAY = 'workload.trace = "kept"\npolicy = [{ kind = "round-robin" }]'

CROSSING = """
duration = "1h"
seeds = 6
platform.hosts = { count = 64, cores = 8, memory_mib = 32768 }
platform.service_nodes = 9
workload.vmplaces.vms_per_host = 12
policy = [{ kind = "entropy" }, { kind = "dvms" }, { kind = "snooze" }]
"""

# A migration that outlasts the run keeps the parts meeting at every step.
MEETINGS = """
duration = "10s"
partitions.step = "1ms"
platform.hosts = { count = 2, cores = 8, memory_mib = 32768, nic_mbit_s = 1 }
workload.vmplaces.vms = 2
policy = [{ kind = "script", actions = "actions.csv" }]
"""

TWO_PROCESSES = "--workers=127.0.0.1,127.0.0.1"
ROUNDS = 21


def seed() -> Iterator[Figure]:
    with TemporaryDirectory() as scratch:
        cost, runs = run(write(scratch, NODES, tasks_txt="500, 1500000\n2000, 500000\n"), repeats=1)
    done = f"{runs[0]['requests_completed']:,} tasks in {cost.cpu_s:.1f} s of CPU"
    yield Figure("2,000 nodes, busy for 875 s", f"{875 / cost.cpu_s:.0f} times real time ({done})", "1 time")


def two_workers() -> Iterator[Figure]:
    with TemporaryDirectory() as scratch:
        experiment, raw = write(scratch, REPLAY), Path(scratch) / "raw"
        measure([RESTOW, "trace", "generate", "--hosts=100000", "--duration=1h", "--out", raw])
        measure([RESTOW, "trace", "import", raw, "--out", Path(scratch) / "kept"])
        rounds = [
            (run(experiment, repeats=1)[0], run(experiment, TWO_PROCESSES, repeats=1)[0], two_at_once_s(experiment))
            for _ in range(ROUNDS)
        ]
    ratios = [one.wall_s / two.wall_s for one, two, _ in rounds]
    processes = median(2 * one.wall_s / both_s for one, _, both_s in rounds)
    speed = (
        f"{median(ratios):.2f} times, from {min(ratios):.2f} to {max(ratios):.2f}; two processes get {processes:.2f}"
    )
    yield Figure("Two workers over one, 100,000 hosts", speed, "1.6")
    one_mib, two_mib = median(it[0].peak_mib for it in rounds), median(it[1].peak_mib for it in rounds)
    memory = f"{two_mib / one_mib:.2f} of it ({two_mib:.0f} of {one_mib:.0f} MiB)"
    yield Figure("Memory of the larger of those two", memory, "0.6")


def meetings() -> Iterator[Figure]:
    with TemporaryDirectory() as scratch:
        experiment = write(scratch, MEETINGS, actions_csv="time_s,action,vm,host\n0,migrate,vm0,h1\n")
        cost, _ = run(experiment, TWO_PROCESSES, repeats=1)
    yield Figure("A meeting of two processes over loopback", f"{cost.wall_s / 10_000 * 1e6:.0f} µs")


def total(rows: Rows, column: str) -> float:
    return float(sum(row[column] for row in rows))


def step_error() -> Iterator[Figure]:
    with TemporaryDirectory() as scratch:
        experiment = write(scratch, CROSSING)
        for policy, steps in [
            ("entropy", ["0.1s", "1s", "10s"]),
            ("dvms", ["0.01s", "0.1s", "0.4s"]),
            ("snooze", ["0.1s"]),
        ]:
            whole = run(experiment, f"--policy={policy}", repeats=1)[1]
            for step in steps:
                settings = [f"--policy={policy}", "--partitions=4", f"--set=partitions.step={step}"]
                split = run(experiment, *settings, repeats=1)[1]
                errors = [
                    f"`{column}` {100 * (total(split, column) / total(whole, column) - 1):+.2f} %"
                    for column in ["energy_kwh", "violation_host_s", "migrations"]
                ]
                yield Figure(f"Error of `{policy}` in four parts at a step of {step}", ", ".join(errors))
