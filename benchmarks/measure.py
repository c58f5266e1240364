"""Times whole processes, and finds the programs and data that the benchmarks need."""

import os
import subprocess
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from tempfile import NamedTemporaryFile, TemporaryDirectory, TemporaryFile
from typing import Any

import pyarrow.parquet as parquet

PROJECT = Path(__file__).resolve().parent.parent
RESTOW = Path(os.environ.get("CARGO_TARGET_DIR", PROJECT / "target")) / "release" / "restow"
REFERENCE = Path(os.environ.get("RESTOW_REFERENCE", PROJECT.parent / "shared"))

Rows = list[dict[str, Any]]


@dataclass(frozen=True)
class Cost:
    cpu_s: float
    wall_s: float
    peak_mib: float


@dataclass(frozen=True)
class Figure:
    what: str
    measured: str
    target: str = ""


def measure(command: Sequence[str | Path]) -> Cost:
    """Runs a command that must succeed."""
    with TemporaryFile() as errors, NamedTemporaryFile() as peak:
        # A child's peak memory starts from its parent's, so a small program has to stand between.
        timed = ["time", "--format=%M", f"--output={peak.name}", *command]
        began = time.perf_counter()
        child = subprocess.Popen(timed, stdout=subprocess.DEVNULL, stderr=errors)
        _, status, usage = os.wait4(child.pid, 0)
        wall_s = time.perf_counter() - began
        if status != 0:
            errors.seek(0)
            raise SystemExit(f"{' '.join(map(str, command))} failed:\n{errors.read().decode()}")
        return Cost(usage.ru_utime + usage.ru_stime, wall_s, int(peak.read()) / 1024)


def run(experiment: Path, *arguments: str, repeats: int = 3, table: str = "runs.parquet") -> tuple[Cost, Rows]:
    """The median cost of `restow run`, and the rows of one of its tables."""
    costs = []
    for _ in range(repeats):
        with TemporaryDirectory() as out:
            costs.append(measure([RESTOW, "run", experiment, "--no-report", "--out", out, *arguments]))
            rows: Rows = parquet.read_table(Path(out) / table).to_pylist()
    return sorted(costs, key=lambda cost: cost.cpu_s)[repeats // 2], rows


def two_at_once_s(experiment: Path, *arguments: str) -> float:
    """The mean time of two unrelated processes side by side, which shows what the machine's second core is worth."""
    with ThreadPoolExecutor() as pool:
        return sum(pool.map(lambda _: run(experiment, *arguments, repeats=1)[0].wall_s, range(2))) / 2


def shipped(name: str) -> Path:
    return PROJECT / "experiments" / f"{name}.toml"


def write(folder: str, experiment: str, **others: str) -> Path:
    for name, text in others.items():
        (Path(folder) / name.replace("_", ".")).write_text(text)
    path = Path(folder) / "e.toml"
    path.write_text(experiment)
    return path
