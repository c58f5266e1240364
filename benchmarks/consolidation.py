"""What the consolidating policies cost beside a plain replay, and how well they do."""

import csv
import json
import subprocess
import tarfile
import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import pyarrow.parquet as parquet
from measure import REFERENCE, RESTOW, Figure, measure, run, shipped, write

DATA = REFERENCE / "data"
PLANETLAB_DAYS = [
    DATA / "traces/planetlab/20110303.tar.gz",
    DATA / "more-traces/planetlab-20110306.tar.gz",
    DATA / "more-traces/planetlab-20110309.tar.gz",
]
GOOGLE_HOSTS = 12_500
CONSOLIDATORS = ["forecast", "beloglazov", "entropy"]
POLICIES = """
[[policy]]
kind = "round-robin"
[[policy]]
kind = "forecast"
[[policy]]
kind = "beloglazov"
[[policy]]
kind = "entropy"
mode = "consolidate"
period = "5m"
"""


def cpu_seconds(setting: str, trace: Path, repeats: int, *arguments: str) -> dict[str, float]:
    """By policy, with all else as in a shipped experiment."""
    with TemporaryDirectory() as folder:
        experiment = write(folder, shipped(setting).read_text().split("[[policy]]")[0] + POLICIES)
        changes = [f"--set=workload.trace={trace}", *arguments]
        # The first reading of a download fills the cache.
        measure([RESTOW, "check", experiment, *changes])
        return {
            policy: run(experiment, f"--policy={policy}", *changes, repeats=repeats)[0].cpu_s
            for policy in ["round-robin", *CONSOLIDATORS]
        }


def ratios(what: str, seconds: dict[str, float]) -> Figure:
    plain_s = seconds["round-robin"]
    measured = ", ".join(f"`{policy}` {seconds[policy] / plain_s:.1f}" for policy in CONSOLIDATORS)
    return Figure(f"CPU over `round-robin`'s {plain_s:.2f} s, {what}", measured, "at most 10, then 3")


def generate_day(folder: str, hosts: int) -> Path:
    raw = Path(folder) / f"raw-{hosts}"
    trace = Path(folder) / f"day-{hosts}"
    measure([RESTOW, "trace", "generate", f"--hosts={hosts}", "--duration=24h", "--out", raw])
    measure([RESTOW, "trace", "import", raw, "--out", trace])
    return trace


def on_real_traces() -> Iterator[Figure]:
    for what, setting, trace in [
        ("a PlanetLab day", "planetlab", PLANETLAB_DAYS[0]),
        ("the Google sample", "google-2011", DATA / "traces/google-2011/clusterdata-2011-2"),
        ("two Bitbrains days", "bitbrains", DATA / "more-traces/bitbrains-fastStorage-2-days.tar.gz"),
    ]:
        yield ratios(what, cpu_seconds(setting, trace, 3))


def on_a_generated_day() -> Iterator[Figure]:
    with TemporaryDirectory() as folder:
        tenth = cpu_seconds("google-2011", generate_day(folder, GOOGLE_HOSTS // 10), 3)
        trace = generate_day(folder, GOOGLE_HOSTS)
        whole = cpu_seconds("google-2011", trace, 1)
        samples = parquet.read_metadata(trace / "usage.parquet").num_rows
    yield ratios(f"a generated day on {GOOGLE_HOSTS:,} hosts", whole)
    growth = ", ".join(f"`{policy}` {whole[policy] / tenth[policy]:.1f}" for policy in whole)
    yield Figure("CPU of that day over one with a tenth of the hosts and VMs", growth, "at most 15")
    rate = f"{samples / whole['round-robin'] / 1e6:.1f} million a second of CPU"
    yield Figure(f"Replay of that day's {samples / 1e6:.0f} million samples", rate, "10 million")


def service_target() -> Iterator[Figure]:
    rivals = [f"--policy={detector}-mmt" for detector in ["thr", "iqr", "mad", "lr"]]
    for day in PLANETLAB_DAYS:
        trace = f"--set=workload.trace={day}"
        sweep = "--set=sweep.policy.forecast.max_unserved=[0.01, 0.002]"
        _, (loose, tight) = run(shipped("planetlab"), trace, "--policy=forecast", sweep, repeats=1)
        least_kwh = min(row["energy_kwh"] for row in run(shipped("planetlab"), trace, *rivals, repeats=1)[1])
        yield Figure(
            f"`forecast` with `max_unserved` of 1 % and 0.2 %, PlanetLab {day.name.removesuffix('.tar.gz')[-8:]}",
            f"{100 * loose['unserved_cpu']:.2f} % and {100 * tight['unserved_cpu']:.3f} % unserved; "
            f"at 1 %, {100 * (1 - loose['energy_kwh'] / least_kwh):.0f} % less energy than any of `beloglazov`'s four",
            "1.25 % and 0.25 %; 10 %",
        )


def as_instance(problem: str) -> tuple[int, str]:
    """The number of items, and an instance with each on a host of its own."""
    dimensions, *numbers = map(int, problem.split())
    capacities, rows = numbers[:dimensions], numbers[dimensions + 1 :]
    items = []
    for start in range(0, len(rows), dimensions + 1):
        *sizes, count = rows[start : start + dimensions + 1]
        items += [sizes] * count
    views = [
        {
            "id": "shareableResource",
            "rcId": name,
            "defCapacity": capacities[axis],
            "vms": {number: sizes[axis] for number, sizes in enumerate(items)},
        }
        for axis, name in enumerate(["memory", "cpu", "disk"])
    ]
    hosts = {number: {"runningVMs": [number]} for number in range(len(items))}
    return len(items), json.dumps({"model": {"mapping": {"onlineNodes": hosts}, "views": views}})


def packing() -> Iterator[Figure]:
    used = bounds = false_bounds = 0
    slowest_s = 0.0
    with TemporaryDirectory() as folder, tarfile.open(DATA / "packing/instances.tar.gz") as archive:
        archive.extractall(folder, filter="data")
        with (DATA / "packing/known.csv").open() as file:
            known = [row for row in csv.DictReader(file) if "_3_" in row["instance"]]
        # Three have items of a negative size, which no VM has.
        known = [row for row in known if "-" not in (Path(folder) / row["instance"]).read_text()]
        path = Path(folder) / "instance.json"
        for row in known:
            items, instance = as_instance((Path(folder) / row["instance"]).read_text())
            path.write_text(instance)
            began = time.perf_counter()
            answer = json.loads(subprocess.check_output([RESTOW, "plan", path, "--objective=hosts", "--json"]))
            if items <= 250:
                slowest_s = max(slowest_s, time.perf_counter() - began)
            used += answer["hosts_used"]
            bounds += answer["lower_bound_hosts"]
            false_bounds += answer["lower_bound_hosts"] > int(row["optimum"] or row["best_heuristic"])
    theirs = sum(int(row["best_heuristic"]) for row in known)
    yield Figure(
        f"`plan --objective hosts` on {len(known)} packing problems of three resources",
        f"{used:,} hosts, bounded by {bounds:,}; {false_bounds} false bounds; {slowest_s:.1f} s for up to 250 VMs",
        f"the best heuristics' {theirs:,}; none; 2 s",
    )


def huawei() -> Iterator[Figure]:
    trace = f"workload.trace={REFERENCE / 'data/more-traces/huawei-east-1-first-half.csv.gz'}"
    targets = {"first-fit": "32.11 hosts in under 1 s", "lifetime": "no more; 3 % fewer", "oracle": "8 % fewer"}
    hosts: dict[str, float] = {}
    for policy, target in targets.items():
        cost, rows = run(shipped("huawei-east-1"), "--set", trace, "--policy", policy)
        hosts[policy] = rows[0]["mean_active_hosts"]
        change = f" ({hosts[policy] / hosts['first-fit'] - 1:+.1%})".replace("%", " %") if len(hosts) > 1 else ""
        yield Figure(
            f"`{policy}` on the Huawei requests", f"{hosts[policy]:.2f} hosts{change} in {cost.wall_s:.2f} s", target
        )
