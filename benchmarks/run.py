#!/usr/bin/env python3
"""Builds restow, runs the benchmarks, and prints the table of docs/performance.md."""

import argparse
import subprocess

import batches
import build
import consolidation
import hypervisors
import kernel
import large_trace
import networks
import package
import partitions
import planner
import rivals
from measure import PROJECT

BENCHMARKS = {
    benchmark.__name__: benchmark
    for benchmark in [
        kernel.simgrid,
        kernel.scaling,
        kernel.million,
        kernel.traces,
        large_trace.google_size,
        consolidation.on_real_traces,
        consolidation.on_a_generated_day,
        consolidation.service_target,
        consolidation.packing,
        consolidation.huawei,
        hypervisors.cost_of_qemu,
        package.python_policy,
        package.environment,
        batches.throughput,
        batches.many_runs,
        networks.fat_tree,
        networks.networkcloudsim,
        partitions.seed,
        partitions.two_workers,
        partitions.meetings,
        partitions.step_error,
        planner.btrplace,
        planner.optimality,
        rivals.cloudsim,
        rivals.entropy,
        rivals.dvms,
        build.clean_build,
    ]
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"only these, of: {', '.join(BENCHMARKS)}")
    names = parser.parse_args().names or list(BENCHMARKS)
    if unknown := [name for name in names if name not in BENCHMARKS]:
        parser.error(f"there is no benchmark {unknown[0]}")
    subprocess.run(["cargo", "build", "--release", "--quiet"], cwd=PROJECT, check=True)
    print("| Benchmark | Measured | Target |\n|---|---|---|")
    for name in names:
        for figure in BENCHMARKS[name]():
            print(f"| {figure.what} | {figure.measured} | {figure.target} |", flush=True)


if __name__ == "__main__":
    main()
