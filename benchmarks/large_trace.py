"""Importing and replaying a generated trace of the size of Google's 2011 cell."""

import os
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import pyarrow.parquet as parquet
from measure import RESTOW, Cost, Figure, measure

HOSTS = 12_500
HOURS = 62.0
MONTH_ROWS = 1.2e9


def import_and_replay(hours: float) -> tuple[int, Cost, Cost]:
    """The usage rows, and the two costs. The replay is held to one core."""
    with TemporaryDirectory() as folder:
        raw, kept, experiment = (Path(folder) / name for name in ["raw", "kept", "static.toml"])
        size = [f"--hosts={HOSTS}", f"--duration={hours}h"]
        measure([RESTOW, "trace", "generate", "--format=google-2011", "--out", raw, *size])
        importing = measure([RESTOW, "trace", "import", raw, "--out", kept])
        experiment.write_text('[workload]\ntrace = "kept"\n[[policy]]\nkind = "static"\n')
        one_core = ["taskset", "--cpu-list", str(min(os.sched_getaffinity(0)))]
        replaying = measure([*one_core, RESTOW, "run", experiment, "--no-report", "--out", Path(folder) / "out"])
        return parquet.read_metadata(kept / "usage.parquet").num_rows, importing, replaying


def google_size() -> Iterator[Figure]:
    (_, *short), (rows, *long) = import_and_replay(HOURS / 10), import_and_replay(HOURS)
    for what, target, tenth, whole in zip(["Import", "Replay"], [1, 10], short, long, strict=True):
        rate = rows / whole.wall_s
        yield Figure(
            f"{what} of {rows / 1e6:.0f} million usage rows on {HOSTS:,} machines",
            f"{rate / 1e6:.2f} million a second ({whole.wall_s:.0f} s), {whole.peak_mib:.0f} MiB",
            f"{target} million, 2 GiB",
        )
        yield Figure(
            f"{what} at a tenth of the length",
            f"{tenth.wall_s / whole.wall_s:.2f} of the time, {tenth.peak_mib:.0f} MiB",
            "a tenth, the same memory",
        )
        yield Figure(f"{what} of the month's 1.2 billion rows, extrapolated", f"{MONTH_ROWS / rate / 60:.0f} min")
