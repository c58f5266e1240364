#!/usr/bin/env python3
"""Builds restow for this machine's platform, and packs it with its manual, completions and licences."""

import argparse
import json
import shutil
import subprocess
import tarfile
from pathlib import Path
from tempfile import TemporaryDirectory

PROJECT = Path(__file__).resolve().parent.parent

COMPLETIONS = {
    "bash": "bash-completion/completions/restow",
    "zsh": "zsh/site-functions/_restow",
    "fish": "fish/vendor_completions.d/restow.fish",
}

# With everything that the manual links to.
DOCUMENTS = ["README.md", "CITATION.cff", "LICENSE-*", "docs/*", "traces/README.md", "experiments/*.*"]
EXAMPLES = ["policies/python/*.py", "examples/own-policy/*.toml", "examples/**/*.rs"]


def output_of(*command: str | Path) -> str:
    return subprocess.run(command, cwd=PROJECT, check=True, stdout=subprocess.PIPE, text=True).stdout


def notices(metadata: str) -> str:
    """The licences of the crates that are linked in, which ask to go along with a binary."""
    tree = output_of("cargo", "tree", "--locked", "-p", "restow", "-e", "normal", "--prefix", "none")
    linked = {tuple(line.split()[:2]) for line in tree.splitlines()}
    sections = []
    for crate in json.loads(metadata)["packages"]:
        if crate["source"] and (crate["name"], f"v{crate['version']}") in linked:
            files = sorted(Path(crate["manifest_path"]).parent.iterdir())
            texts = [it for it in files if it.is_file() and it.name.upper().startswith(("LICEN", "COPYING", "NOTICE"))]
            heading = f"==== {crate['name']} {crate['version']} ({crate['license']})"
            sections.append("\n\n".join([heading, *(text.read_text(errors="replace") for text in texts)]))
    return "\n\n".join(sections)


def lay_out(root: Path, binary: Path, metadata: str) -> None:
    def place(name: str) -> Path:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        return root / name

    shutil.copy(binary, place(f"bin/{binary.name}"))
    output_of(binary, "man", "--out", root / "share/man/man1")
    for shell, name in COMPLETIONS.items():
        place(f"share/{name}").write_text(output_of(binary, "completions", shell))
    place("share/restow/restow.schema.json").write_text(output_of(binary, "schema"))
    for file in (file for pattern in DOCUMENTS + EXAMPLES for file in PROJECT.glob(pattern)):
        shutil.copy(file, place(f"share/doc/restow/{file.relative_to(PROJECT)}"))
    place("share/doc/restow/THIRD-PARTY-LICENSES").write_text(notices(metadata))


def anonymous(entry: tarfile.TarInfo) -> tarfile.TarInfo:
    entry.uid, entry.gid, entry.uname, entry.gname = 0, 0, "", ""
    return entry


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, help="the folder for the archive; by default cargo's target folder")
    parser.add_argument("--binary", type=Path, help="pack this binary, and build none")
    arguments = parser.parse_args()
    platform = output_of("rustc", "--print", "host-tuple").strip()
    metadata = output_of("cargo", "metadata", "--locked", "--format-version=1", f"--filter-platform={platform}")
    built = Path(json.loads(metadata)["target_directory"])
    if not arguments.binary:
        output_of("cargo", "build", "--locked", "--release")
    binary = (arguments.binary or built / "release/restow").resolve()
    name = f"restow-{output_of(binary, '--version').split()[-1]}-{platform}"
    archive = (arguments.out or built) / f"{name}.tar.gz"
    archive.parent.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory() as scratch:
        lay_out(Path(scratch) / name, binary, metadata)
        with tarfile.open(archive, "w:gz", compresslevel=6) as packed:
            packed.add(Path(scratch) / name, name, filter=anonymous)
    print(archive)


if __name__ == "__main__":
    main()
