#!/usr/bin/env python3
"""Holds the `qemu` model to real migrations. Run alone, it prints the errors, and can draw the manual's chart."""

import argparse
import csv
import json
import statistics
import subprocess
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from tempfile import TemporaryDirectory

import pyarrow.parquet as parquet
from measure import REFERENCE, RESTOW, Figure, run, shipped
from scatter import log_scatter

Row = dict[str, str]
MB = 1e6 / 2**20
# `hot_share` is one for all VMs, and those of the plans use 2,000 or 3,000 MiB.
MEAN_USED_MIB = 2500


@dataclass(frozen=True)
class Pair:
    """The time of one migration. None if it did not converge."""

    group: str
    measured_s: float | None
    simulated_s: float | None


def simulate(restow: Path, experiment: str, **tables: str) -> dict[str, float | None]:
    """How long each VM's move took."""
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "trace").mkdir()
        for name, text in tables.items():
            (folder / ("moves.csv" if name == "moves" else f"trace/{name}.csv")).write_text(text)
        start = 'workload.trace = "trace"\npolicy = [{ kind = "script", actions = "moves.csv" }]\n'
        (folder / "e.toml").write_text(start + experiment)
        command = [str(restow), "run", "e.toml", "--no-report", "--out", "out"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        moves = parquet.read_table(folder / "out/migrations").to_pylist()
    return {it["vm"]: it["end_s"] - it["start_s"] if it["outcome"] == "completed" else None for it in moves}


def option_of(row: Row) -> str:
    return {
        "": "",
        "auto-converge": "auto_converge = true",
        "postcopy": f"post_copy = {{ after = {row['postcopy_after_s']}, mbit_s = {row['mbit_s']} }}",
        "xbzrle": f"xbzrle = {{ cache_mib = {row['xbzrle_cache_mib']}, write_bytes = {row['write_bytes']} }}",
    }[row["feature"]]


def in_qemu(restow: Path, row: Row) -> Pair:
    experiment = f"""
        duration = {1 + float(row["cutoff_s"])}
        platform.hosts = {{ count = 2, cores = 1, memory_mib = 65536, nic_mbit_s = 10000 }}
        network.latency = 0
        [migration]
        model = "qemu"
        mbit_s = {row["mbit_s"]}
        dirty_mib_s = {row["dirty_mib_s"]}
        working_set = {float(row["working_set_mib"]) / float(row["memory_mib"])}
        hot_share = {row["hot_share"] or 1}
        hot_writes = {row["hot_writes"] or 1}
        write_pattern = "{row["pattern"]}"
        max_downtime = "{row["max_downtime_ms"]}ms"
        {option_of(row)}
    """
    times = simulate(
        restow,
        experiment,
        vms=f"vm,vcpus,memory_mib,host\na,1,{row['memory_mib']},h0\n",
        usage=f"time_s,vm,cpu_cores,memory_mib\n0,a,1,{row['used_mib']}\n",
        moves="time_s,action,vm,host\n1,migrate,a,h1\n",
    )
    total_s = float(row["total_s"]) if row["converged"] == "true" else None
    return Pair(row["feature"] or f"pre-copy, {row['pattern']}", total_s, times["a"])


def times_in_kvm(restow: Path, moves: Sequence[tuple[float, Row]], hot_mb_s: float) -> dict[str, float | None]:
    """Each move has its start. The authors say that a VM rewrites 96 MB within 2 s, and 2 MB/s beyond that."""
    experiment = f"""
        duration = "1h"
        network.model = "tcp"
        platform.hosts = [
            {{ count = 2, cores = 64, memory_mib = 262144, nic_mbit_s = 500 }},
            {{ count = 2, cores = 64, memory_mib = 262144, nic_mbit_s = 1000 }},
        ]
        [migration]
        model = "qemu"
        dirty_mib_s = {(hot_mb_s + 2) * MB}
        working_set = 1
        hot_share = {96 * MB / MEAN_USED_MIB}
        hot_writes = {hot_mb_s / (hot_mb_s + 2)}
    """
    vms = [f"{it['vm']},1,{it['memory_mib']},h{it['source']},{it['mbit_s']}\n" for _, it in moves]
    usage = [f"0,{it['vm']},1,{it['used_mib']}\n" for _, it in moves]
    actions = [f"{1 + start_s},migrate,{it['vm']},h{it['destination']}\n" for start_s, it in moves]
    return simulate(
        restow,
        experiment,
        vms="vm,vcpus,memory_mib,host,migration_mbit_s\n" + "".join(vms),
        usage="time_s,vm,cpu_cores,memory_mib\n" + "".join(usage),
        moves="time_s,action,vm,host\n" + "".join(actions),
    )


def measured_s(move: Row) -> float:
    return float(move["end_s"]) - float(move["start_s"])


def at_measured_starts(restow: Path, plan: Sequence[Row]) -> list[Pair]:
    """With the hot part, a move that ended late would run into the next, so this leaves it out."""
    times = times_in_kvm(restow, [(float(it["start_s"]), it) for it in plan], hot_mb_s=0)
    return [Pair("KVM, at the measured starts", measured_s(it), times[it["vm"]]) for it in plan]


def in_planned_order(restow: Path, plan: Sequence[Row]) -> list[Pair]:
    """A move also waits for those that had ended when it really started."""
    moves: list[tuple[float, Row]] = []
    times: dict[str, float | None] = {}
    for real_s, together in groupby(sorted(plan, key=lambda it: float(it["start_s"])), lambda it: float(it["start_s"])):
        before = [(start_s, it) for start_s, it in moves if float(it["end_s"]) <= real_s]
        ready_s = max([real_s] + [start_s + (times[it["vm"]] or measured_s(it)) for start_s, it in before])
        moves += [(ready_s, it) for it in together]
        times = times_in_kvm(restow, moves, hot_mb_s=96 / 2)
    return [Pair("KVM, in the planned order", measured_s(it), times[it["vm"]]) for it in plan]


def read(path: str) -> list[Row]:
    with (REFERENCE / path).open() as file:
        return list(csv.DictReader(file))


def plan_of(row: Row) -> tuple[str, str]:
    return row["scenario"], row["repeat"]


def read_plans() -> list[list[Row]]:
    rows = sorted(read("data/migrations/kvm-plans.csv"), key=plan_of)
    return [list(plan) for _, plan in groupby(rows, key=plan_of)]


def converged(pairs: Sequence[Pair]) -> list[tuple[float, float]]:
    return [(it.measured_s, it.simulated_s) for it in pairs if it.measured_s and it.simulated_s]


def by_group(pairs: Sequence[Pair]) -> dict[str, list[Pair]]:
    return {group: [it for it in pairs if it.group == group] for group in dict.fromkeys(it.group for it in pairs)}


def errors(pairs: Sequence[Pair]) -> dict[str, float]:
    relative = [abs(simulated / measured - 1) for measured, simulated in converged(pairs)]
    return {
        "count": len(pairs),
        "wrong_about_converging": sum((it.measured_s is None) != (it.simulated_s is None) for it in pairs),
        "mean": statistics.mean(relative),
        "median": statistics.median(relative),
        "p90": statistics.quantiles(relative, n=10, method="inclusive")[8],
    }


def chart(qemu: Sequence[Pair], plans: Sequence[Sequence[Pair]]) -> str:
    series = {f"QEMU, {group}": converged(pairs) for group, pairs in by_group(qemu).items()}
    series["KVM, the mean of a plan"] = [
        (statistics.mean(it[0] for it in times), statistics.mean(it[1] for it in times))
        for times in map(converged, plans)
        if times
    ]
    return log_scatter(series, "measured time, s", "simulated time, s")


def cost_of_qemu() -> Iterator[Figure]:
    costs = {}
    for model in ["precopy", "qemu"]:
        settings = ["--policy", "beloglazov", "--jobs", "1", "--set", f"migration.model={model}"]
        cost, rows = run(shipped("consolidation"), *settings)
        costs[model] = (cost.cpu_s, sum(row["migrations"] for row in rows))
    counts = " and ".join(f"{migrations:,}" for _, migrations in reversed(costs.values()))
    ratio = costs["qemu"][0] / costs["precopy"][0]
    yield Figure("`qemu` over `precopy`, under `beloglazov`", f"{ratio:.2f} times ({counts} migrations)", "at most 1.5")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--restow", type=Path, default=RESTOW, help="the program to run")
    parser.add_argument("--chart", type=Path, metavar="FILE", help="write the chart, as SVG")
    arguments = parser.parse_args()
    qemu = [in_qemu(arguments.restow, row) for row in read("qemu/measured.csv")]
    plans = [at_measured_starts(arguments.restow, plan) for plan in read_plans()]
    ordered = [in_planned_order(arguments.restow, plan) for plan in read_plans()]
    groups = by_group([*qemu, *(pair for plan in plans + ordered for pair in plan)])
    print(json.dumps({group: errors(pairs) for group, pairs in groups.items()}, indent=2))
    if arguments.chart:
        arguments.chart.write_text(chart(qemu, ordered))


if __name__ == "__main__":
    main()
