"""Reports which of the user's files this interpreter loads. restow puts it first on the path of a program."""

import importlib.machinery
import importlib.util
import os
import sys

HERE = os.path.dirname(os.path.abspath(__file__))
DIRECTORY = os.path.realpath(os.environ.get("RESTOW_PROGRAM_DIRECTORY", "."))
REPORT = os.open(os.path.join(HERE, "report"), os.O_WRONLY | os.O_CREAT | os.O_APPEND)
STANDARD_LIBRARY = os.path.dirname(os.__file__) + os.sep
MODULE_ENDINGS = tuple(importlib.machinery.all_suffixes())
# Modules that are found by PYTHONPATH stay where they are when a study is moved.
FIXED_FOLDERS = tuple(
    folder + os.sep for folder in os.environ.get("PYTHONPATH", "").split(os.pathsep) if os.path.isabs(folder)
)

reported: "set[tuple[str, str]]" = set()


def source_of(path: str) -> str:
    try:
        return importlib.util.source_from_cache(path)
    except ValueError:
        return path


def report(access: str, file: object, is_code: bool) -> None:
    if not isinstance(file, (str, bytes, os.PathLike)):
        return
    path = source_of(os.path.abspath(os.fsdecode(file)))
    is_installed = path.startswith(STANDARD_LIBRARY) or {"site-packages", "dist-packages"} & set(path.split(os.sep))
    if is_installed or os.path.basename(path) == "restow_policy.py" and not path.startswith(DIRECTORY + os.sep):
        return
    is_near = path.startswith(DIRECTORY + os.sep)
    is_beside_script = bool(sys.path) and path.startswith(os.path.abspath(sys.path[0]) + os.sep)
    if not (is_near or is_beside_script or is_code or path.endswith(MODULE_ENDINGS)):
        return
    if (access, path) not in reported and (access == "written" or os.path.isfile(path)):
        reported.add((access, path))
        name = path if path.startswith(FIXED_FOLDERS) and not is_near else os.path.relpath(path, DIRECTORY)
        os.write(REPORT, os.fsencode(f"{access} {name}\0"))


def listen(event: str, arguments: "tuple[object, ...]") -> None:
    try:
        if event == "open":
            writes = isinstance(arguments[2], int) and arguments[2] & (os.O_WRONLY | os.O_RDWR)
            report("written" if writes else "read", arguments[0], False)
        elif event == "os.rename":
            report("written", arguments[1], False)
        elif event == "import":
            report("read", arguments[1], True)
        elif event in ("cpython.run_file", "ctypes.dlopen"):
            report("read", arguments[0], True)
    except (OSError, ValueError):
        pass  # The program must not fail for having been watched.


def run_hidden_module() -> None:
    """Runs the `sitecustomize` that this one stands in front of."""
    sys.path[:] = [folder for folder in sys.path if folder != HERE]
    spec = importlib.machinery.PathFinder.find_spec("sitecustomize")
    if spec is not None and spec.loader is not None:
        spec.loader.exec_module(importlib.util.module_from_spec(spec))


# Python takes cached code for current if the size and the second of its source are the same.
sys.dont_write_bytecode = True
run_hidden_module()
if hasattr(sys, "addaudithook"):
    sys.addaudithook(listen)
