"""The build itself."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from measure import PROJECT, Figure, measure


def clean_build() -> Iterator[Figure]:
    with TemporaryDirectory() as built:
        command = ["cargo", "build", "--locked", "--release", f"--manifest-path={PROJECT / 'Cargo.toml'}"]
        cost = measure([*command, f"--target-dir={built}"])
        size_mib = (Path(built) / "release/restow").stat().st_size / 2**20
    yield Figure("A clean release build", f"{cost.wall_s / 60:.1f} min; the binary has {size_mib:.0f} MiB")
